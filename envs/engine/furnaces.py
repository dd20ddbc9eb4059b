"""Furnaces: batches, failures and maintenance.

A batch is never interrupted. An outage that falls due during one begins when it ends, and lasts as long as it would
have. Outages follow their own calendars, so no action changes when they fall due.
"""

import numpy as np

from furnace_gym.envs.engine.flow import unload
from furnace_gym.envs.engine.jit import Record, helper, inline, overridable
from furnace_gym.envs.engine.loading import batch_size
from furnace_gym.envs.engine.state import BUSY, DOWN, IDLE, IN_FURNACE, NONE, State, Tally, clear, join, leave
from furnace_gym.envs.engine.streams import EXPONENTIAL, duration, expected_remaining
from furnace_gym.envs.engine.tally import count_batch, count_wait


@overridable
def load(state: State, tally: Tally, j: int) -> None:
    """Start as many lots of product j as fit, oldest first, in the first idle furnace."""
    clock = state.clock
    queue = state.queues[j]
    product = state.products[j]
    furnace = state.furnaces[_first_idle(state.furnaces)]
    size = batch_size(product, queue.length)

    clear(furnace.lots)
    for _ in range(size):
        index = leave(state.lots, queue.lots)
        if index == queue.first_on_time:
            queue.first_on_time = queue.lots.first
        count_wait(state, tally, state.lots[index])
        state.lots[index].stage = IN_FURNACE
        join(state.lots, furnace.lots, index)
    _take_off_queue(clock, queue, product, size)

    start_batch(state, furnace, j, size, clock.now)
    find_next_furnace(state)


@inline
def start_batch(state: State, furnace: Record, j: int, size: int, start: float) -> None:
    """Make an idle furnace busy with a batch whose processing begins at `start`."""
    area = state.area
    group = state.clock.furnace_group
    mean_time = state.products[j].process_time
    furnace.status = BUSY
    furnace.product = j
    furnace.size = size
    furnace.last_idle = state.clock.now
    furnace.started = start
    furnace.until = start + duration(group.stream, area.process_distribution, mean_time, area.process_spread)
    group.idle -= 1
    group.busy += 1
    prompt_decision(state.clock)  # another idle furnace may choose among all products


@inline
def _first_idle(furnaces: np.ndarray) -> int:
    m = 0
    while furnaces[m].status != IDLE:
        m += 1
    return m


@inline
def _take_off_queue(clock: Record, queue: Record, product: Record, size: int) -> None:
    """Update the counts and the cost rate for a batch that has left its queue."""
    counts = clock.counts
    was_ready = queue.length >= product.min_batch
    queue.length -= size
    if was_ready and queue.length < product.min_batch:
        counts.ready_products -= 1
    counts.queued -= size
    if product.successor != NONE:
        counts.returning += size
    clock.cost_rate -= size * product.holding_cost
    if counts.queued == 0 and clock.serial.line.first == NONE:
        clock.cost_rate = 0.0  # sheds rounding error


@inline
def prompt_decision(clock: Record) -> None:
    """Have the policy asked, about all products rather than about one that has just arrived."""
    clock.decision_pending = True
    clock.furnace_group.prompted_at = clock.now


@inline
def furnace_event(state: State, tally: Tally) -> None:
    """A batch or an outage ends, or an outage falls due on an idle furnace."""
    clock = state.clock
    group = clock.furnace_group
    m = group.next_due
    furnace = state.furnaces[m]

    if end_setup(state, tally, furnace):
        return
    if furnace.status == BUSY:
        group.busy -= 1
        if clock.measuring:
            count_batch(tally.totals[0], clock.now, furnace.size, batch_capacity(state, furnace))
        for _ in range(furnace.size):
            unload(state, tally, leave(state.lots, furnace.lots))
    elif furnace.status == IDLE:
        group.idle -= 1
        furnace.last_idle = clock.now

    # The furnace is empty, and stays idle unless an outage is due.
    furnace.status = IDLE
    furnace.until = np.inf
    calendars = state.outages.shape[1]
    if calendars:
        follow_calendars(state, m)
    if furnace.status == IDLE:
        group.idle += 1
        prompt_decision(clock)
    find_next_furnace(state)


@overridable
def end_setup(state: State, tally: Tally, furnace: Record) -> bool:
    """On a real floor, if this furnace's event is the end of a setup, apply it and return True."""
    return False


@overridable
def batch_capacity(state: State, furnace: Record) -> int:
    """The most lots that a busy furnace's batch could have held."""
    return state.products[furnace.product].capacity


@helper
def follow_calendars(state: State, m: int) -> None:
    """Take an empty furnace down if an outage is due; otherwise note when the next one will be."""
    now = state.clock.now
    furnace = state.furnaces[m]
    earliest = 0
    for calendar in range(state.outages.shape[1]):
        if state.outages[m, calendar].due < state.outages[m, earliest].due:
            earliest = calendar
    outage = state.outages[m, earliest]
    if outage.due > now:
        furnace.until = outage.due
        return

    downtime = duration(outage.stream, outage.distribution, outage.duration, outage.spread)
    furnace.status = DOWN
    furnace.outage = earliest
    furnace.started = now
    furnace.until = now + downtime
    if outage.scheduled:
        outage.due += outage.interval
    else:
        outage.due += downtime + duration(outage.stream, EXPONENTIAL, outage.interval, 0.0)


@inline
def find_next_furnace(state: State) -> None:
    """Note which furnace has the next event."""
    earliest = 0
    for m in range(1, len(state.furnaces)):
        if state.furnaces[m].until < state.furnaces[earliest].until:
            earliest = m
    state.clock.furnace_group.next_due = earliest


@overridable
def expected_batch_end(state: State, m: int) -> float:
    """The expected time from now until busy furnace m is unloaded."""
    furnace = state.furnaces[m]
    mean = state.products[furnace.product].process_time
    elapsed = state.clock.now - furnace.started
    return expected_remaining(state.area.process_distribution, mean, state.area.process_spread, elapsed)


@helper
def expected_free(state: State, m: int) -> float:
    """The expected time from now until a busy or down furnace can be loaded, maintenance that falls due included."""
    now = state.clock.now
    furnace = state.furnaces[m]
    if furnace.status == BUSY:
        free = expected_batch_end(state, m)
    else:
        cause = state.outages[m, furnace.outage]
        free = expected_remaining(cause.distribution, cause.duration, cause.spread, now - furnace.started)
    for calendar in range(state.outages.shape[1]):
        outage = state.outages[m, calendar]
        if outage.scheduled and outage.due <= now + free:
            free += outage.duration
    return free
