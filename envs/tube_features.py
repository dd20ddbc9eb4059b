"""The columns of version 2 of the features that describe the tubes and their setups. See `floor_columns.py`."""

import numpy as np

from furnace_gym.envs.engine.floor.accessors import offered_tube, setup_time, tube_capacity, tube_free, tube_setup
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import helper, inline, overridable, overrides
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.shop import FloorShop, Shop
from furnace_gym.envs.features import nearness, squash
from furnace_gym.envs.floor_columns import FloorAreaColumn, FloorProductColumn

_TYPICAL_SETUP = 0.25  # in mean process times


@helper
def describe_tube(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    """Fill in the area's columns about the offered tube."""
    products = 0
    size = 0.0
    traffic = 0.0
    setup = 0.0
    for j in range(len(shop.products)):
        product = shop.products[j]
        capacity = offered_capacity(shop.products, obs, j)
        if capacity > 0:
            products += 1
            size += capacity / product.capacity
            traffic += product.rate * product.process_time / (capacity * max(_tubes_that_run(shop, obs, j), 1))
            setup += product.rate * setup_time(obs, j)
    out[FloorAreaColumn.TUBE_SIZE] = size / max(products, 1)
    out[FloorAreaColumn.TUBE_FLEXIBILITY] = products / len(shop.products)
    out[FloorAreaColumn.TUBE_TRAFFIC] = min(traffic, 1.0)
    out[FloorAreaColumn.MEAN_SETUP] = _squash_setup(shop, setup / shop.area.visit_rate)
    _count_idle_tubes(shop, obs, out)


@helper
def describe_tubes_for(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    """Fill in product j's columns about the offered tube and the others."""
    capacity = offered_capacity(shop.products, obs, j)
    tubes = _tubes_that_run(shop, obs, j)
    if tubes > 0:
        row[FloorProductColumn.FEW_TUBES] = 1 / tubes
    if capacity > 0:
        row[FloorProductColumn.TUBE_SIZE] = capacity / shop.products[j].capacity
        row[FloorProductColumn.SETUP] = _squash_setup(shop, setup_time(obs, j))
        row[FloorProductColumn.NO_SETUP] = setup_time(obs, j) == 0
        _describe_family(shop, obs, j, row)
    _describe_earliest_starts(shop, obs, j, tick, row)
    _describe_better_tubes(shop, obs, j, tick, row)


@inline
def _squash_setup(shop: Shop, setup: float) -> float | np.float32:
    return squash(setup, _TYPICAL_SETUP * shop.area.mean_process_time)


@inline
def _tubes_that_run(shop: Shop, obs: Observation, j: int) -> int:
    tubes = 0
    for m in range(len(obs.furnace_free)):
        if tube_capacity(shop, m, j) > 0:
            tubes += 1
    return tubes


@inline
def _is_alternative(shop: Shop, obs: Observation, m: int, j: int) -> bool:
    """Whether tube m is another than the offered one, and runs product j."""
    return m != offered_tube(obs) and tube_capacity(shop, m, j) > 0


@overridable
def _is_offered_later(shop: Shop, obs: Observation, m: int) -> bool:
    """Whether tube m is idle, differs from the offered one, and comes after it in the order of offers."""
    return False


@overrides(_is_offered_later)
def _is_offered_later_on_floor(shop: FloorShop, obs: FloorObservation, m: int) -> bool:
    offered = obs.offered[0]
    if obs.tube_free[m] > 0:
        return False
    if shop.tube_kinds[m] == shop.tube_kinds[offered]:
        return m > offered and obs.tube_family[m] != obs.tube_family[offered]
    return shop.tube_kinds[m] > shop.tube_kinds[offered]


@inline
def _count_idle_tubes(shop: Shop, obs: Observation, out: np.ndarray) -> None:
    idle = 0
    later = 0
    for m in range(len(obs.furnace_free)):
        if m != offered_tube(obs) and tube_free(obs, m) == 0:
            idle += 1
        if _is_offered_later(shop, obs, m):
            later += 1
    out[FloorAreaColumn.OTHER_TUBES_IDLE] = squash(idle, 1.0)
    out[FloorAreaColumn.LATER_OFFERS] = squash(later, 1.0)


@overridable
def _describe_family(shop: Shop, obs: Observation, j: int, row: np.ndarray) -> None:
    """What could follow a batch of product j in the offered tube. Without setups, these columns stay 0."""


@overrides(_describe_family)
def _describe_family_on_floor(shop: FloorShop, obs: FloorObservation, j: int, row: np.ndarray) -> None:
    if not shop.area.has_setups:
        return
    batch_ends = obs.setup[j] + shop.products[j].process_time
    mean_setup = 0.0
    queued = 0
    coming = 0
    for other in range(len(shop.products)):
        if obs.capacity[other] == 0:
            continue
        setup = shop.setups[shop.products[j].family, other]
        mean_setup += setup * shop.products[other].rate / shop.area.visit_rate
        if setup == 0:
            coming += _lots_coming_by(obs, other, batch_ends)
            if other != j:
                queued += obs.queue[other]
    row[FloorProductColumn.SETUP_AFTER] = _squash_setup(shop, mean_setup)
    row[FloorProductColumn.FAMILY_QUEUED] = squash(queued, shop.area.mean_capacity)
    row[FloorProductColumn.FAMILY_COMING] = squash(coming, shop.area.mean_capacity)


@inline
def _lots_coming_by(obs: Observation, j: int, time: float) -> int:
    lots = 0
    while lots < obs.forecast.shape[1] and obs.forecast[j, lots] <= time:
        lots += 1
    return lots


@inline
def _describe_earliest_starts(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    """The two other tubes that could start product j first."""
    first = np.inf
    second = np.inf
    for m in range(len(obs.furnace_free)):
        if not _is_alternative(shop, obs, m, j):
            continue
        setup = tube_setup(shop, obs, m, j)
        start = tube_free(obs, m) + setup
        second = min(second, max(first, start))
        if start < first:
            first = start
            row[FloorProductColumn.OTHER_TUBE_SETUP] = _squash_setup(shop, setup)
            row[FloorProductColumn.OTHER_TUBE_SIZE] = tube_capacity(shop, m, j) / shop.products[j].capacity
    row[FloorProductColumn.OTHER_TUBE_START] = nearness(first, tick)
    row[FloorProductColumn.THIRD_TUBE_START] = nearness(second, tick)


@inline
def _describe_better_tubes(shop: Shop, obs: Observation, j: int, tick: float, row: np.ndarray) -> None:
    """The other tubes to which product j might be left: those that are set up, larger, or offered next."""
    set_up = 0
    set_up_free = np.inf
    larger_start = np.inf
    later_start = np.inf
    for m in range(len(obs.furnace_free)):
        if not _is_alternative(shop, obs, m, j):
            continue
        setup = tube_setup(shop, obs, m, j)
        if setup == 0:
            set_up += 1
            set_up_free = min(set_up_free, tube_free(obs, m))
        if tube_capacity(shop, m, j) > offered_capacity(shop.products, obs, j):
            larger_start = min(larger_start, tube_free(obs, m) + setup)
        if _is_offered_later(shop, obs, m):
            later_start = min(later_start, setup)
    row[FloorProductColumn.SET_UP_TUBES] = squash(set_up, 1.0)
    row[FloorProductColumn.SET_UP_TUBE_FREE] = nearness(set_up_free, tick)
    row[FloorProductColumn.LARGER_TUBE_START] = nearness(larger_start, tick)
    row[FloorProductColumn.LATER_OFFER_START] = nearness(later_start, tick)
