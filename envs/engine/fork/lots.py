"""Drawing the coming lots afresh, given the forecast.

Lots, or their bursts, come as a Poisson stream, so what is known of one says nothing of another. A lot is *shown* if it
is in the forecast. Each such lot keeps its prediction, and gets a new true time. All others are replaced by a new
stream. From that, the lots are left out that would have been shown, since the forecast proves that there are none.

A full row of the forecast may end in a *tie*: among lots with one predicted time, of which only some fit. These are the
lots of a burst or, with revised forecasts, lots that are overdue in the same upstream step. The latter are taken to be
shown in the order in which they fell due.
"""

import numpy as np

from furnace_gym.envs.engine.arrivals import (
    draw_lot,
    free_place,
    pool_is_full,
    set_priority,
    standard_error,
    take_place,
)
from furnace_gym.envs.engine.clock import LOT_CLASS_STREAM, SHOWN_LOT_STREAM, reset_arrivals, reset_forecasts
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.forecasts import insert_by_prediction, refill_forecasts
from furnace_gym.envs.engine.jit import Record, allocating_kernel, helper, inline, overridable, overrides
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.revisions import mean_lead, revised_forecast, step_time
from furnace_gym.envs.engine.state import NONE, State, clear, join
from furnace_gym.envs.engine.streams import substream, uniform

# Of one lot's time. If the lot is so far overdue that all these draws lie in the past, it comes at once.
_MOST_DRAWS = 1_000_000


@allocating_kernel
def redraw_coming_lots(state: State, obs: Observation, episode_seed: np.uint64) -> bool:
    """Return False if the pool of lots is too small. The state is then of no use."""
    arrivals = state.clock.arrivals
    shown, row_ends = _keep_shown_lots(state, obs)
    for index in shown:
        _redraw_arrival(state, state.lots[index], substream(episode_seed, SHOWN_LOT_STREAM))

    _restart_streams(state, episode_seed)
    if not _draw_past_forecast(state):
        return False
    not_shown = _drop_lots_that_would_show(state, obs, row_ends)

    clear(arrivals.coming)
    for index in shown:
        join(state.lots, arrivals.coming, index)
    if not _complete_bursts(state, row_ends):
        return False
    for index in not_shown:
        join(state.lots, arrivals.coming, index)

    _sort_by_arrival(state)
    return state.plan.revised or _rebuild_forecast(state)


@inline
def _forecast_of(state: State, lot: Record) -> float:
    """A coming lot's predicted time from now. Infinity means that it has no prediction yet."""
    now = state.clock.now
    if not state.plan.revised:
        return lot.predicted - now
    if lot.entered >= now + state.plan.longest_lead:
        return np.inf
    return revised_forecast(state, lot)


@inline
def _last_time_shown(state: State, obs: Observation, j: int) -> float:
    """That of product j's forecast, or infinity if it has room for more lots."""
    # The observation shows 0 for an overdue lot, and the state's forecast leaves out returning lots.
    return min(obs.forecast[j, -1], state.forecast[j, -1] - state.clock.now)


@allocating_kernel
def _coming_lots(state: State) -> list[int]:
    """Their places in the pool, in the order of their line."""
    places = []
    index = state.clock.arrivals.coming.first
    while index != NONE:
        places.append(index)
        index = state.lots[index].behind
    return places


@allocating_kernel
def _sorted_by(places: list[int], times: np.ndarray) -> list[int]:
    """Lots with one time keep their order."""
    return [places[i] for i in np.argsort(times, kind="mergesort")]


@allocating_kernel
def _keep_shown_lots(state: State, obs: Observation) -> tuple[list[int], np.ndarray]:
    """Free the places of the coming lots that are not shown.

    Return the places of the others and, for each product, that of the lot which ends its full row, or NONE.
    """
    room_for_ties = np.zeros(len(state.queues), np.int64)
    for j in range(len(state.queues)):
        for time in obs.forecast[j]:
            if time == obs.forecast[j, -1]:
                room_for_ties[j] += 1

    coming = _coming_lots(state)
    shown = []
    row_ends = np.full(len(state.queues), NONE)
    for index in _sorted_by(coming, np.array([state.lots[each].predicted for each in coming])):
        j = state.lots[index].product
        time = _forecast_of(state, state.lots[index])
        last_time = _last_time_shown(state, obs, j)
        if time < last_time:
            shown.append(index)
        elif time == last_time and time < np.inf and room_for_ties[j] > 0:
            shown.append(index)
            room_for_ties[j] -= 1
            row_ends[j] = index
        else:
            free_place(state.clock, state.lots, index)
    return shown, row_ends


@helper
def _redraw_arrival(state: State, lot: Record, seed: np.uint64) -> None:
    """Draw when a shown lot comes, until the draw agrees with its not having come yet.

    The draws follow from its prediction. So a burst stays together, and the true order of the lots plays no part.
    """
    if state.area.forecast_deviation == 0:
        return
    product_seed = substream(seed, lot.product)
    lot_seed = substream(product_seed, int(np.float64(lot.predicted).view(np.int64)))
    for attempt in range(_MOST_DRAWS):
        if state.plan.revised:
            agrees = _draw_upstream_steps(state, lot, substream(lot_seed, attempt))
        else:
            agrees = _draw_error(state, lot, substream(lot_seed, attempt))
        if agrees:
            break
    lot.entered = max(lot.entered, state.clock.now)
    _follow_arrival(state, lot)


