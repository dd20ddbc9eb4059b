"""Furnaces: batches, failures and maintenance.

A batch is never interrupted. An outage that falls due during one begins when it ends, and lasts as long as it would
have. Outages follow their own calendars, so no action changes when they fall due.
"""

import numpy as np

from furnace_gym.envs.engine.flow import unload
from furnace_gym.envs.engine.jit import helper, inline
from furnace_gym.envs.engine.state import BUSY, DOWN, IDLE, IN_FURNACE, NONE, State, Tally, clear, join, leave
from furnace_gym.envs.engine.streams import EXPONENTIAL, duration, expected_remaining
from furnace_gym.envs.engine.tally import count_batch, count_wait


@inline
def load(state: State, tally: Tally, j: int) -> None:
    """Start as many lots of product j as fit, oldest first, in the first idle furnace."""
    clock, queue, product = state.clock, state.queues[j], state.products[j]
    m = 0
    while state.furnaces[m].status != IDLE:
        m += 1
    furnace, size = state.furnaces[m], min(queue.length, product.capacity)
    clear(furnace.lots)
    for _ in range(size):
        index = leave(state.lots, queue.lots)
        if index == queue.first_on_time:
            queue.first_on_time = queue.lots.first
        count_wait(state, tally, state.lots[index])
        state.lots[index].stage = IN_FURNACE
        join(state.lots, furnace.lots, index)
    clock.ready -= queue.length >= product.min_batch > queue.length - size
    queue.length -= size
    clock.queued -= size
    clock.cost_rate -= size * product.holding_cost
    if clock.queued == 0 and clock.serial_line.first == NONE:
        clock.cost_rate = 0.0  # sheds rounding error
    clock.returning += size * (product.successor != NONE)
    clock.idle -= 1
    clock.busy += 1
    clock.ask, clock.pulled_at = True, clock.now  # another idle furnace may choose among all products
    time = duration(clock.process, state.area.process_distribution, product.process_time, state.area.process_spread)
    furnace.status, furnace.product, furnace.size = BUSY, j, size
    furnace.started, furnace.until = clock.now, clock.now + time
    find_next_furnace(state)


@inline
def furnace_event(state: State, tally: Tally) -> None:
    """A batch or an outage ends, or an outage falls due on an idle furnace."""
    clock = state.clock
    m = clock.next_furnace
    furnace = state.furnaces[m]
    if furnace.status == BUSY:
        clock.busy -= 1
        if clock.measuring:
            count_batch(tally.totals[0], clock.now, furnace.size, state.products[furnace.product].capacity)
        for _ in range(furnace.size):
            unload(state, tally, leave(state.lots, furnace.lots))
    elif furnace.status == IDLE:
        clock.idle -= 1
    furnace.status, furnace.until = IDLE, np.inf
    if state.outages.shape[1]:
        follow_calendars(state, m)
    if furnace.status == IDLE:
        clock.idle += 1
        clock.ask, clock.pulled_at = True, clock.now
    find_next_furnace(state)


@helper
def follow_calendars(state: State, m: int) -> None:
    """Take an empty furnace down if an outage is due; otherwise note when the next one will be."""
    furnace, first = state.furnaces[m], 0
    for k in range(state.outages.shape[1]):
        if state.outages[m, k].due < state.outages[m, first].due:
            first = k
    outage = state.outages[m, first]
    furnace.until = outage.due
    if outage.due <= state.clock.now:
        time = duration(outage.stream, outage.distribution, outage.duration, outage.spread)
        furnace.status, furnace.outage = DOWN, first
        furnace.started, furnace.until = state.clock.now, state.clock.now + time
        if outage.scheduled:
            outage.due += outage.interval
        else:
            outage.due += time + duration(outage.stream, EXPONENTIAL, outage.interval, 0.0)


@inline
def find_next_furnace(state: State) -> None:
    """Note which furnace has the next event."""
    first = 0
    for m in range(1, len(state.furnaces)):
        if state.furnaces[m].until < state.furnaces[first].until:
            first = m
    state.clock.next_furnace = first


@inline
def expected_batch_end(state: State, m: int) -> float:
    """The expected time from now until busy furnace m is unloaded."""
    furnace, area = state.furnaces[m], state.area
    mean, elapsed = state.products[furnace.product].process_time, state.clock.now - furnace.started
    return expected_remaining(area.process_distribution, mean, area.process_spread, elapsed)


@helper
def expected_free(state: State, m: int) -> float:
    """The expected time from now until a busy or down furnace can be loaded, maintenance that falls due included."""
    furnace, now = state.furnaces[m], state.clock.now
    if furnace.status == BUSY:
        free = expected_batch_end(state, m)
    else:
        outage = state.outages[m, furnace.outage]
        free = expected_remaining(outage.distribution, outage.duration, outage.spread, now - furnace.started)
    for k in range(state.outages.shape[1]):
        if state.outages[m, k].scheduled and state.outages[m, k].due <= now + free:
            free += state.outages[m, k].duration
    return free
