"""The `FurnaceFlat-v0` observation: features in [0, 1], free of units, computed from the plain observation.

The vector holds the columns of `AreaColumn`, then those of `ProductColumn` for each product. They use these terms:

- An amount is *squashed* to amount / (amount + typical amount): 0 for none, a half for the typical amount.
- A *tick* is the mean process time over the square root of the number of furnaces.
- The *nearness* of a time is 1 for now, a half for two ticks ahead, and 0 for never.
- The next four ticks are cut into 20 *periods*. A *predicted queue* is a queue's mean length in one of them, if lots
  come as forecast and nothing is loaded.

Saved policies depend on every detail here, even on which sums are in float32.
To change one, add a new version to `feature_versions.py` and keep this one. Version 2 begins with these columns.
"""

from enum import IntEnum

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import call, helper, inline, kernel
from furnace_gym.envs.engine.loading import WAIT, batch_size, load_rate
from furnace_gym.envs.engine.observation import Observation, observation_of
from furnace_gym.envs.engine.shop import FloorShop, Shop
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import EXPONENTIAL

FEATURES_VERSION = 1
AREA_FEATURES = 28
PRODUCT_FEATURES = 47


class AreaColumn(IntEnum):
    """The features of the whole area. One that takes several columns runs up to the next."""

    CAN_WAIT = 0  # 1 if waiting is legal
    FEW_PRODUCTS = 1  # 1 over the square root of the number of products
    FEW_FURNACES = 2  # 1 over the square root of the number of furnaces
    TRAFFIC = 3  # the traffic intensity over the furnaces' availability, at most 1
    FORECAST_ERROR = 4  # the standard deviation of a forecast, squashed
    PROCESS_VARIATION = 5  # the coefficient of variation of a process time
    SERIAL_LOAD = 6  # the share of the time that the serial machine is busy, at most 1
    SERIAL_BACKLOG = 7  # the time that the serial machine needs for the lots at it, squashed
    QUEUED_LOTS = 8  # the lots in all queues, squashed
    QUEUED_WORK = 9  # the furnace time that those lots need in full loads, squashed
    NEXT_ARRIVAL = 10  # the nearness of the next lot of any product, on a scale four times as fine
    IDLE_FURNACES = 11  # their number, squashed
    BUSY_TIME = 12  # the mean share of the next two mean process times for which a furnace is not free
    FURNACES_FREE = 13  # 5 columns: the nearness of the times when the second to sixth furnaces are free
    PREDICTED_QUEUE = 18  # 10 columns: all predicted queues in every second period, weighted by holding cost, squashed


class ProductColumn(IntEnum):
    """The features of one product, counted from its first. "The batch" is what loading it now would start."""

    CAN_LOAD = 0  # 1 if loading it is legal
    BATCH_FILL = 1  # the batch's size over the capacity
    BATCH_IS_FULL = 2  # 1 if the batch is a full load
    LEFT_BEHIND = 3  # the queued lots that do not fit in the batch, squashed
    BATCH_SIZE = 4  # the lots in the batch, squashed
    CAPACITY = 5  # the lots in a full load, squashed
    MIN_BATCH = 6  # the largest size that is too small to load, over the capacity
    PROCESS_TIME = 7  # squashed by the area's mean
    HOLDING_COST = 8  # squashed by the area's mean
    ARRIVAL_RATE = 9  # the lots that come in a mean process time, squashed
    LOAD_RATE = 10  # the holding cost that the batch relieves per unit of furnace time, squashed
    RELATIVE_LOAD_RATE = 11  # that rate over the best of any legal load, at most 1
    SERIAL_WORK = 12  # the time that the serial machine needs for the batch, squashed
    SERIAL_WAIT = 13  # the serial machine's present backlog that is left when the batch ends, squashed
    QUICK_RETURN = 14  # the nearness of the travel time to its next visit, with the mean process time for a tick
    VIOLATION_COST = 15  # the cost of passing its queue-time limit, squashed
    OLDEST_WAIT = 16  # how long its first lot has waited, squashed by that limit; 0 without a violation cost
    NEXT_ARRIVALS = 17  # 6 columns: the nearness of its next six lots
    MIN_BATCH_READY = 23  # the nearness of the lot that completes a minimum batch
    FULL_LOAD_READY = 24  # the nearness of the lot that completes a full load
    SECOND_LOAD_READY = 25  # the nearness of the lot that completes a second full load
    WAITING_DURING_BATCH = 26  # the total wait of its lots that come while the batch runs, squashed
    PREDICTED_QUEUE = 27  # 20 columns: its predicted queue in each period, squashed by the capacity


