"""What furnace time costs after the horizon, where setups and part-empty batches still delay the lots behind them.

Without this price, playouts in heavy traffic favour small, short batches, and the queues run away. Tubes that share
their work form a pool. A pool's time is the dearer, the busier it is and the more lots wait for it.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.planner.constants import FloorTuning
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.tubes import bottleneck
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import Record, allocating_kernel, inline
from furnace_gym.envs.engine.shop import FloorShop


class Pools(NamedTuple):
    """The pools, the busiest first. The last has the tubes and products without work.

    The indices of pools are stored as floats, since they travel in the array of settings.
    """

    of_tube: np.ndarray
    of_product: np.ndarray
    pressure: np.ndarray  # of each pool. Times the cost rate of the pool's queues, it is the price of a tube's time


class TimePrices(NamedTuple):
    """The cost of a unit of time."""

    of_tube: np.ndarray
    of_product: np.ndarray  # on the tubes that would usually run it


def find_pools(scenario: Scenario, tuning: FloorTuning) -> Pools:
    """Take away the bottleneck with its products, and then that of the rest, and so on."""
    work = scenario.visit_rates * scenario.column("process_time")
    counts = np.array([each.count for each in scenario.tube_types])
    capacities = scenario.capacities().copy()
    spare_pool = len(work)
    of_type = np.full(len(counts), spare_pool)
    of_product = np.full(len(work), spare_pool)
    pressure = np.zeros(spare_pool + 1)
    for pool in range(spare_pool):
        load, products = bottleneck(work, capacities, counts)
        if not products:
            break
        in_pool = capacities[:, products].any(axis=1)
        of_type[in_pool] = pool
        of_product[list(products)] = pool
        utilisation = min(load / scenario.availability, 1)
        pressure[pool] = tuning.waste * utilisation**tuning.load_power / counts[in_pool].sum()
        capacities[in_pool] = 0
    return Pools(np.repeat(of_type, counts), of_product, pressure)


@allocating_kernel
def time_prices(shop: FloorShop, obs: FloorObservation, pools: Pools) -> TimePrices:
    """The prices with the queues as they are now."""
    by_pool = np.zeros(len(pools.pressure))
    for j in range(len(shop.products)):
        pool = int(pools.of_product[j])
        by_pool[pool] += pools.pressure[pool] * _queue_cost_rate(shop.products[j], obs, j)
    of_tube = np.empty(len(pools.of_tube))
    for m in range(len(of_tube)):
        of_tube[m] = by_pool[int(pools.of_tube[m])]
    of_product = np.empty(len(pools.of_product))
    for j in range(len(of_product)):
        of_product[j] = by_pool[int(pools.of_product[j])]
    return TimePrices(of_tube, of_product)


@inline
def _queue_cost_rate(product: Record, obs: FloorObservation, j: int) -> float:
    """What it costs to delay product j's queue. Its lots are late as often as those that are shown."""
    shown = min(obs.queue[j], obs.queue_due.shape[1])
    late_share = 0.0
    for i in range(shown):
        if obs.queue_due[j, i] < product.time_to_exit:
            late_share += 1 / shown
    return obs.total_weight[j] * (product.holding_cost + late_share * product.visit_tardiness_cost)


@inline
def lost_time_cost(products: np.ndarray, obs: FloorObservation, prices: TimePrices, j: int) -> float:
    """For a load of product j: the price of the time that it takes, less that of the work which it gets done."""
    process_time = products[j].process_time
    fill = min(obs.queue[j] / max(obs.capacity[j], 1), 1.0)
    taken = prices.of_tube[obs.offered[0]] * (obs.setup[j] + process_time)
    return taken - prices.of_product[j] * fill * process_time
