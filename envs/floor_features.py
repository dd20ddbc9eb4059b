"""Version 2 of the features, the `FurnaceFlat-v1` observation. `floor_columns.py` says what each column means.

It serves plain areas, furnace groups of a fab and real floors alike. Saved policies depend on every detail here.
"""

import math

import numpy as np

from furnace_gym.envs.engine.floor.accessors import (
    coming_due,
    coming_weight,
    expects_lots,
    has_timed_out,
    queued_due,
    queued_weight,
    setup_time,
    total_weight,
)
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import Record, allocating_kernel, call, helper, inline, kernel
from furnace_gym.envs.engine.observation import Observation, observation_of, offered_capacity
from furnace_gym.envs.engine.shop import AREA, FloorShop, Shop
from furnace_gym.envs.features import (
    AREA_FEATURES,
    PRODUCT_FEATURES,
    feature_count,
    nearness,
    squash,
    tick_of,
    write_features,
)
from furnace_gym.envs.floor_columns import (
    FLOOR_AREA_FEATURES,
    FLOOR_PRODUCT_FEATURES,
    FloorAreaColumn,
    FloorProductColumn,
)
from furnace_gym.envs.tube_features import describe_tube, describe_tubes_for

_COST_RATES_SHOWN = 3
_WINDOWS = (0.5, 1.0, 2.0, 4.0)  # of COMING_COST_RATE, in ticks
_SHORT_SLACK = 4  # how many times slack counts in the second column of URGENT_WEIGHT


@inline
def floor_feature_count(products: int) -> int:
    """The length of the flat observation. So product j's features start at `floor_feature_count(j)`."""
    return FLOOR_AREA_FEATURES + products * FLOOR_PRODUCT_FEATURES


def floor_features_of(shop: Shop, batch: Observation) -> np.ndarray:
    """A new array with the features of each observation of a batch. A `FloorShop` needs a `FloorObservation`."""
    if isinstance(batch, FloorObservation) and not isinstance(shop, FloorShop):
        batch = Observation(*batch[: len(Observation._fields)])
    if isinstance(shop, FloorShop) and not isinstance(batch, FloorObservation):
        raise ValueError("the features of a real floor need the keys of Furnace-v2")
    out = np.empty((len(batch.queue), floor_feature_count(len(shop.products))), np.float32)
    call(_write_batch, shop, batch, out)
    return out


@kernel
def _write_batch(shop: Shop, batch: Observation, out: np.ndarray) -> None:
    for i in range(len(out)):
        write_floor_features(shop, observation_of(batch, i), out[i])


