"""The start of an episode."""

import numpy as np

from furnace_gym.envs.engine.clock import (
    OUTAGE_STREAM,
    reset_arrivals,
    reset_cost,
    reset_counts,
    reset_forecasts,
    reset_furnace_group,
    reset_pool,
    reset_progress,
    reset_serial_machine,
)
from furnace_gym.envs.engine.furnaces import find_next_furnace, follow_calendars
from furnace_gym.envs.engine.jit import Record, helper, inline, overridable
from furnace_gym.envs.engine.state import IDLE, NONE, State, clear
from furnace_gym.envs.engine.streams import EXPONENTIAL, duration, substream, uniform

_RANDOM_START_SHARE = 0.9  # a random start lies in this first part of a log, so that some lots are left to replay


@helper
def restart(state: State) -> None:
    """Empty the area and start the seed's next episode. `advance` then runs to the first decision."""
    clock = state.clock
    episode_seed = substream(clock.seed, clock.episode)
    clock.episode += 1
    clock.restarts += 1

    reset_arrivals(clock.arrivals, episode_seed)
    start = 0.0
    if len(state.log):
        start = _start_log(clock.arrivals, state.log, state.plan.random_start)

    reset_progress(clock, start, state.plan.horizon)
    reset_cost(clock)
    reset_pool(clock)
    reset_forecasts(clock.forecasts, episode_seed, len(state.queues))
    reset_furnace_group(clock.furnace_group, episode_seed, len(state.furnaces))
    reset_serial_machine(clock.serial, start)
    reset_counts(clock.counts, state.plan.measured_count)

    for j in range(len(state.queues)):
        _empty_queue(state.queues[j])
        for i in range(state.forecast.shape[1]):
            state.forecast[j, i] = np.inf
    for in_force in state.forecasts_in_force:
        in_force.predicted = np.inf
    _restart_furnaces(state, substream(episode_seed, OUTAGE_STREAM))
    restart_floor(state, episode_seed)


@overridable
def restart_floor(state: State, episode_seed: np.uint64) -> None:
    """Reset what only a real floor has."""


@inline
def _start_log(arrivals: Record, log: np.ndarray, at_random: bool) -> float:
    """Choose the row from which a log is replayed, and return its time."""
    if at_random:
        arrivals.drawn = int(uniform(arrivals.stream) * _RANDOM_START_SHARE * len(log))
    arrivals.drawn_until = log[arrivals.drawn].time
    return arrivals.drawn_until


@inline
def _empty_queue(queue: Record) -> None:
    clear(queue.lots)
    queue.length = 0
    clear(queue.beyond_forecast)
    queue.forecast_length = 0
    clear(queue.travelling)
    queue.first_on_time = NONE
    queue.joined_at = -np.inf


@helper
def _restart_furnaces(state: State, outage_seed: np.uint64) -> None:
    """Empty the furnaces, and set when each of their outages first falls due."""
    clock = state.clock
    furnaces, calendars = state.outages.shape
    for m in range(furnaces):
        furnace = state.furnaces[m]
        furnace.status = IDLE
        furnace.until = np.inf
        for calendar in range(calendars):
            outage = state.outages[m, calendar]
            outage.stream.state = substream(outage_seed, m * calendars + calendar)
            if outage.scheduled:  # staggered, so that the furnaces are not all down at once
                outage.due = clock.now + outage.first * (m + 1) / furnaces
            else:
                outage.due = clock.now + duration(outage.stream, EXPONENTIAL, outage.interval, 0.0)
        if calendars:
            follow_calendars(state, m)
            if furnace.status != IDLE:
                clock.furnace_group.idle -= 1
    find_next_furnace(state)
