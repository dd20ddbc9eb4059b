"""The cost rate that MCR and RHCR minimise: the review's eqs. 5 to 8."""

import numpy as np

from furnace_gym.baselines.parts.common import queue_cost, start_time
from furnace_gym.baselines.parts.several_furnaces import share_furnaces
from furnace_gym.envs.engine.jit import inline, kernel, vector_math
from furnace_gym.envs.engine.loading import WAIT, wins
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

_TIE = 2.0**-40  # rates this close count as equal, so that rounding never decides a tie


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
    first = max(obs.serial_backlog[0] - start - product.process_time, 0.0)
    last = first + (size - 1) * product.serial_time
    return product.holding_cost * size * (first + last) / 2, last


@inline
def cheapest_option(products: np.ndarray, obs: Observation, downstream: bool) -> tuple[int, int]:
    """The product j, and the number i of further lots to wait for, with the least cost rate.

    Up to the horizon h, every queued and predicted lot waits, except that the batch's lots stop when it starts.
    So eq. 8 is (Q h + forecast_waiting(h) - batch x T_j) / h. With `downstream`, the batch's waiting at the serial
    machine is added, and the time runs on until its last lot starts there.
    """
    any_full, shortest = False, np.inf
    for j in range(len(products)):
        any_full |= obs.queue[j] >= products[j].capacity
        shortest = min(shortest, products[j].process_time)
    best, best_extra, least, queue_rate = NONE, 0, np.inf, queue_cost(products, obs)
    margin = _TIE * queue_rate
    # forecast_waiting(h) / h never falls as h grows, so a value at one horizon rules out many later options.
    floor = forecast_waiting(products, obs.forecast, shortest) / shortest
    for later in range(1 if any_full or not obs.action_mask[WAIT] else 2):
        for j in range(len(products)):
            product, queued, bound = products[j], obs.queue[j], floor
            if later:
                first, last = max(1, product.min_batch - queued), min(product.capacity - queued, obs.forecast.shape[1])
            elif obs.action_mask[j + 1] and (queued >= product.capacity or not any_full):
                first, last = 0, 0
            else:
                continue
            for i in range(first, last + 1):
                start, size = start_time(obs, j, i), min(queued + i, product.capacity)
                if start == np.inf:
                    break
                blocked = product.process_time
                horizon, saved = start + blocked, product.holding_cost * size * blocked
                delay, extension = serial_delay(products, obs, j, size, start) if downstream else (0.0, 0.0)
                known, span = queue_rate * horizon - saved + delay, horizon + extension
                if known + bound * horizon > (least + margin) * span:
                    continue
                bound = forecast_waiting(products, obs.forecast, horizon) / horizon
                rate = (known + bound * horizon) / span
                if wins(products, j, -least if abs(rate - least) <= margin else -rate, best, -least):
                    best, best_extra, least = j, i, rate
    return best, best_extra


@inline
def _lots_to_wait_for(
    products: np.ndarray, obs: Observation, j: int, time: float, late: float, downstream: float
) -> int:
    """Eq. 8 for product j alone, and the lots that could join this batch."""
    product, queued, best, least = products[j], obs.queue[j], 0, np.inf
    for i in range(min(product.capacity - queued, obs.forecast.shape[1]) + 1):
        start = start_time(obs, j, i) + late * (i > 0)
        if start == np.inf:
            break
        cost = forecast_waiting(
            products[j : j + 1], obs.forecast[j : j + 1, : product.capacity - queued], start + time - late
        )
        delay, extension = serial_delay(products, obs, j, queued + i, start) if downstream else (0.0, 0.0)
        rate = (cost + product.holding_cost * (queued * start - i * time) + delay) / (start + time + extension)
        if rate < least:
            best, least = i, rate
    return best


@kernel
def decide_several(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """MCR and RHCR with several furnaces. They differ in whether they have a memory."""
    return share_furnaces(shop, obs, data, _lots_to_wait_for)
