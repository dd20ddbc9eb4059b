"""Filling in the observation from the simulator's state. True future times never get past this file."""

import numpy as np

from furnace_gym.envs.engine.furnaces import expected_batch_end, expected_free
from furnace_gym.envs.engine.jit import Record, helper, inline, overridable
from furnace_gym.envs.engine.legality import can_load, can_wait
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.revisions import show_lot, show_revised
from furnace_gym.envs.engine.state import BUSY, DECISION, IDLE, NONE, State, insert_sorted


@inline
def observe(state: State, obs: Observation) -> None:
    """Fill in the observation."""
    clock = state.clock
    now = clock.now
    observe_choices(state, obs)

    prompted_by_arrival = clock.furnace_group.prompted_at != now
    for j in range(len(state.queues)):
        queue = state.queues[j]
        # An empty queue reads the pool's first lot, and shows 0 or -0. Released versions gave those very bits.
        first_lot = state.lots[max(queue.lots.first, 0)]
        obs.oldest[j] = (queue.length > 0) * (now - first_lot.since)
        # `&` rather than `and`, here and in the action mask: the branches cost the vector env about 3%.
        obs.arrived[j] = prompted_by_arrival & (queue.joined_at == now)

    _show_predictions(state.forecast, now, obs.forecast)
    show_forecast_priorities(state, obs)
    if state.plan.revised:
        show_revised(state, obs)
    if clock.counts.returning:
        _forecast_returns(state, obs)
    order_forecast_ties(state, obs)

    show_tubes(state, obs)
    obs.serial_backlog[0] = max(clock.serial.clear_at - now, 0.0)


@overridable
def show_offer(state: State, obs: Observation) -> None:
    """On a real floor, fill in what the offered furnace could load: its sizes and setups, and the queued lots."""


@overridable
def show_forecast_priorities(state: State, obs: Observation) -> None:
    """On a real floor, fill in the weights and due dates of the lots that are predicted once."""


@overridable
def order_forecast_ties(state: State, obs: Observation) -> None:
    """On a real floor, where lots can be told apart, hide which of those with one predicted time truly comes first."""


@overridable
def show_tubes(state: State, obs: Observation) -> None:
    """Fill in when the furnaces are free, and on a real floor each tube's state."""
    for m in range(len(state.furnaces)):
        obs.furnace_free[m] = np.inf
    for m in range(len(state.furnaces)):
        free = 0.0 if state.furnaces[m].status == IDLE else expected_free(state, m)
        insert_sorted(obs.furnace_free, free)


@inline
def observe_choices(state: State, obs: Observation) -> None:
    """Fill in the queues and the action mask. Once an episode has ended, only waiting is legal."""
    deciding = state.clock.status == DECISION
    obs.action_mask[WAIT] = not deciding or can_wait(state)
    for j in range(len(state.queues)):
        obs.queue[j] = state.queues[j].length
        obs.action_mask[j + 1] = deciding & can_load(state, j)
    show_offer(state, obs)


@inline
def _show_predictions(predictions: np.ndarray, now: float, forecast: np.ndarray) -> None:
    """Turn predicted times into times from now. An overdue lot shows 0."""
    predicted = predictions.flat
    shown = forecast.flat
    for i in range(np.uint64(predictions.size)):  # unsigned indices need no wrapping, so the loop vectorises
        ahead = predicted[i] - now
        shown[i] = ahead if ahead > 0 else 0.0


@helper
def _forecast_returns(state: State, obs: Observation) -> None:
    """Add the lots on their way back, as a shop-floor system would work them out from standard times."""
    _forecast_travelling(state, obs)
    serial_free = _forecast_from_serial(state, obs)
    _forecast_from_furnaces(state, obs, serial_free)


@inline
def _forecast_travelling(state: State, obs: Observation) -> None:
    for j in range(len(state.products)):
        index = state.queues[j].travelling.first
        while index != NONE:
            lot = state.lots[index]
            show_lot(state, obs, lot, state.products[j].successor, lot.since - state.clock.now, obs.forecast.shape[1])
            index = lot.behind


@inline
def _forecast_from_serial(state: State, obs: Observation) -> float:
    """Add the lots at the serial machine. Return the time from now until it has served them all."""
    serial = state.clock.serial
    serial_free = 0.0
    if serial.lot != NONE:
        serial_free = serial.ends_at - state.clock.now
        _expect_return(state, obs, state.lots[serial.lot], serial_free)
    index = serial.line.first
    while index != NONE:
        lot = state.lots[index]
        product = state.products[lot.product]
        serial_free += product.serial_time
        _expect_return(state, obs, lot, serial_free)
        index = lot.behind
    return serial_free


@inline
def _forecast_from_furnaces(state: State, obs: Observation, serial_free: float) -> None:
    """Add the lots in the furnaces. Batches reach the serial machine in order of their expected ends."""
    end = -np.inf
    m = NONE
    for _ in range(state.clock.furnace_group.busy):
        end, m = _next_batch_to_end(state, end, m)
        furnace = state.furnaces[m]
        product = state.products[furnace.product]
        index = furnace.lots.first
        for _ in range(furnace.size):
            done = end
            if product.serial_time > 0:
                serial_free = max(serial_free, end) + product.serial_time
                done = serial_free
            _expect_return(state, obs, state.lots[index], done)
            index = state.lots[index].behind


@inline
def _next_batch_to_end(state: State, previous_end: float, previous_furnace: int) -> tuple[float, int]:
    """The expected end and the furnace of the batch that follows the given one. Ties go by the furnace's number."""
    next_end = np.inf
    next_furnace = NONE
    for m in range(len(state.furnaces)):
        if state.furnaces[m].status != BUSY:
            continue
        end = expected_batch_end(state, m)
        follows = end > previous_end or (end == previous_end and m > previous_furnace)
        if follows and end < next_end:
            next_end = end
            next_furnace = m
    return next_end, next_furnace


@inline
def _expect_return(state: State, obs: Observation, lot: Record, done: float) -> None:
    """Forecast the next visit, if there is one, of a lot that ends its present one at `done` from now."""
    product = state.products[lot.product]
    if product.successor != NONE:
        show_lot(state, obs, lot, product.successor, done + product.travel_time, obs.forecast.shape[1])
