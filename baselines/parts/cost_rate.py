"""The cost rate that MCR and RHCR minimise: the review's eqs. 5 to 8."""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.parts.common import (
    batch_weight,
    furnace_time,
    further_weight,
    queue_cost,
    start_time,
    waiting_cost,
)
from furnace_gym.baselines.parts.several_furnaces import share_furnaces
from furnace_gym.envs.engine.floor.accessors import has_timed_out, total_weight
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import inline, kernel, overridable, overrides, vector_math
from furnace_gym.envs.engine.loading import WAIT, wins
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

_TIE = 2.0**-40  # rates this close count as equal, so that rounding never decides a tie


class _Option(NamedTuple):
    """A batch that could be the next."""

    product: int
    further_lots: int  # to wait for
    cost_rate: float


@vector_math
def _total_time_until(horizon: float, arrivals: np.ndarray) -> float:
    total = 0.0
    for i in range(len(arrivals)):
        total += max(horizon - arrivals[i], 0.0)
    return total


@overridable
def _weighted_waiting(obs: Observation, j: int, lots: int, horizon: float) -> float:
    """The waiting up to `horizon` of so many of product j's predicted lots, each times its weight."""
    return _total_time_until(horizon, obs.forecast[j, :lots])


@overrides(_weighted_waiting)
def _weighted_waiting_on_floor(obs: FloorObservation, j: int, lots: int, horizon: float) -> float:
    total = 0.0
    for i in range(min(lots, obs.forecast.shape[1])):
        if obs.forecast[j, i] >= horizon:
            break
        total += obs.forecast_weight[j, i] * (horizon - obs.forecast[j, i])
    return total


@inline
def forecast_waiting(products: np.ndarray, obs: Observation, horizon: float) -> float:
    """The cost of all predicted lots up to `horizon`, if none of them is loaded."""
    total = 0.0
    for k in range(len(products)):
        if obs.forecast[k, 0] < horizon:
            total += waiting_cost(products, obs, k) * _weighted_waiting(obs, k, obs.forecast.shape[1], horizon)
    return total


@inline
def serial_delay(products: np.ndarray, obs: Observation, j: int, i: int, start: float) -> tuple[float, float]:
    """What j's batch with i further lots costs at the serial machine, and how long its last lot waits there."""
    serial_time = products[j].serial_time
    if serial_time == 0:
        return 0.0, 0.0
    size = min(obs.queue[j] + i, offered_capacity(products, obs, j))
    first_wait = max(obs.serial_backlog[0] - start - furnace_time(products, obs, j), 0.0)
    last_wait = first_wait + (size - 1) * serial_time
    batch_cost_rate = waiting_cost(products, obs, j) * batch_weight(products, obs, j, i)
    return batch_cost_rate * (first_wait + last_wait) / 2, last_wait


@inline
def _is_full(products: np.ndarray, obs: Observation, j: int) -> bool:
    return 0 < offered_capacity(products, obs, j) <= obs.queue[j]


@inline
def _numbers_to_wait_for(products: np.ndarray, obs: Observation, j: int) -> range:
    """The numbers of predicted lots with which product j's batch could start."""
    capacity = offered_capacity(products, obs, j)
    smallest_batch = 1 if has_timed_out(obs, j) else min(products[j].min_batch, capacity)
    fewest = max(1, smallest_batch - obs.queue[j])
    most = min(capacity - obs.queue[j], obs.forecast.shape[1])
    return range(fewest, most + 1)


