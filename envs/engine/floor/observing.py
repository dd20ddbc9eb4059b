"""Filling in what a real floor adds to the observation. True future times never get past this file."""

import numpy as np

from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.priorities import class_and_weight, logged_due
from furnace_gym.envs.engine.floor.ranking import front_length, rank_front
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.forecasts import forget_forecast_lot, note_forecast_lot
from furnace_gym.envs.engine.furnaces import expected_batch_end, expected_free
from furnace_gym.envs.engine.jit import Record, helper, inline, overrides
from furnace_gym.envs.engine.legality import is_draining
from furnace_gym.envs.engine.observing import order_forecast_ties, show_forecast_priorities, show_offer, show_tubes
from furnace_gym.envs.engine.revisions import show_logged_lot, show_lot
from furnace_gym.envs.engine.state import COMING, IDLE, NONE, insert_sorted


@overrides(show_offer)
def _show_offer(state: FloorState, obs: FloorObservation) -> None:
    clock = state.clock
    furnace = state.furnaces[clock.floor.offered]
    obs.offered[0] = clock.floor.offered
    obs.draining[0] = is_draining(clock)
    for j in range(len(state.queues)):
        obs.capacity[j] = state.capacities[furnace.kind, j]
        obs.setup[j] = state.setups[furnace.family, j]
        obs.timed_out[j] = state.queues[j].timeout_at <= clock.now
    _show_queues(state, obs)


@helper
def _show_queues(state: FloorState, obs: FloorObservation) -> None:
    now = state.clock.now
    _fill(obs.queue_weight, 0.0)
    _fill(obs.queue_due, np.inf)
    _fill(obs.queue_age, 0.0)
    for j in range(len(state.queues)):
        obs.total_weight[j] = state.queues[j].total_weight
        if state.queues[j].length > 1:
            rank_front(state, j)
        for i in range(front_length(state, j)):
            lot = state.lots[state.fronts[j, i]]
            obs.queue_weight[j, i] = lot.weight
            obs.queue_due[j, i] = lot.due - now
            obs.queue_age[j, i] = now - lot.since


@inline
def _fill(table: np.ndarray, value: float) -> None:
    cells = table.flat
    for i in range(np.uint64(table.size)):  # unsigned indices need no wrapping, so the loop vectorises
        cells[i] = value


@overrides(show_tubes)
def _show_tubes(state: FloorState, obs: FloorObservation) -> None:
    for m in range(len(state.furnaces)):
        obs.tube_free[m] = _time_until_free(state, m)
        obs.tube_family[m] = state.furnaces[m].family
        obs.furnace_free[m] = np.inf
        insert_sorted(obs.furnace_free[: m + 1], obs.tube_free[m])


@inline
def _time_until_free(state: FloorState, m: int) -> float:
    if state.furnaces[m].status == IDLE:
        return 0.0
    if state.outages.shape[1] == 0:  # saves a call, which copies the whole of `state`
        return expected_batch_end(state, m)
    return expected_free(state, m)


@overrides(note_forecast_lot)
def _note_forecast_lot(state: FloorState, j: int, index: int) -> None:
    lot = state.lots[index]
    place = state.queues[j].forecast_length
    state.forecast_lots[j, place] = index
    state.forecast_weights[j, place] = lot.weight
    state.forecast_dues[j, place] = lot.due if lot.due_is_logged else np.nan


@overrides(forget_forecast_lot)
def _forget_forecast_lot(state: FloorState, j: int, index: int) -> None:
    place = 0
    while state.forecast_lots[j, place] != index:
        place += 1
    length = state.queues[j].forecast_length
    _drop_first(state.forecast_lots[j, place:length], NONE)
    _drop_first(state.forecast_weights[j, place:length], 0.0)
    _drop_first(state.forecast_dues[j, place:length], np.nan)


@inline
def _drop_first(row: np.ndarray, padding: float) -> None:
    following = row[1:]
    for i in range(np.uint64(len(following))):
        row[i] = following[i]
    row[len(row) - 1] = padding