@inline
def _draw_error(state: State, lot: Record, seed: np.uint64) -> bool:
    forecasts = state.clock.forecasts
    forecasts.stream.state = seed
    forecasts.spare_error = np.nan
    lot.entered = lot.predicted - state.plan.error_deviation * standard_error(forecasts)
    return lot.entered > state.clock.now


@inline
def _draw_upstream_steps(state: State, lot: Record, seed: np.uint64) -> bool:
    """The present step began when the lot was last predicted, and has not ended."""
    now = state.clock.now
    lot.revision_seed = seed
    step_began = lot.predicted - mean_lead(state.area, lot.steps_left)
    lot.since = step_began + step_time(state, lot, lot.steps_left)
    lot.entered = lot.since
    for step in range(1, lot.steps_left):
        lot.entered += step_time(state, lot, step)
    return lot.since > now and lot.entered < now + state.plan.longest_lead


@overridable
def _follow_arrival(state: State, lot: Record) -> None:
    """On a real floor, a lot's due date follows from its arrival."""


@overrides(_follow_arrival)
def _move_due_date(state: FloorState, lot: Record) -> None:
    lot.due = lot.entered + state.products[lot.route].due_after


@inline
def _restart_streams(state: State, episode_seed: np.uint64) -> None:
    """A new stream of lots begins now."""
    clock = state.clock
    reset_arrivals(clock.arrivals, episode_seed)
    clock.arrivals.drawn = clock.entered
    clock.arrivals.drawn_until = clock.now
    reset_forecasts(clock.forecasts, episode_seed, len(state.queues))
    _restart_classes(state, episode_seed)


@overridable
def _restart_classes(state: State, episode_seed: np.uint64) -> None:
    """On a real floor, the new lots' classes are drawn afresh too."""


@overrides(_restart_classes)
def _restart_classes_on_floor(state: FloorState, episode_seed: np.uint64) -> None:
    state.clock.floor.class_seed = substream(episode_seed, LOT_CLASS_STREAM)


@helper
def _draw_past_forecast(state: State) -> bool:
    """Draw lots until no later one could be shown, or come before a shown one. False means that the pool is full."""
    if state.plan.revised:
        return _refill_forecasts(state)
    last_predicted = state.clock.now
    for j in range(len(state.queues)):
        if state.products[j].entry_rate > 0:
            last_predicted = max(last_predicted, state.forecast[j, -1])
    while state.clock.arrivals.drawn_until <= last_predicted + state.plan.error_margin:
        if pool_is_full(state.clock, state.lots):
            return False
        draw_lot(state)
    return True


@helper
def _refill_forecasts(state: State) -> bool:
    """Not inlined, so that it is compiled once for both callers."""
    return refill_forecasts(state)


@allocating_kernel
def _drop_lots_that_would_show(state: State, obs: Observation, row_ends: np.ndarray) -> list[int]:
    """Free the places of the new lots that the forecast would have shown, and return those of the others."""
    not_shown = []
    for index in _coming_lots(state):
        if _would_show(state, obs, state.lots[index], row_ends[state.lots[index].product]):
            free_place(state.clock, state.lots, index)
        else:
            not_shown.append(index)
    return not_shown


@inline
def _would_show(state: State, obs: Observation, lot: Record, row_end: int) -> bool:
    time = _forecast_of(state, lot)
    last_time = _last_time_shown(state, obs, lot.product)
    if time == last_time and row_end != NONE:
        return lot.predicted < state.lots[row_end].predicted
    return time < last_time


@helper
def _complete_bursts(state: State, row_ends: np.ndarray) -> bool:
    """The burst that ends a row may have more lots. False means that the pool is full."""
    clock = state.clock
    for last in row_ends:
        while last != NONE and uniform(clock.arrivals.stream) * state.area.burst > 1:
            if pool_is_full(clock, state.lots):
                return False
            index = take_place(clock, state.lots)
            state.lots[index] = state.lots[last]
            state.lots[index].number = clock.arrivals.drawn
            set_priority(state, state.lots[index])
            clock.arrivals.drawn += 1
            join(state.lots, clock.arrivals.coming, index)
    return True


@allocating_kernel
def _sort_by_arrival(state: State) -> None:
    coming = _coming_lots(state)
    clear(state.clock.arrivals.coming)
    for index in _sorted_by(coming, np.array([state.lots[each].entered for each in coming])):
        join(state.lots, state.clock.arrivals.coming, index)


@helper
def _rebuild_forecast(state: State) -> bool:
    """Sort the coming lots into the products' forecasts again. False means that the pool is full."""
    for queue in state.queues:
        clear(queue.beyond_forecast)
        queue.forecast_length = 0
    index = state.clock.arrivals.coming.first
    while index != NONE:
        state.lots[index].in_forecast = False
        insert_by_prediction(state.lots, state.queues, index)
        index = state.lots[index].behind
    return _refill_forecasts(state)