@allocating_kernel
def write_floor_features(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    """Fill `out` for one observation."""
    areas = np.empty(1, AREA)
    products = np.empty_like(shop.products)
    version_1 = np.empty(feature_count(len(products)), np.float32)
    _write_version_1(shop, obs, areas, products, version_1)
    _spread(version_1, len(products), out)
    _write_added_columns(shop, obs, out)


@helper
def _write_version_1(shop: Shop, obs: Observation, areas: np.ndarray, products: np.ndarray, out: np.ndarray) -> None:
    """Fill `areas` and `products` with the plain area that the offered tube sees, and `out` with its features."""
    areas[0] = shop.area
    areas[0].mean_holding_cost = shop.area.late_lot_cost
    for j in range(len(products)):
        products[j] = shop.products[j]
        product = products[j]
        product.capacity = _capacity(shop, obs, j)
        product.min_batch = 1 if has_timed_out(obs, j) else min(product.min_batch, product.capacity)
        product.process_time += setup_time(obs, j)
        product.holding_cost = _mean_cost_rate(shop, obs, j)
    write_features(Shop(areas[0], products), obs, out)


@helper
def _spread(version_1: np.ndarray, products: int, out: np.ndarray) -> None:
    """Put version 1's columns first in each block, and 0 in the others."""
    out[:] = 0
    for k in range(AREA_FEATURES):
        out[k] = version_1[k]
    for j in range(products):
        source = version_1[feature_count(j) :]
        target = out[floor_feature_count(j) :]
        for k in range(PRODUCT_FEATURES):
            target[k] = source[k]


@helper
def _write_added_columns(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    """Those that do not apply stay 0."""
    area = shop.area
    tick = tick_of(shop, len(obs.furnace_free))
    weight = 0.0
    for j in range(len(shop.products)):
        row = out[floor_feature_count(j) : floor_feature_count(j + 1)]
        describe_tubes_for(shop, obs, j, tick, row)
        _describe_weights(shop, obs, j, row)
        _describe_due_dates(shop, obs, j, tick, row)
        _describe_coming_lots(shop, obs, j, tick, row)
        _describe_delay(shop, obs, j, row)
        _describe_timeout(shop, obs, j, tick, row)
        _describe_batch_cost(shop, obs, j, row)
        weight += total_weight(obs, j)
    describe_tube(shop, obs, out)
    out[FloorAreaColumn.FORECASTS_REVISED] = area.forecast_reach > 0
    out[FloorAreaColumn.DRAINING] = not expects_lots(obs)
    out[FloorAreaColumn.QUEUED_WEIGHT] = squash(weight, 2 * area.mean_capacity * area.mean_weight)


@inline
def _capacity(shop: Shop, obs: Observation, j: int) -> int:
    """The offered tube's, or the product's own if that tube cannot run it."""
    offered = offered_capacity(shop.products, obs, j)
    return offered if offered > 0 else shop.products[j].capacity


@inline
def _batch_size(shop: Shop, obs: Observation, j: int) -> int:
    return min(obs.queue[j], _capacity(shop, obs, j))


@inline
def _urgency(product: Record, due: float, horizon: float) -> float:
    slack = max(due - product.time_to_exit, 0.0)
    return math.exp(-slack / horizon)


@inline
def _cost_rate(shop: Shop, j: int, weight: float, due: float) -> float:
    """That of one lot of product j."""
    product = shop.products[j]
    cost = product.holding_cost
    if product.visit_tardiness_cost > 0:
        cost += product.visit_tardiness_cost * _urgency(product, due, shop.area.mean_process_time)
    return weight * cost


@helper
def _batch_cost_rate(shop: Shop, obs: Observation, j: int) -> float:
    total = 0.0
    for i in range(_batch_size(shop, obs, j)):
        total += _cost_rate(shop, j, queued_weight(obs, j, i), queued_due(obs, j, i))
    return total


@inline
def _mean_cost_rate(shop: Shop, obs: Observation, j: int) -> float:
    """That of the batch's lots, or without any, of a lot of the mean weight that has time."""
    size = _batch_size(shop, obs, j)
    if size == 0:
        return shop.area.mean_weight * shop.products[j].holding_cost
    return _batch_cost_rate(shop, obs, j) / size


@inline
def _describe_weights(shop: Shop, obs: Observation, j: int, row: np.ndarray) -> None:
    area = shop.area
    weight = 0.0
    heaviest = 0.0
    for i in range(_batch_size(shop, obs, j)):
        weight += queued_weight(obs, j, i)
        heaviest = max(heaviest, queued_weight(obs, j, i))
    left_behind = max(total_weight(obs, j) - weight, 0.0)
    full_load = area.mean_capacity * area.mean_weight
    row[FloorProductColumn.BATCH_WEIGHT] = squash(weight, full_load)
    row[FloorProductColumn.HEAVIEST_LOT] = squash(heaviest, 2 * area.mean_weight)
    row[FloorProductColumn.WEIGHT_LEFT_BEHIND] = squash(left_behind, full_load)
    cost_rate = _batch_cost_rate(shop, obs, j)
    row[FloorProductColumn.BATCH_COST_RATE] = squash(cost_rate, area.mean_capacity * area.late_lot_cost)


@inline
def _describe_due_dates(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    """Due dates show only where tardiness costs."""
    area = shop.area
    product = shop.products[j]
    if product.visit_tardiness_cost == 0:
        return
    least_slack = np.inf
    late = 0.0
    urgent = 0.0
    very_urgent = 0.0
    for i in range(_batch_size(shop, obs, j)):
        weight = queued_weight(obs, j, i)
        due = queued_due(obs, j, i)
        slack = due - product.time_to_exit
        least_slack = min(least_slack, slack)
        if slack < setup_time(obs, j):
            late += weight
        urgency = _urgency(product, due, area.mean_process_time)
        urgent += weight * urgency
        very_urgent += weight * urgency**_SHORT_SLACK
    typical = 2 * area.mean_weight
    row[FloorProductColumn.TARDINESS_COST] = squash(area.mean_weight * product.visit_tardiness_cost, area.late_lot_cost)
    row[FloorProductColumn.LEAST_SLACK] = nearness(max(least_slack, 0.0), tick)
    row[FloorProductColumn.LATE_WEIGHT] = squash(late, typical)
    row[FloorProductColumn.URGENT_WEIGHT] = squash(urgent, typical)
    row[FloorProductColumn.URGENT_WEIGHT + 1] = squash(very_urgent, typical)


@inline
def _describe_coming_lots(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    area = shop.area
    added = row[FloorProductColumn.COMING_COST_RATE :]  # in cost rates of a late lot, until they are squashed
    for i in range(obs.forecast.shape[1]):
        arrival = obs.forecast[j, i]
        if arrival == np.inf or (i >= _COST_RATES_SHOWN and arrival >= _WINDOWS[-1] * tick):
            break
        cost_rate = _cost_rate(shop, j, coming_weight(obs, j, i), coming_due(obs, j, i)) / area.late_lot_cost
        if i < _COST_RATES_SHOWN:
            row[FloorProductColumn.NEXT_COST_RATES + i] = squash(cost_rate, 1.0)
        for k in range(len(_WINDOWS)):
            added[k] += cost_rate * max(1 - arrival / (_WINDOWS[k] * tick), 0.0)
    for k in range(len(_WINDOWS)):
        added[k] = squash(added[k], 2.0)

    for i in range(obs.forecast.shape[1]):
        if obs.forecast[j, i] < np.inf and coming_weight(obs, j, i) > area.mean_weight:
            row[FloorProductColumn.HEAVY_ARRIVAL] = nearness(obs.forecast[j, i], tick)
            row[FloorProductColumn.HEAVY_ARRIVAL_WEIGHT] = squash(coming_weight(obs, j, i), 2 * area.mean_weight)
            break


@inline
def _describe_delay(shop: Shop, obs: Observation, j: int, row: np.ndarray) -> None:
    area = shop.area
    room = _capacity(shop, obs, j) - _batch_size(shop, obs, j)
    furnace_time = shop.products[j].process_time + setup_time(obs, j)
    cost_rate = _batch_cost_rate(shop, obs, j)
    best = 0.0
    for i in range(min(room, obs.forecast.shape[1])):
        cost_rate += _cost_rate(shop, j, coming_weight(obs, j, i), coming_due(obs, j, i))
        best = max(best, cost_rate / (furnace_time + obs.forecast[j, i]))
    typical = area.mean_capacity * area.late_lot_cost / area.mean_process_time
    row[FloorProductColumn.DELAYED_LOAD_RATE] = squash(best, typical)


@inline
def _describe_timeout(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    if obs.queue[j] > 0:
        time_left = max(shop.products[j].timeout - obs.oldest[j], 0.0)
        row[FloorProductColumn.TIMEOUT] = nearness(time_left, tick)
        row[FloorProductColumn.TIMED_OUT] = has_timed_out(obs, j)


@inline
def _describe_batch_cost(shop: Shop, obs: Observation, j: int, row: np.ndarray) -> None:
    product = shop.products[j]
    typical = shop.area.late_lot_cost * shop.area.mean_process_time
    empty_share = 1 - _batch_size(shop, obs, j) / product.capacity
    row[FloorProductColumn.BATCH_COST] = squash(product.batch_cost, typical)
    row[FloorProductColumn.UNUSED_BATCH_COST] = squash(empty_share * product.batch_cost, typical)