@overrides(show_forecast_priorities)
def _show_forecast_priorities(state: FloorState, obs: FloorObservation) -> None:
    """`_foreseen_due` for whole rows, in loops that vectorise."""
    now = state.clock.now
    weights = state.forecast_weights.flat
    shown_weights = obs.forecast_weight.flat
    for i in range(np.uint64(state.forecast_weights.size)):
        shown_weights[i] = weights[i]
    for j in range(np.uint64(len(state.queues))):
        due_after = state.products[j].due_after
        for i in range(np.uint64(obs.forecast.shape[1])):
            logged = state.forecast_dues[j, i] - now
            foreseen = obs.forecast[j, i] + due_after
            obs.forecast_due[j, i] = foreseen if np.isnan(logged) else logged


@inline
def _foreseen_due(state: FloorState, lot: Record, arrival: float) -> float:
    """From now. A due date that follows from a lot's arrival is shown as following from its predicted `arrival`."""
    if lot.stage == COMING and not lot.due_is_logged:
        return arrival + state.products[lot.route].due_after
    return lot.due - state.clock.now


@overrides(show_lot)
def _show_lot(state: FloorState, obs: FloorObservation, lot: Record, j: int, time: float, width: int) -> None:
    insert_forecast(obs, j, width, time, lot.weight, _foreseen_due(state, lot, time))


@overrides(show_logged_lot)
def _show_logged_lot(state: FloorState, obs: FloorObservation, update: Record, time: float) -> None:
    _, weight = class_and_weight(state, update.lot)
    due = logged_due(state, update.lot) - state.clock.now
    if np.isnan(due):
        due = time + state.products[update.product].due_after
    insert_forecast(obs, update.product, state.queues[update.product].forecast_length, time, weight, due)


@helper
def insert_forecast(obs: FloorObservation, j: int, width: int, time: float, weight: float, due: float) -> None:
    """Insert a lot among the first `width` of product j's forecast, whose last drops off."""
    i = width - 1
    if time >= obs.forecast[j, i]:
        return
    while i > 0 and obs.forecast[j, i - 1] > time:
        obs.forecast[j, i] = obs.forecast[j, i - 1]
        obs.forecast_weight[j, i] = obs.forecast_weight[j, i - 1]
        obs.forecast_due[j, i] = obs.forecast_due[j, i - 1]
        i -= 1
    obs.forecast[j, i] = time
    obs.forecast_weight[j, i] = weight
    obs.forecast_due[j, i] = due


@overrides(order_forecast_ties)
def _order_forecast_ties(state: FloorState, obs: FloorObservation) -> None:
    if state.plan.revised or len(state.log):  # otherwise only lots that truly come together are tied
        for j in range(len(state.queues)):
            sort_forecast_ties(obs, j)


@helper
def sort_forecast_ties(obs: FloorObservation, j: int) -> None:
    """Among lots of product j with one predicted time, the greatest weight goes first, then the earliest due date."""
    for place in range(1, obs.forecast.shape[1]):
        time = obs.forecast[j, place]
        if time == np.inf:
            break
        weight = obs.forecast_weight[j, place]
        due = obs.forecast_due[j, place]
        i = place
        while i > 0 and obs.forecast[j, i - 1] == time and _is_more_pressing(weight, due, obs, j, i - 1):
            obs.forecast_weight[j, i] = obs.forecast_weight[j, i - 1]
            obs.forecast_due[j, i] = obs.forecast_due[j, i - 1]
            i -= 1
        obs.forecast_weight[j, i] = weight
        obs.forecast_due[j, i] = due


@inline
def _is_more_pressing(weight: float, due: float, obs: FloorObservation, j: int, i: int) -> bool:
    if weight != obs.forecast_weight[j, i]:
        return weight > obs.forecast_weight[j, i]
    return due < obs.forecast_due[j, i]
