"""The cost rate that MCR and RHCR minimise: the review's eqs. 5 to 8."""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.parts.common import queue_cost, start_time
from furnace_gym.baselines.parts.several_furnaces import share_furnaces
from furnace_gym.envs.engine.jit import inline, kernel, vector_math
from furnace_gym.envs.engine.loading import WAIT, batch_size, wins
from furnace_gym.envs.engine.observation import Observation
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
def forecast_waiting(products: np.ndarray, forecast: np.ndarray, horizon: float) -> float:
    """The holding cost of all predicted lots up to `horizon`, if none of them is loaded."""
    total = 0.0
    for k in range(len(products)):
        if forecast[k, 0] < horizon:
            waiting = 0.0
            for i in range(forecast.shape[1]):
                waiting += max(horizon - forecast[k, i], 0.0)
            total += products[k].holding_cost * waiting
    return total


@inline
def serial_delay(products: np.ndarray, obs: Observation, j: int, size: int, start: float) -> tuple[float, float]:
    """The holding cost of a batch's lots at the serial machine, and how long its last lot waits there."""
    product = products[j]
    if product.serial_time == 0:
        return 0.0, 0.0
    first_wait = max(obs.serial_backlog[0] - start - product.process_time, 0.0)
    last_wait = first_wait + (size - 1) * product.serial_time
    return product.holding_cost * size * (first_wait + last_wait) / 2, last_wait


@inline
def cheapest_option(products: np.ndarray, obs: Observation, downstream: bool) -> tuple[int, int]:
    """The product j, and the number i of further lots to wait for, with the least cost rate.

    If there are full loads, only they compete (Figures 4 and 7).
    """
    any_full = False
    shortest = np.inf
    for j in range(len(products)):
        if obs.queue[j] >= products[j].capacity:
            any_full = True
        shortest = min(shortest, products[j].process_time)
    queued_cost = queue_cost(products, obs)
    least_forecast_rate = forecast_waiting(products, obs.forecast, shortest) / shortest

    best = _Option(NONE, 0, np.inf)
    for j in range(len(products)):  # loading now
        if obs.action_mask[j + 1] and (obs.queue[j] >= products[j].capacity or not any_full):
            best = _improve(best, products, obs, j, range(1), queued_cost, least_forecast_rate, downstream)
    if obs.action_mask[WAIT] and not any_full:
        for j in range(len(products)):  # waiting for further lots
            fewest = max(1, products[j].min_batch - obs.queue[j])
            most = min(products[j].capacity - obs.queue[j], obs.forecast.shape[1])
            further_lots = range(fewest, most + 1)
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

    Up to the horizon h, every queued and predicted lot waits, except that the batch's lots stop when it starts.
    So eq. 8 is (Q h + forecast_waiting(h) - batch x T_j) / h. With `downstream`, the batch's waiting at the serial
    machine is added, and the time runs on until its last lot starts there.

    `forecast_rate` is forecast_waiting(h) / h at some shorter horizon. It never falls as h grows, so it rules out many
    options without that sum over the whole forecast.
    """
    product = products[j]
    tie = _TIE * queued_cost
    for i in further_lots:
        start = start_time(obs, j, i)
        if start == np.inf:
            break
        size = batch_size(product, obs.queue[j] + i)
        horizon = start + product.process_time
        cost = queued_cost * horizon - product.holding_cost * size * product.process_time
        duration = horizon
        if downstream:
            serial_cost, last_wait = serial_delay(products, obs, j, size, start)
            cost += serial_cost
            duration += last_wait
        if cost + forecast_rate * horizon > (best.cost_rate + tie) * duration:
            continue

        forecast_rate = forecast_waiting(products, obs.forecast, horizon) / horizon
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
    product = products[j]
    queued = obs.queue[j]
    room = product.capacity - queued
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
        cost = forecast_waiting(products[j : j + 1], obs.forecast[j : j + 1, :room], horizon - margin)
        cost += product.holding_cost * (queued * start - i * wait_if_missed)
        duration = horizon
        if downstream:
            serial_cost, last_wait = serial_delay(products, obs, j, queued + i, start)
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
