"""The event loop. Every env and every evaluation is a thin driver of `restart`, `advance`, `observe` and `act`."""

import numpy as np

from furnace_gym.envs.engine.flow import charge_violations, come_back, enqueue, finish_serial, next_return_time
from furnace_gym.envs.engine.forecasts import drop_from_forecast, refill_forecasts
from furnace_gym.envs.engine.furnaces import furnace_event, load
from furnace_gym.envs.engine.jit import Record, inline, overridable
from furnace_gym.envs.engine.legality import is_legal, offer_furnace
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.observing import observe_choices
from furnace_gym.envs.engine.state import DECISION, FINISHED, NEEDS_ROOM, NONE, TRUNCATED, State, Tally, leave
from furnace_gym.envs.engine.tally import count_setups, count_time, start_or_stop_measuring


@inline
def advance(state: State, tally: Tally) -> int:
    """Apply events until a decision is needed or the run ends. Set and return the clock's status."""
    clock = state.clock
    while True:
        if not refill_forecasts(state):
            clock.status = NEEDS_ROOM
            return NEEDS_ROOM

        arrival_due = _next_arrival_time(clock, state.lots)
        furnace_due = state.furnaces[clock.furnace_group.next_due].until
        due = min(arrival_due, furnace_due, clock.serial.ends_at, next_return_time(state), next_timeout(state))

        if due > clock.now:  # every event of this instant has been applied
            reason = _reason_to_stop(state)
            if reason != NONE:
                clock.status = reason
                break
            _pass_time(state, tally, min(due, clock.ends_at))
            if due > clock.now:  # the episode ends before the event
                continue

        if due == arrival_due:
            _enter(state, tally)
        elif due == furnace_due:
            furnace_event(state, tally)
        elif due == clock.serial.ends_at:
            finish_serial(state, tally)
        elif due == next_timeout(state):
            time_out(state)
        else:
            come_back(state, tally)

    if state.area.has_limits:
        charge_violations(state)
    return clock.status


@inline
def act(state: State, tally: Tally, obs: Observation, action: int) -> None:
    """Apply an action at a decision. An illegal one is replaced by the WSPT load, which every decision has."""
    if not is_legal(state, action):
        state.clock.illegal += 1
        observe_choices(state, obs)  # afresh, since the policy may have written over them
        action = wspt(state.products, obs, False)
    if action == WAIT:
        pass_on(state)
    else:
        load(state, tally, action - 1)


@overridable
def pass_on(state: State) -> None:
    """Wait for the next event. A real floor first offers its other idle furnaces."""
    state.clock.decision_pending = False


@overridable
def next_timeout(state: State) -> float:
    """On a real floor, when the next queue times out."""
    return np.inf


@overridable
def time_out(state: State) -> None:
    """On a real floor, a queue's oldest lot has waited as long as its product's timeout."""


@inline
def _next_arrival_time(clock: Record, lots: np.ndarray) -> float:
    index = clock.arrivals.coming.first
    return np.inf if index == NONE else lots[index].entered


@inline
def _reason_to_stop(state: State) -> int:
    """FINISHED, TRUNCATED or DECISION; or NONE if time may pass."""
    clock = state.clock
    plan = state.plan
    counts = clock.counts
    if counts.measured_to_leave == 0:
        return FINISHED
    if counts.in_system == 0 and clock.arrivals.coming.first == NONE:  # a log has run out
        return FINISHED
    if clock.now >= clock.ends_at or clock.entered >= plan.give_up_at or counts.queued > plan.queue_limit:
        return TRUNCATED
    if clock.decision_pending and clock.furnace_group.idle > 0 and offer_furnace(state):
        return DECISION
    return NONE


@inline
def _pass_time(state: State, tally: Tally, until: float) -> None:
    """Move the clock on, and charge for the waiting meanwhile."""
    clock = state.clock
    elapsed = until - clock.now
    clock.cost += clock.cost_rate * elapsed
    if clock.measuring:
        count_time(tally.totals[0], clock, len(state.furnaces), elapsed)
        count_setups(state, tally, elapsed)
    clock.now = until
    clock.decision_pending = False


@inline
def _enter(state: State, tally: Tally) -> None:
    """The next lot arrives from outside."""
    clock = state.clock
    start_or_stop_measuring(tally.totals[0], clock, state.plan)
    index = leave(state.lots, clock.arrivals.coming)
    drop_from_forecast(state, index)
    clock.entered += 1
    clock.counts.in_system += 1
    enqueue(state, tally, index)
