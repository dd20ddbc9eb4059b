"""The first half of the index rule: a product's best batch, by W (n / B)^a / (p + b s + c D).

W is the sum of the lots' ATC weights, and grows for lots that can still meet a queue-time limit. The cost of a batch
counts as more process time. Waiting counts for more, the more tubes are spare to take the lots that come later,
and for less, the more work is queued.
"""

import math
from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.parts.atc import atc_weight
from furnace_gym.baselines.parts.index_settings import (
    BATCH_COST,
    DELAY,
    DEMAND_POWER,
    DUE_SHIFT,
    FILL_POWER,
    HOT_POWER,
    LOOKAHEAD,
    RESCUE,
    RESCUE_HORIZON,
    SETUP,
    SPARE_POWER,
    THRESHOLD,
    TYPICAL_WEIGHT,
    WORK_POWER,
)
from furnace_gym.envs.engine.floor.accessors import (
    coming_due,
    coming_weight,
    expects_lots,
    queued_age,
    queued_due,
    queued_weight,
    setup_time,
)
from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.shop import Shop

_MOST_RIPENESS = 2.0  # which a full batch has
_LEAST_DEMAND = 1e-6  # so that waiting counts even for a product without arrivals


class Batch(NamedTuple):
    """A batch of one product in the offered tube."""

    size: int  # n; 0 for no batch at all
    weight: float  # W
    delay: float  # D
    score: float  # its index
    ripeness: float  # its index over that of the best later batch; 1 if it is itself a later one


class _Prices(NamedTuple):
    """The denominator of a product's index."""

    time: float  # p + b s, and the cost of the batch
    delay: float  # c


@inline
def congestion_of(shop: Shop, obs: Observation, settings: np.ndarray) -> float:
    """What c is divided by. It grows with the queued work, in mean process times for each tube."""
    if settings[WORK_POWER] == 0:
        return 1.0
    work = 0.0
    for j in range(len(shop.products)):
        product = shop.products[j]
        work += obs.queue[j] * product.process_time / product.capacity
    return (1 + work / shop.area.mean_process_time / shop.area.furnaces) ** settings[WORK_POWER]


@inline
def best_batch(
    shop: Shop, obs: Observation, settings: np.ndarray, j: int, spare_tubes: float, congestion: float
) -> Batch:
    """Product j's batch with the greatest index; or none, if that is a partial one below the threshold."""
    product = shop.products[j]
    size = min(obs.queue[j], offered_capacity(shop.products, obs, j))
    plenty = (1 + spare_tubes) ** settings[SPARE_POWER]
    prices = _prices(shop, obs, settings, j, plenty, congestion)
    queued = _queued_weight(shop, obs, settings, j, size)
    rescued = _rescue_weight(shop, obs, settings, j, size)

    later = _best_later_batch(shop, obs, settings, j, prices, queued, rescued)
    if not obs.action_mask[j + 1]:
        return later
    weight = queued + rescued
    index = _index(settings, prices, size, weight, 0.0)
    if later.size == 0:
        return Batch(size, weight, 0.0, index, _MOST_RIPENESS)
    if later.score > index:
        return later

    # As with an economic order quantity, the batch worth running grows with the root of the demand.
    threshold = settings[THRESHOLD] * settings[TYPICAL_WEIGHT] * math.sqrt(product.rate * prices.time) / plenty
    if weight < threshold:
        return _no_batch()
    return Batch(size, weight, 0.0, index, min(index / later.score, _MOST_RIPENESS))


@inline
def _best_later_batch(
    shop: Shop, obs: Observation, settings: np.ndarray, j: int, prices: _Prices, queued: float, rescued: float
) -> Batch:
    """The best batch that waits for predicted lots, if any. `queued` and `rescued` are the parts of W so far."""
    best = _no_batch()
    if not expects_lots(obs):
        return best
    product = shop.products[j]
    capacity = offered_capacity(shop.products, obs, j)
    setup = setup_time(obs, j)
    time_to_limit = product.max_wait - obs.oldest[j] - setup

    gathered = queued
    for i in range(min(capacity - obs.queue[j], obs.forecast.shape[1])):
        delay = obs.forecast[j, i]
        if delay == np.inf:
            break
        size = obs.queue[j] + i + 1
        gathered += _lot_weight(shop, settings, j, coming_weight(obs, j, i), coming_due(obs, j, i) - setup)
        weight = gathered + rescued if delay < time_to_limit else gathered
        index = _index(settings, prices, size, weight, delay)
        if index > best.score and size >= min(product.min_batch, capacity):
            best = Batch(size, weight, delay, index, 1.0)
    return best


@inline
def _no_batch() -> Batch:
    return Batch(0, 0.0, 0.0, 0.0, 1.0)


@inline
def _index(settings: np.ndarray, prices: _Prices, size: int, weight: float, delay: float) -> float:
    """B is left out, since it is the same for all of a product's batches."""
    return weight * size ** settings[FILL_POWER] / (prices.time + prices.delay * delay)


@inline
def _prices(shop: Shop, obs: Observation, settings: np.ndarray, j: int, plenty: float, congestion: float) -> _Prices:
    """Spare tubes make furnace time cheap, but not the cost of a batch. So `plenty` multiplies both that and c."""
    product = shop.products[j]
    cost_as_time = plenty * settings[BATCH_COST] * product.batch_cost / settings[TYPICAL_WEIGHT]
    demand = max(product.rate * shop.area.mean_process_time, _LEAST_DEMAND)
    return _Prices(
        product.process_time + settings[SETUP] * setup_time(obs, j) + cost_as_time,
        plenty * settings[DELAY] * demand ** settings[DEMAND_POWER] / congestion,
    )


@inline
def _queued_weight(shop: Shop, obs: Observation, settings: np.ndarray, j: int, size: int) -> float:
    total = 0.0
    for i in range(size):
        due = queued_due(obs, j, i) - setup_time(obs, j)
        total += _lot_weight(shop, settings, j, queued_weight(obs, j, i), due)
    return total


@inline
def _lot_weight(shop: Shop, settings: np.ndarray, j: int, weight: float, due: float) -> float:
    """A lot's part of W."""
    mean_time = shop.area.mean_process_time
    if weight > 1:
        weight = weight ** settings[HOT_POWER]
    return atc_weight(shop.products[j], weight, due - settings[DUE_SHIFT] * mean_time, settings[LOOKAHEAD] * mean_time)


@inline
def _rescue_weight(shop: Shop, obs: Observation, settings: np.ndarray, j: int, size: int) -> float:
    """What the lots add to W that can still meet their queue-time limit: the less time is left, the more."""
    product = shop.products[j]
    if product.violation_cost == 0:
        return 0.0
    mean_time = shop.area.mean_process_time
    at_risk = 0.0
    for i in range(size):
        slack = product.max_wait - queued_age(obs, j, i) - setup_time(obs, j)
        if slack >= 0:
            at_risk += math.exp(-slack / (settings[RESCUE_HORIZON] * mean_time))
    return settings[RESCUE] * at_risk * product.violation_cost / mean_time
