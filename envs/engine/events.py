"""The event loop. Every env and every evaluation is a thin driver of `restart`, `act` and `advance`."""

import numpy as np

from furnace_gym.envs.engine.arrivals import drop_from_forecast, refill_forecasts
from furnace_gym.envs.engine.flow import charge_violations, come_back, enqueue, finish_serial, next_return_time
from furnace_gym.envs.engine.furnaces import find_next_furnace, follow_calendars, furnace_event, load
from furnace_gym.envs.engine.jit import helper, inline
from furnace_gym.envs.engine.loading import WAIT, load_rate, wins
from furnace_gym.envs.engine.state import (
    DECISION,
    FINISHED,
    IDLE,
    NEEDS_ROOM,
    NONE,
    TRUNCATED,
    State,
    Tally,
    clear,
    leave,
)
from furnace_gym.envs.engine.streams import EXPONENTIAL, duration, substream, uniform
from furnace_gym.envs.engine.tally import count_time


@helper
def restart(state: State) -> None:
    """Empty the area and start the seed's next episode. `advance` then runs to the first decision."""
    clock = state.clock
    key = substream(clock.seed, clock.episode)
    clock.episode, clock.restarts = clock.episode + 1, clock.restarts + 1
    clock.gaps.state, clock.errors.state, clock.process.state = substream(key, 0), substream(key, 1), substream(key, 2)
    clock.drawn = int(uniform(clock.gaps) * 0.9 * len(state.log)) if state.plan.random_start else 0
    clock.entered = clock.drawn
    clock.now = state.log[clock.drawn].time if len(state.log) else 0.0
    clock.drawn_until = clock.step_began = clock.serial_clear = clock.now
    clock.ends_at = clock.now + state.plan.horizon
    clock.busy = clock.queued = clock.ready = clock.in_system = clock.returning = clock.pool_used = clock.illegal = 0
    clock.free_lot = clock.next_return = clock.serial_lot = clock.last_product = NONE
    clock.series, clock.bulletins_read = substream(key, 4), 0
    for bulletin in state.board:
        bulletin.predicted = np.inf
    clock.cost = clock.cost_rate = 0.0
    clock.ask = clock.measuring = False
    clock.spare_error, clock.serial_ends, clock.pulled_at = np.nan, np.inf, -np.inf
    clock.refill_from, clock.refill_to = 0, len(state.queues)
    clock.idle, clock.outstanding = len(state.furnaces), state.plan.measured
    clear(clock.coming)
    clear(clock.serial_line)
    for j in range(len(state.queues)):
        queue = state.queues[j]
        queue.length, queue.visible, queue.first_on_time, queue.pushed_at = 0, 0, NONE, -np.inf
        clear(queue.lots)
        clear(queue.beyond)
        clear(queue.travelling)
        for i in range(state.forecast.shape[1]):
            state.forecast[j, i] = np.inf
    _restart_furnaces(state, substream(key, 3))


@helper
def _restart_furnaces(state: State, key: np.uint64) -> None:
    count, calendars = state.outages.shape
    for m in range(count):
        state.furnaces[m].status, state.furnaces[m].until = IDLE, np.inf
        for k in range(calendars):
            outage = state.outages[m, k]
            outage.stream.state = substream(key, m * calendars + k)
            if outage.scheduled:
                outage.due = state.clock.now + outage.first * (m + 1) / count
            else:
                outage.due = state.clock.now + duration(outage.stream, EXPONENTIAL, outage.interval, 0.0)
        if calendars:
            follow_calendars(state, m)
            state.clock.idle -= state.furnaces[m].status != IDLE
    find_next_furnace(state)


@inline
def is_draining(state: State) -> bool:
    """Whether no lot is left to wait for. Then waiting is illegal, and minimum batches lapse."""
    return state.clock.coming.first == NONE and state.clock.returning == 0


@inline
def can_load(state: State, j: int) -> bool:
    """Whether an idle furnace may start product j."""
    return state.queues[j].length >= (1 if is_draining(state) else state.products[j].min_batch)


@inline
def fallback(state: State) -> int:
    """The action that replaces an illegal one: the WSPT load, which is legal at every decision."""
    best, best_rate = NONE, 0.0
    for j in range(len(state.queues)):
        rate = load_rate(state.products, j, state.queues[j].length)
        if can_load(state, j) and wins(state.products, j, rate, best, best_rate):
            best, best_rate = j, rate
    return best + 1


@inline
def act(state: State, tally: Tally, action: int) -> None:
    """Apply an action at a decision."""
    if is_draining(state) if action == WAIT else not can_load(state, action - 1):
        state.clock.illegal += 1
        action = fallback(state)
    state.clock.ask = False
    if action != WAIT:
        load(state, tally, action - 1)


@inline
def advance(state: State, tally: Tally) -> int:
    """Apply events until a decision is needed or the run ends. Set and return the clock's status."""
    clock, plan = state.clock, state.plan
    while True:
        if not refill_forecasts(state):
            clock.status = NEEDS_ROOM
            return NEEDS_ROOM
        arrival = np.inf if clock.coming.first == NONE else state.lots[clock.coming.first].entered
        furnace = state.furnaces[clock.next_furnace].until
        due = min(arrival, furnace, clock.serial_ends, next_return_time(state))
        if due > clock.now:  # every event of this instant has been applied
            if clock.outstanding == 0 or (clock.in_system == 0 and clock.coming.first == NONE):
                clock.status = FINISHED
                break
            if clock.now >= clock.ends_at or clock.entered >= plan.give_up_at or clock.queued > plan.queue_limit:
                clock.status = TRUNCATED
                break
            if clock.ask and clock.idle > 0 and (clock.ready > 0 or (clock.queued > 0 and is_draining(state))):
                clock.status = DECISION
                break
            clock.ask = False
            _pass_time(state, tally, min(due, clock.ends_at))
            if due > clock.now:
                continue
        if due == arrival:
            _enter(state, tally)
        elif due == furnace:
            furnace_event(state, tally)
        elif due == clock.serial_ends:
            finish_serial(state, tally)
        else:
            come_back(state)
    if state.area.has_limits:
        charge_violations(state)
    return clock.status


@inline
def _pass_time(state: State, tally: Tally, until: float) -> None:
    clock = state.clock
    clock.cost += clock.cost_rate * (until - clock.now)
    if clock.measuring:
        count_time(state, tally.totals[0], until - clock.now)
    clock.now = until


@inline
def _enter(state: State, tally: Tally) -> None:
    clock, plan = state.clock, state.plan
    if plan.keep_tally and clock.entered == plan.first_measured:
        clock.measuring, tally.totals[0].backlog_before = True, clock.in_system
    elif clock.entered - plan.first_measured == plan.measured:
        clock.measuring, tally.totals[0].backlog_after = False, clock.in_system
    index = leave(state.lots, clock.coming)
    drop_from_forecast(state, index)
    clock.entered += 1
    clock.in_system += 1
    enqueue(state, index)