_FURNACES_SHOWN = 6
_ARRIVALS_SHOWN = 6
_PERIODS = 20
_PERIOD = 0.2  # in ticks
_PERIOD_ENDS = np.arange(1, _PERIODS + 1, dtype=np.float32)  # in periods
_TYPICAL_BATCH = 4.0  # lots
_TYPICAL_IDLE = 2.0  # furnaces
_TINY_RATE = 1e-300  # the best load rate when no load is legal, so that nothing is divided by 0


@inline
def feature_count(products: int) -> int:
    """The length of the flat observation. So product j's features start at `feature_count(j)`."""
    return AREA_FEATURES + products * PRODUCT_FEATURES


def feature_space(products: int) -> spaces.Box:
    """The space of `FurnaceFlat-v0` observations."""
    return spaces.Box(0.0, 1.0, (feature_count(products),), np.float32)


def features_of(shop: Shop, batch: Observation) -> np.ndarray:
    """A new array with the features of each observation of a batch. They show nothing that a real floor adds."""
    # `call` needs the same types every time.
    if isinstance(shop, FloorShop):
        shop = Shop(shop.area, shop.products)
    if isinstance(batch, FloorObservation):
        batch = Observation(*batch[: len(Observation._fields)])
    out = np.empty((len(batch.queue), feature_count(len(shop.products))), np.float32)
    call(_write_batch, shop, batch, out)
    return out


