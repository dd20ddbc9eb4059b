"""Filling in what a real floor adds to the observation. True future times never get past this file."""

import numpy as np

from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.priorities import class_and_weight, logged_due, rank_queue
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.forecasts import forget_forecast_lot, note_forecast_lot
from furnace_gym.envs.engine.furnaces import expected_free
from furnace_gym.envs.engine.jit import Record, helper, inline, overrides
from furnace_gym.envs.engine.legality import is_draining
from furnace_gym.envs.engine.observing import show_forecast_priorities, show_offer, show_tubes
from furnace_gym.envs.engine.revisions import show_logged_lot, show_lot
from furnace_gym.envs.engine.state import COMING, IDLE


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
    depth = obs.queue_weight.shape[1]
    _fill(obs.queue_weight, 0.0)
    _fill(obs.queue_due, np.inf)
    _fill(obs.queue_age, 0.0)
    for j in range(len(state.queues)):
        shown = min(state.queues[j].length, depth)
        obs.total_weight[j] = rank_queue(state, j, shown) if shown else 0.0
        for i in range(shown):
            lot = state.lots[state.ranking[i].index]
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
        obs.tube_free[m] = 0.0 if state.furnaces[m].status == IDLE else expected_free(state, m)
        obs.tube_family[m] = state.furnaces[m].family


@overrides(note_forecast_lot)
def _note_forecast_lot(state: FloorState, j: int, index: int) -> None:
    state.forecast_lots[j, state.queues[j].forecast_length] = index


@overrides(forget_forecast_lot)
def _forget_forecast_lot(state: FloorState, j: int, index: int) -> None:
    kept = 0
    for i in range(state.queues[j].forecast_length):
        if state.forecast_lots[j, i] != index:
            state.forecast_lots[j, kept] = state.forecast_lots[j, i]
            kept += 1


@overrides(show_forecast_priorities)
def _show_forecast_priorities(state: FloorState, obs: FloorObservation) -> None:
    _fill(obs.forecast_weight, 0.0)
    _fill(obs.forecast_due, np.inf)
    if state.plan.revised:
        return
    for j in range(len(state.queues)):
        for i in range(state.queues[j].forecast_length):
            lot = state.lots[state.forecast_lots[j, i]]
            obs.forecast_weight[j, i] = lot.weight
            obs.forecast_due[j, i] = _foreseen_due(state, lot, obs.forecast[j, i])


@inline
def _foreseen_due(state: FloorState, lot: Record, arrival: float) -> float:
    """From now. A due date that follows from a lot's arrival is shown as following from its predicted `arrival`."""
    if lot.stage == COMING and not lot.due_is_logged:
        return arrival + state.products[lot.route].due_after
    return lot.due - state.clock.now


@overrides(show_lot)
def _show_lot(state: FloorState, obs: FloorObservation, lot: Record, j: int, time: float, width: int) -> None:
    _insert(obs, j, width, time, lot.weight, _foreseen_due(state, lot, time))


@overrides(show_logged_lot)
def _show_logged_lot(state: FloorState, obs: FloorObservation, update: Record, time: float) -> None:
    _, weight = class_and_weight(state, update.lot)
    due = logged_due(state, update.lot) - state.clock.now
    if np.isnan(due):
        due = time + state.products[update.product].due_after
    _insert(obs, update.product, state.queues[update.product].forecast_length, time, weight, due)


@helper
def _insert(obs: FloorObservation, j: int, width: int, time: float, weight: float, due: float) -> None:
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
