"""Drawing afresh when the furnaces' batches and outages end, and when each furnace fails next."""

import numpy as np

from furnace_gym.envs.engine.clock import OUTAGE_STREAM, PROCESS_TIME_STREAM
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.furnaces import find_next_furnace, follow_calendars
from furnace_gym.envs.engine.jit import Record, helper, inline, overridable, overrides
from furnace_gym.envs.engine.state import BUSY, DOWN, IDLE, State
from furnace_gym.envs.engine.streams import CONSTANT, EXPONENTIAL, duration, substream, uniform


@helper
def redraw_furnaces(state: State, episode_seed: np.uint64) -> None:
    """What is known of a batch or an outage is when it began, and that it has not ended."""
    state.clock.furnace_group.stream.state = substream(episode_seed, PROCESS_TIME_STREAM)
    outage_seed = substream(episode_seed, OUTAGE_STREAM)
    furnaces, calendars = state.outages.shape
    for m in range(furnaces):
        for calendar in range(calendars):
            state.outages[m, calendar].stream.state = substream(outage_seed, m * calendars + calendar)

        status = state.furnaces[m].status
        if status == BUSY:
            _redraw_batch(state, state.furnaces[m])
        elif status == DOWN:
            _redraw_downtime(state, m)

        for calendar in range(calendars):
            if not state.outages[m, calendar].scheduled:
                _redraw_failure(state, m, state.outages[m, calendar])
        if status == IDLE and calendars:
            follow_calendars(state, m)
    find_next_furnace(state)


@inline
def _redraw_batch(state: State, furnace: Record) -> None:
    area = state.area
    mean = state.products[furnace.product].process_time
    elapsed = max(state.clock.now - furnace.started, 0.0)  # a setup comes before `started`
    stream = state.clock.furnace_group.stream
    length = _duration_beyond(stream, area.process_distribution, mean, area.process_spread, elapsed)
    _set_batch_end(state, furnace, furnace.started + length)


@overridable
def _set_batch_end(state: State, furnace: Record, end: float) -> None:
    furnace.until = end


@overrides(_set_batch_end)
def _set_batch_end_on_floor(state: FloorState, furnace: Record, end: float) -> None:
    furnace.batch_ends = end
    if not furnace.setting_up:
        furnace.until = end


@inline
def _redraw_downtime(state: State, m: int) -> None:
    furnace = state.furnaces[m]
    cause = state.outages[m, furnace.outage]
    elapsed = state.clock.now - furnace.started
    length = _duration_beyond(cause.stream, cause.distribution, cause.duration, cause.spread, elapsed)
    furnace.until = furnace.started + length


@inline
def _duration_beyond(stream: Record, distribution: int, mean: float, spread: float, elapsed: float) -> float:
    """A `duration` that is known to be longer than `elapsed`."""
    if distribution == CONSTANT:
        return mean
    if distribution == EXPONENTIAL:
        return elapsed + duration(stream, EXPONENTIAL, mean, 0.0)
    shortest = max(mean * (1 - spread), elapsed)
    longest = mean * (1 + spread)
    return shortest + uniform(stream) * (longest - shortest)


@inline
def _redraw_failure(state: State, m: int, failures: Record) -> None:
    """A failure that falls due on a furnace in use stays hidden, so it may lie in the past."""
    known_until = _known_sound_until(state, m)
    failures.due = known_until + duration(failures.stream, EXPONENTIAL, failures.interval, 0.0)


@inline
def _known_sound_until(state: State, m: int) -> float:
    """The time before which a furnace's next failure cannot fall due."""
    furnace = state.furnaces[m]
    if furnace.status == IDLE:
        return state.clock.now
    if furnace.status == BUSY:
        return furnace.last_idle

    cause = state.outages[m, furnace.outage]
    if cause.scheduled:  # a failure that was due before this maintenance would have gone first
        return cause.due - cause.interval
    # The calendar goes on as if the repair had begun when the failure fell due, at some time since the furnace was
    # idle. If another repair lay in that time too, the draw may come out a little early.
    fell_due = furnace.last_idle
    time_in_use = furnace.started - furnace.last_idle
    if time_in_use > 0:
        # The remainder of an exponential draw is distributed like a draw that is known to be that short.
        fell_due += duration(cause.stream, EXPONENTIAL, cause.interval, 0.0) % time_in_use
    repair_time = furnace.until - furnace.started
    return fell_due + repair_time
