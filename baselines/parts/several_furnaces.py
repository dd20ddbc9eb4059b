"""Our extension of the look-ahead rules to several furnaces.

With one furnace, a lot that misses a batch waits for its end, T later. With several, it waits until its product next
gets a furnace: sooner when many are free, later when other products want them. So each product applies the rule's
one-product form by itself, with this time in the place of T:

    wait if missed = stretch x T x (1 + queued work)^a / (spare furnaces^b x (its lots in a process time)^c x q^d)

On a real floor, T includes the offered tube's setup, and a partial batch is left to an idle tube that needs none.

`tuning/several_furnaces.py` tunes the numbers, and `benchmarks/attack_rules.py` tries to do better.
"""

from collections.abc import Callable

import numpy as np

from furnace_gym.baselines.parts.common import NEGLIGIBLE_COST, furnace_time, is_push, waiting_cost
from furnace_gym.envs.engine.floor.accessors import (
    expects_lots,
    has_timed_out,
    setup_time,
    tube_capacity,
    tube_free,
    tube_setup,
)
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import inline, overridable, overrides
from furnace_gym.envs.engine.loading import WAIT, wins
from furnace_gym.envs.engine.observation import Observation, offered_capacity, offered_rate, wspt
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.shop import FloorShop, Shop
from furnace_gym.envs.engine.state import NONE

# Positions in the policy's settings. The first is the rule's own; the others are tuned for each scenario.
OPTION = 0  # DBH's lookahead, or whether RHCR counts the serial machine
STRETCH = 1
SPARE_POWER = 2  # b
SOON = 3  # mean process times within which a busy furnace counts as partly spare
WORK_POWER = 4  # a
RARITY_POWER = 5  # c
QUEUE_POWER = 6  # d
FORECAST_MARGIN = 7  # forecast deviations that are added to every prediction, since a lot may come late
KEPT_BACK = 8  # spare furnaces that are kept back for each load that is about to be full

_ABOUT_TO_BE_FULL = 0.3  # mean process times
_MOST_URGENT = 3.0  # past this many times what the rule would put up with, more waiting adds no urgency
_LEAST_SPARE = 0.5  # furnaces
_LEAST_DEMAND = 1e-6  # so that a product without arrivals causes no division by zero

# A rule's one-product form: (products, obs, j, wait_if_missed, margin, option) -> how many more lots of product j to
# wait for. `wait_if_missed` stands for T, and `margin` is a time to add to every prediction.
LotsToWaitFor = Callable[[np.ndarray, Observation, int, float, float, float], int]


@inline
def share_furnaces(shop: Shop, obs: Observation, data: PolicyData, lots_to_wait_for: LotsToWaitFor) -> int:
    """Load a full batch, or else the most urgent product that wants to start.

    A rule that commits has a memory of each product's batch size, which lapses when the furnaces' state changes.
    Such a rule never waits for more lots of a product that has timed out.
    """
    products = shop.products
    settings = data.settings
    committed_sizes = data.memory  # 0 where there is no commitment
    commits = len(committed_sizes) > 0
    if commits and not is_push(obs):
        for j in range(len(committed_sizes)):
            committed_sizes[j] = 0

    action = wspt(products, obs, full_only=expects_lots(obs))
    if action != WAIT:
        return action

    stretch = settings[STRETCH] * _furnace_scarcity(shop, obs, settings)
    mean_cost = _mean_waiting_cost(shop, obs)
    margin = settings[FORECAST_MARGIN] * shop.area.forecast_deviation
    best = NONE
    best_urgency = 0.0
    for j in range(len(products)):
        if not obs.action_mask[j + 1] or _idle_tube_is_set_up(shop, obs, j):
            continue
        queued = obs.queue[j]
        wait_if_missed = _wait_if_missed(products, obs, settings, j, stretch, mean_cost)
        if commits and has_timed_out(obs, j):
            wanted_size = queued
        elif commits and committed_sizes[j] > 0 and obs.forecast[j, 0] < np.inf:
            wanted_size = committed_sizes[j]
        else:
            wanted_size = queued + lots_to_wait_for(products, obs, j, wait_if_missed, margin, settings[OPTION])
        if wanted_size > queued:
            if commits:
                committed_sizes[j] = wanted_size
            continue
        waiting_for_next_lot = (queued + 1) * (obs.forecast[j, 0] + margin)
        urgency = offered_rate(products, obs, j) * min(waiting_for_next_lot, _MOST_URGENT * wait_if_missed)
        if wins(products, j, urgency, best, best_urgency):
            best = j
            best_urgency = urgency
    return WAIT if best == NONE else best + 1


@inline
def _furnace_scarcity(shop: Shop, obs: Observation, settings: np.ndarray) -> float:
    """(1 + queued work)^a / spare furnaces^b: more with much work queued, less with many furnaces free or nearly so."""
    mean_time = shop.area.mean_process_time
    spare = 0.0
    for time in obs.furnace_free:
        spare += max(1 - time / (settings[SOON] * mean_time), 0.0)
    work = 0.0
    for j in range(len(shop.products)):
        product = shop.products[j]
        work += obs.queue[j] * product.process_time / product.capacity
        missing = offered_capacity(shop.products, obs, j) - obs.queue[j]
        if 0 < missing <= obs.forecast.shape[1] and obs.forecast[j, missing - 1] < _ABOUT_TO_BE_FULL * mean_time:
            spare -= settings[KEPT_BACK]
    return (1 + work / mean_time) ** settings[WORK_POWER] / max(spare, _LEAST_SPARE) ** settings[SPARE_POWER]


@inline
def _idle_tube_is_set_up(shop: Shop, obs: Observation, j: int) -> bool:
    """Whether product j needs a setup on the offered tube, and none on another that is idle and could run it."""
    if setup_time(obs, j) == 0:
        return False
    for m in range(len(obs.furnace_free)):
        if tube_free(obs, m) == 0 and tube_capacity(shop, m, j) > 0 and tube_setup(shop, obs, m, j) == 0:
            return True
    return False


@overridable
def _mean_waiting_cost(shop: Shop, obs: Observation) -> float:
    """The mean of `waiting_cost` over visits."""
    return shop.area.mean_holding_cost


@overrides(_mean_waiting_cost)
def _mean_waiting_cost_on_floor(shop: FloorShop, obs: FloorObservation) -> float:
    total = 0.0
    for j in range(len(shop.products)):
        total += shop.products[j].rate * waiting_cost(shop.products, obs, j)
    return max(total / shop.area.visit_rate, NEGLIGIBLE_COST)  # a log of one instant has no rates


@inline
def _wait_if_missed(
    products: np.ndarray, obs: Observation, settings: np.ndarray, j: int, stretch: float, mean_cost: float
) -> float:
    """The time that stands for T. `stretch` holds the factors that are the same for all products."""
    product = products[j]
    demand = product.process_time * product.rate * waiting_cost(products, obs, j) / mean_cost
    demand_factor = max(demand, _LEAST_DEMAND) ** settings[RARITY_POWER]
    queue_factor = obs.queue[j] ** settings[QUEUE_POWER]
    return stretch * furnace_time(products, obs, j) / demand_factor / queue_factor