@inline
def cheapest_option(products: np.ndarray, obs: Observation, downstream: bool) -> tuple[int, int]:
    """The product j, and the number i of further lots to wait for, with the least cost rate.

    If there are full loads, only they compete (Figures 4 and 7).
    """
    any_full = False
    shortest = np.inf
    for j in range(len(products)):
        if _is_full(products, obs, j):
            any_full = True
        shortest = min(shortest, products[j].process_time)
    queued_cost = queue_cost(products, obs)
    least_forecast_rate = forecast_waiting(products, obs, shortest) / shortest

    best = _Option(NONE, 0, np.inf)
    for j in range(len(products)):  # loading now
        if obs.action_mask[j + 1] and (_is_full(products, obs, j) or not any_full):
            best = _improve(best, products, obs, j, range(1), queued_cost, least_forecast_rate, downstream)
    if obs.action_mask[WAIT] and not any_full:
        for j in range(len(products)):  # waiting for further lots
            further_lots = _numbers_to_wait_for(products, obs, j)
            best = _improve(best, products, obs, j, further_lots, queued_cost, least_forecast_rate, downstream)
    return best.product, best.further_lots


@inline
def _improve(
    best: _Option,
    products: np.ndarray,
    obs: Observation,
    j: int,
    further_lots: range,
    queued_cost: float,
    forecast_rate: float,
    downstream: bool,
) -> _Option:
    """The cheapest of `best` and of loading product j after each number of further lots.

    Up to the horizon h, every queued and predicted lot waits, except that the batch's lots stop when it starts,
    after any setup. So eq. 8 is (Q h + forecast_waiting(h) - batch x T_j) / h. With `downstream`, the batch's waiting
    at the serial machine is added, and the time runs on until its last lot starts there.

    `forecast_rate` is forecast_waiting(h) / h at some shorter horizon. It never falls as h grows, so it rules out many
    options without that sum over the whole forecast.
    """
    tie = _TIE * queued_cost
    for i in further_lots:
        start = start_time(obs, j, i)
        if start == np.inf:
            break
        saving = waiting_cost(products, obs, j) * batch_weight(products, obs, j, i) * products[j].process_time
        if i > 0 and saving == 0:  # a batch without weight is never worth waiting for, though it may tie
            continue
        horizon = start + furnace_time(products, obs, j)
        cost = queued_cost * horizon - saving
        duration = horizon
        if downstream:
            serial_cost, last_wait = serial_delay(products, obs, j, i, start)
            cost += serial_cost
            duration += last_wait
        if cost + forecast_rate * horizon > (best.cost_rate + tie) * duration:
            continue

        forecast_rate = forecast_waiting(products, obs, horizon) / horizon
        rate = (cost + forecast_rate * horizon) / duration
        compared_rate = best.cost_rate if abs(rate - best.cost_rate) <= tie else rate
        if wins(products, j, -compared_rate, best.product, -best.cost_rate):
            best = _Option(j, i, rate)
    return best


@inline
def _lots_to_wait_for(
    products: np.ndarray, obs: Observation, j: int, wait_if_missed: float, margin: float, downstream: float
) -> int:
    """Eq. 8 for product j alone, and the lots that could join this batch. This is a `LotsToWaitFor`."""
    cost_per_weight = waiting_cost(products, obs, j)
    room = offered_capacity(products, obs, j) - obs.queue[j]
    best = 0
    least_rate = np.inf
    for i in range(min(room, obs.forecast.shape[1]) + 1):
        start = start_time(obs, j, i)
        if i > 0:
            start += margin
        if start == np.inf:
            break
        horizon = start + wait_if_missed
        # Moving the horizon forward by the margin is the same as putting every prediction back by it.
        cost = cost_per_weight * _weighted_waiting(obs, j, room, horizon - margin)
        cost += cost_per_weight * (total_weight(obs, j) * start - further_weight(obs, j, i) * wait_if_missed)
        duration = horizon
        if downstream:
            serial_cost, last_wait = serial_delay(products, obs, j, i, start)
            cost += serial_cost
            duration += last_wait
        rate = cost / duration
        if rate < least_rate:
            best = i
            least_rate = rate
    return best


@kernel
def decide_several(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """MCR and RHCR with several furnaces. They differ in whether they have a memory."""
    return share_furnaces(shop, obs, data, _lots_to_wait_for)
