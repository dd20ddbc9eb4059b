"""The `FurnaceFlat-v0` observation: features in [0, 1], free of units, computed from the plain observation.

The vector holds AREA_FEATURES numbers, then PRODUCT_FEATURES for each product. docs/learning.md lists them.
Saved policies depend on every detail here: to change one, add a new FEATURES_VERSION and keep this one.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.engine.jit import call, inline, kernel, vector_math
from furnace_gym.envs.engine.lanes import lane, lanes, store
from furnace_gym.envs.engine.loading import WAIT, load_rate
from furnace_gym.envs.engine.observation import Observation, observation_of
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import EXPONENTIAL

FEATURES_VERSION = 1
AREA_FEATURES = 28
PRODUCT_FEATURES = 47
_STEPS, _STEP = 20, 0.2  # a step is this many ticks
_NEVER = 1e200  # a time whose nearness rounds to 0
_STEP_ENDS = tuple(range(1, _STEPS + 1))


@inline
def feature_count(products: int) -> int:
    """The length of the flat observation."""
    return AREA_FEATURES + products * PRODUCT_FEATURES


def feature_space(products: int) -> spaces.Box:
    """The space of `FurnaceFlat-v0` observations."""
    return spaces.Box(0.0, 1.0, (feature_count(products),), np.float32)


@inline
def _squash(amount: float, typical: float) -> float:
    return amount / (amount + typical)


@inline
def _nearness(time: float, tick: float) -> float:
    """1 for now, a half for two ticks ahead, 0 for never."""
    return 2 * tick / (2 * tick + time)


@inline
def _coming(obs: Observation, j: int, i: int) -> float:
    """When product j's i-th next lot is predicted, counting from 1; now for the 0th. It has no branch to mispredict."""
    seen = obs.forecast.shape[1]
    time = obs.forecast[j, np.uint64(min(max(i, 1), seen) - 1)]
    return max(min(time, max(i, 0) * _NEVER), (i - seen) * _NEVER)


