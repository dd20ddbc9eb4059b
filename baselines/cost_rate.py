"""The cost rate that MCR and RHCR minimise: the review's eqs. 5 to 8."""

import numpy as np

from furnace_gym.baselines.common import blocked_time, start_time
from furnace_gym.envs.events import WAIT, wins
from furnace_gym.envs.jit import inline, vector_math
from furnace_gym.envs.observation import Observation
from furnace_gym.envs.state import NONE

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
def serial_delay(products: np.ndarray, obs: Observation, j: int, size: int, start: float) -> float:
    """The holding cost of a batch's lots behind the serial machine's present backlog."""
    if products[j].serial_time == 0:
        return 0.0
    return products[j].holding_cost * size * max(obs.serial_backlog[0] - start - products[j].process_time, 0.0)


@inline
def cheapest_option(products: np.ndarray, obs: Observation, downstream: bool) -> tuple[int, int]:
    """The product j, and the number i of further lots to wait for, with the least cost rate.

    Up to the horizon h, every queued and predicted lot waits, except that the batch's lots stop when it starts.
    So eq. 8 is Q + (forecast_waiting(h) - batch x T_j) / h, and Q is the same for every option.
    """
    any_full, shortest = False, np.inf
    for j in range(len(products)):
        any_full |= obs.queue[j] >= products[j].capacity
        shortest = min(shortest, products[j].process_time / len(obs.furnace_free))
    best, best_extra, least = NONE, 0, np.inf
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
                blocked = blocked_time(products, obs, j, start)
                horizon, saved = start + blocked, product.holding_cost * size * blocked
                if downstream:
                    saved -= serial_delay(products, obs, j, size, start)
                margin = _TIE * product.holding_cost
                if bound - saved / horizon > least + margin:
                    continue
                bound = forecast_waiting(products, obs.forecast, horizon) / horizon
                rate = bound - saved / horizon
                if wins(products, j, -least if abs(rate - least) <= margin else -rate, best, -least):
                    best, best_extra, least = j, i, rate
    return best, best_extra