@helper
def write_features(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    """Fill `out` for one observation."""
    _describe_scenario(shop, len(obs.furnace_free), out)
    _describe_state(shop, obs, out)


@kernel
def _write_batch(shop: Shop, batch: Observation, out: np.ndarray) -> None:
    """Fill a row of `out` for each observation. The scenario's columns are worked out once, and copied."""
    for i in range(len(out)):
        if i == 0:
            _describe_scenario(shop, batch.furnace_free.shape[1], out[0])
        else:
            _copy(out[0], out[i])
        _describe_state(shop, observation_of(batch, i), out[i])


@inline
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for k in _indices(source):
        target[k] = source[k]


@inline
def _indices(array: np.ndarray) -> range:
    """A range for which Numba gives a loop vector instructions.

    Its indices are unsigned, so they need no wrapping. Its length is not a constant, so the loop is not unrolled into
    single instructions: with `range(_PERIODS)`, the flat vector env is a fifth slower.
    """
    return range(np.uint64(len(array)))


@inline
def squash(amount: float, typical: float | np.float32) -> float | np.float32:
    """0 for none, a half for the typical amount, and nearly 1 for far more."""
    return amount / (amount + typical)


@inline
def tick_of(shop: Shop, furnaces: int) -> float:
    """The length of a tick."""
    return shop.area.mean_process_time / np.sqrt(furnaces)  # with more furnaces, things happen sooner


@inline
def nearness(time: float, tick: float) -> float:
    """1 for now, a half for two ticks ahead, and 0 for never."""
    return 2 * tick / (2 * tick + time)


@inline
def _describe_scenario(shop: Shop, furnaces: int, out: np.ndarray) -> None:
    """The columns that no state changes. Those that do not apply to the scenario stay 0."""
    area = shop.area
    out[:] = 0
    out[AreaColumn.FEW_PRODUCTS] = 1 / np.sqrt(len(shop.products))
    out[AreaColumn.FEW_FURNACES] = 1 / np.sqrt(furnaces)
    out[AreaColumn.TRAFFIC] = min(area.traffic / area.availability, 1.0)
    out[AreaColumn.FORECAST_ERROR] = squash(area.forecast_deviation, 0.5 * tick_of(shop, furnaces))
    if area.process_distribution == EXPONENTIAL:
        out[AreaColumn.PROCESS_VARIATION] = 1.0
    else:
        out[AreaColumn.PROCESS_VARIATION] = area.process_spread / np.sqrt(3)
    out[AreaColumn.SERIAL_LOAD] = min(area.serial_load, 1.0)
    for j in range(len(shop.products)):
        _describe_product(shop, j, out[feature_count(j) :])


@inline
def _describe_product(shop: Shop, j: int, row: np.ndarray) -> None:
    area = shop.area
    product = shop.products[j]
    row[ProductColumn.CAPACITY] = squash(product.capacity, _TYPICAL_BATCH)
    row[ProductColumn.MIN_BATCH] = (product.min_batch - 1) / product.capacity
    row[ProductColumn.PROCESS_TIME] = squash(product.process_time, area.mean_process_time)
    row[ProductColumn.HOLDING_COST] = squash(product.holding_cost, area.mean_holding_cost)
    row[ProductColumn.ARRIVAL_RATE] = squash(product.rate * area.mean_process_time, 1.0)
    if product.successor != NONE:
        row[ProductColumn.QUICK_RETURN] = nearness(product.travel_time, area.mean_process_time)
    if product.violation_cost > 0:
        typical_cost = area.mean_holding_cost * area.mean_process_time
        row[ProductColumn.VIOLATION_COST] = squash(product.violation_cost, typical_cost)


@inline
def _describe_state(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    """The columns that change from one decision to the next."""
    tick = tick_of(shop, len(obs.furnace_free))
    best_rate = _best_load_rate(shop, obs)
    out[AreaColumn.CAN_WAIT] = obs.action_mask[WAIT]
    _describe_queues(shop, obs, tick, out)
    _describe_furnaces(shop, obs, tick, out)
    for j in range(len(shop.products)):
        row = out[feature_count(j) : feature_count(j + 1)]
        _describe_batch(shop, obs, j, best_rate, row)
        _describe_arrivals(shop, obs, j, tick, row)
        _predict_queue(shop, obs, j, tick, row)
    _sum_and_squash_predicted_queues(shop, out)


@inline
def _best_load_rate(shop: Shop, obs: Observation) -> float:
    best = _TINY_RATE
    for j in range(len(shop.products)):
        if obs.action_mask[j + 1]:
            best = max(best, load_rate(shop.products, j, obs.queue[j]))
    return best


@inline
def _describe_batch(shop: Shop, obs: Observation, j: int, best_rate: float, row: np.ndarray) -> None:
    """What loading product j now would do."""
    area = shop.area
    product = shop.products[j]
    queued = obs.queue[j]
    size = batch_size(product, queued)
    rate = load_rate(shop.products, j, queued)
    row[ProductColumn.CAN_LOAD] = obs.action_mask[j + 1]
    row[ProductColumn.BATCH_FILL] = size / product.capacity
    row[ProductColumn.BATCH_IS_FULL] = size == product.capacity
    row[ProductColumn.LEFT_BEHIND] = squash(queued - size, product.capacity)
    row[ProductColumn.BATCH_SIZE] = squash(size, _TYPICAL_BATCH)
    row[ProductColumn.LOAD_RATE] = squash(rate * area.mean_process_time, area.mean_holding_cost * area.mean_capacity)
    row[ProductColumn.RELATIVE_LOAD_RATE] = min(rate / best_rate, 1.0)
    if product.serial_time > 0:
        backlog_left = max(obs.serial_backlog[0] - product.process_time, 0.0)
        row[ProductColumn.SERIAL_WORK] = squash(size * product.serial_time, area.mean_process_time)
        row[ProductColumn.SERIAL_WAIT] = squash(backlog_left, area.mean_process_time)
    if product.violation_cost > 0:
        row[ProductColumn.OLDEST_WAIT] = squash(obs.oldest[j], product.max_wait)


@inline
def _describe_arrivals(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    """How near product j's next lots are. Columns for lots beyond the forecast stay 0."""
    product = shop.products[j]
    queued = obs.queue[j]
    for k in range(min(_ARRIVALS_SHOWN, obs.forecast.shape[1])):
        row[ProductColumn.NEXT_ARRIVALS + k] = nearness(obs.forecast[j, k], tick)
    row[ProductColumn.MIN_BATCH_READY] = nearness(_arrival_time(obs, j, product.min_batch - queued), tick)
    row[ProductColumn.FULL_LOAD_READY] = nearness(_arrival_time(obs, j, product.capacity - queued), tick)
    row[ProductColumn.SECOND_LOAD_READY] = nearness(_arrival_time(obs, j, 2 * product.capacity - queued), tick)


@inline
def _arrival_time(obs: Observation, j: int, count: int) -> float:
    """When `count` more lots of product j are predicted to have come: now for none, and never beyond the forecast."""
    if count <= 0:
        return 0.0
    if count > obs.forecast.shape[1]:
        return np.inf
    return obs.forecast[j, count - 1]


@inline
def _predict_queue(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    """Write the waiting during product j's batch, and its predicted queue in lots, which is yet to be squashed."""
    product = shop.products[j]
    predicted = row[ProductColumn.PREDICTED_QUEUE :]
    for k in _indices(predicted):
        predicted[k] = obs.queue[j]
    waiting = 0.0
    reach = max(_PERIODS * _PERIOD * tick, product.process_time)
    for i in _indices(obs.forecast[j]):
        arrival = obs.forecast[j, i]
        if arrival >= reach:
            break
        waiting += max(product.process_time - arrival, 0.0)
        _add_lot(predicted, np.float32(arrival / (_PERIOD * tick)))
    row[ProductColumn.WAITING_DURING_BATCH] = squash(waiting, 2 * product.process_time)


@inline
def _add_lot(predicted: np.ndarray, arrival: np.float32) -> None:
    """Add to each period the share of it for which a lot is there. `arrival` is in periods from now."""
    for k in _indices(predicted):
        waited = max(_PERIOD_ENDS[k] - arrival, np.float32(0))
        predicted[k] += min(waited, np.float32(1))


@inline
def _sum_and_squash_predicted_queues(shop: Shop, out: np.ndarray) -> None:
    """Add up the products' predicted queues for the area, and then squash them all."""
    total = out[AreaColumn.PREDICTED_QUEUE : AREA_FEATURES]
    total[:] = 0
    for j in range(len(shop.products)):
        product = shop.products[j]
        row = out[feature_count(j) : feature_count(j + 1)]
        predicted = row[ProductColumn.PREDICTED_QUEUE :]
        weight = np.float32(product.holding_cost / shop.area.mean_holding_cost)
        for k in range(_PERIODS // 2):
            total[k] += weight * predicted[2 * k + 1]
        for k in _indices(predicted):
            predicted[k] = squash(predicted[k], np.float32(product.capacity))
    for k in _indices(total):
        total[k] = squash(total[k], 2 * shop.area.mean_capacity)


@inline
def _describe_queues(shop: Shop, obs: Observation, tick: float, out: np.ndarray) -> None:
    """The queues of all products together, and that of the serial machine."""
    area = shop.area
    queued = 0
    work = 0.0
    next_arrival = np.inf
    for j in range(len(shop.products)):
        queued += obs.queue[j]
        work += obs.queue[j] * shop.products[j].process_time / shop.products[j].capacity
        next_arrival = min(next_arrival, obs.forecast[j, 0])
    out[AreaColumn.SERIAL_BACKLOG] = squash(obs.serial_backlog[0], 2 * area.mean_process_time)
    out[AreaColumn.QUEUED_LOTS] = squash(queued, 2 * area.mean_capacity)
    out[AreaColumn.QUEUED_WORK] = squash(work, len(obs.furnace_free) * area.mean_process_time)
    out[AreaColumn.NEXT_ARRIVAL] = nearness(4 * next_arrival, tick)


@inline
def _describe_furnaces(shop: Shop, obs: Observation, tick: float, out: np.ndarray) -> None:
    furnaces = len(obs.furnace_free)
    window = 2 * shop.area.mean_process_time
    idle = 0
    busy_time = 0.0
    for free_in in obs.furnace_free:
        if free_in == 0:
            idle += 1
        busy_time += min(free_in, window)
    out[AreaColumn.IDLE_FURNACES] = squash(idle, _TYPICAL_IDLE)
    out[AreaColumn.BUSY_TIME] = busy_time / (window * furnaces)
    for m in range(1, min(furnaces, _FURNACES_SHOWN)):  # at a decision, the first is free
        out[AreaColumn.FURNACES_FREE + m - 1] = nearness(obs.furnace_free[m], tick)