@vector_math
def write_features(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    """Fill `out` for one observation."""
    _describe_scenario(shop, len(obs.furnace_free), out)
    _describe_state(shop, obs, out)


@inline
def _tick(shop: Shop, furnaces: int) -> float:
    return shop.area.mean_process_time / np.sqrt(furnaces)  # with more furnaces, things happen sooner


@inline
def _describe_scenario(shop: Shop, furnaces: int, out: np.ndarray) -> None:
    """What no state changes."""
    area = shop.area
    out[1] = 1 / np.sqrt(len(shop.products))
    out[2] = 1 / np.sqrt(furnaces)
    out[3] = min(area.traffic / area.availability, 1.0)
    out[4] = _squash(area.forecast_deviation, 0.5 * _tick(shop, furnaces))
    out[5] = 1.0 if area.process_distribution == EXPONENTIAL else area.process_spread / np.sqrt(3)
    out[6] = min(area.serial_load, 1.0)
    out[13] = out[14] = out[15] = out[16] = out[17] = 0
    for j in range(len(shop.products)):
        product, row = shop.products[j], out[feature_count(j) :]
        row[5] = _squash(product.capacity, 4.0)
        row[6] = (product.min_batch - 1) / product.capacity
        row[7] = _squash(product.process_time, area.mean_process_time)
        row[8] = _squash(product.holding_cost, area.mean_holding_cost)
        row[9] = _squash(product.rate * area.mean_process_time, 1.0)
        row[12] = row[13] = row[14] = row[15] = row[16] = 0
        if product.successor != NONE:
            row[14] = _nearness(product.travel_time, area.mean_process_time)
        if product.violation_cost > 0:
            row[15] = _squash(product.violation_cost, area.mean_holding_cost * area.mean_process_time)


@inline
def _describe_state(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    area, products, tick = shop.area, shop.products, _tick(shop, len(obs.furnace_free))
    best_rate, pooled = 1e-300, 0 * lanes(np.float32, _STEP_ENDS)
    for j in range(len(products)):
        best_rate = max(best_rate, obs.action_mask[j + 1] * load_rate(products, j, obs.queue[j]))
    for j in range(len(products)):
        row = out[feature_count(j) :]
        _describe_queue(shop, obs, j, best_rate, row)
        _describe_forecast(shop, obs, j, tick, row)
        growth = _describe_growth(shop, obs, j, tick, row)
        pooled = pooled + products[j].holding_cost / area.mean_holding_cost * growth
    _describe_area(shop, obs, tick, out)
    for k in range(_STEPS // 2):
        out[18 + k] = _squash(lane(pooled, 2 * k + 1), 2 * area.mean_capacity)


@inline
def _describe_queue(shop: Shop, obs: Observation, j: int, best_rate: float, row: np.ndarray) -> None:
    area, product, queued = shop.area, shop.products[j], obs.queue[j]
    size, rate = min(queued, product.capacity), load_rate(shop.products, j, queued)
    row[0] = obs.action_mask[j + 1]
    row[1] = size / product.capacity
    row[2] = max(size + 1 - product.capacity, 0)
    row[3] = _squash(queued - size, product.capacity)
    row[4] = _squash(size, 4.0)
    row[10] = _squash(rate * area.mean_process_time, area.mean_holding_cost * area.mean_capacity)
    row[11] = min(rate / best_rate, 1.0)
    if product.serial_time > 0:
        row[12] = _squash(size * product.serial_time, area.mean_process_time)
        row[13] = _squash(max(obs.serial_backlog[0] - product.process_time, 0.0), area.mean_process_time)
    if product.violation_cost > 0:
        row[16] = _squash(obs.oldest[j], product.max_wait)


@inline
def _describe_forecast(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    product, queued = shop.products[j], obs.queue[j]
    first = _coming(obs, j, 1), _coming(obs, j, 2), _coming(obs, j, 3), _coming(obs, j, 4)
    loads = _coming(obs, j, product.min_batch - queued), _coming(obs, j, product.capacity - queued)
    store(row, 17, _nearness(lanes(np.float64, (*first, _coming(obs, j, 5), _coming(obs, j, 6), *loads)), tick))
    row[25] = _nearness(_coming(obs, j, 2 * product.capacity - queued), tick)


@inline
def _describe_growth(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> Any:
    """Also returns the predicted mean length of the queue in each of the next steps of time, if nothing is loaded."""
    product, ends = shop.products[j], lanes(np.float32, _STEP_ENDS)
    growth, waiting, reach = 0 * ends + obs.queue[j], 0.0, max(_STEPS * _STEP * tick, product.process_time)
    for i in range(np.uint64(obs.forecast.shape[1])):
        if obs.forecast[j, i] >= reach:
            break
        growth = growth + min(max(ends - obs.forecast[j, i] / (_STEP * tick), 0), 1)
        waiting += max(product.process_time - obs.forecast[j, i], 0.0)
    row[26] = _squash(waiting, 2 * product.process_time)
    store(row, 27, _squash(growth, product.capacity))
    return growth


@inline
def _describe_area(shop: Shop, obs: Observation, tick: float, out: np.ndarray) -> None:
    area, free = shop.area, obs.furnace_free
    queued, work, first_arrival, idle, busy_time = 0, 0.0, np.inf, 0, 0.0
    for j in range(len(shop.products)):
        queued += obs.queue[j]
        work += obs.queue[j] * shop.products[j].process_time / shop.products[j].capacity
        first_arrival = min(first_arrival, obs.forecast[j, 0])
    for time in free:
        idle += time == 0
        busy_time += min(time, 2 * area.mean_process_time)
    out[0] = obs.action_mask[WAIT]
    out[7] = _squash(obs.serial_backlog[0], 2 * area.mean_process_time)
    out[8] = _squash(queued, 2 * area.mean_capacity)
    out[9] = _squash(work, len(free) * area.mean_process_time)
    out[10] = _nearness(4 * first_arrival, tick)
    out[11] = _squash(idle, 2.0)
    out[12] = busy_time / (2 * area.mean_process_time * len(free))
    for m in range(1, min(len(free), 6)):
        out[12 + m] = _nearness(free[m], tick)


@kernel
def _write_all(shop: Shop, batch: Observation, out: np.ndarray) -> None:
    for i in range(len(out)):
        if i == 0:
            _describe_scenario(shop, batch.furnace_free.shape[1], out[0])
        _copy_row(out, i)
        _describe_state(shop, observation_of(batch, i), out[i])


@inline
def _copy_row(out: np.ndarray, i: int) -> None:
    source, target = out[0], out[i]
    for k in range(np.uint64(len(source))):
        target[k] = source[k]


def features_of(shop: Shop, batch: Observation) -> np.ndarray:
    """A new array with the features of each observation of a batch."""
    out = np.empty((len(batch.queue), feature_count(len(shop.products))), np.float32)
    call(_write_all, shop, batch, out)
    return out
