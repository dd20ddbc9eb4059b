"""The index rule, which is the one to beat on a real floor.

Each product finds its best batch, among the one that is queued and those that its predicted lots would make. With n
lots of total weight W after a delay D, capacity B, process time p and setup s, a batch has the index

    W (n / B)^a / (p + b s + c D)

The products then bid for the offered tube. The highest bidder is loaded if its D is 0; otherwise the tube waits.
`parts/index_settings.py` explains each tuned number, and `benchmarks/attack_floors.py` tries to do better.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.parts.index_batches import Batch, best_batch, congestion_of
from furnace_gym.baselines.parts.index_settings import (
    COVER,
    FILL_POWER,
    HOLD,
    RARITY_POWER,
    READINESS_POWER,
    RIPENESS_POWER,
    SCARCITY_POWER,
    SETUP_IN_BID,
    SOON,
    ladders,
)
from furnace_gym.baselines.parts.other_tubes import OtherTubes, other_tubes
from furnace_gym.baselines.tuning.ladders import with_settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.accessors import expects_lots, setup_time
from furnace_gym.envs.engine.jit import helper, inline, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop

NO_BID = -1.0
_FULL_BATCH_PATIENCE = 0.5  # a full batch waits for a tube that is set up only this share as long as a partial one
_ROUNDING = 1e-9  # of two tubes that were loaded together, one may end exactly a setup after the other
_LEAST_DEMAND = 1e-6  # so that a product without arrivals causes no division by zero


class Bid(NamedTuple):
    """What a product wants of the offered tube, and how much."""

    action: int
    height: float


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Do what the highest bidder wants."""
    congestion = congestion_of(shop, obs, data.settings)
    highest = Bid(WAIT, NO_BID)
    for j in range(len(shop.products)):
        bid = bid_of(shop, obs, data.settings, j, congestion)
        if bid.height > highest.height:
            highest = bid
    return highest.action


@helper
def bid_of(shop: Shop, obs: Observation, settings: np.ndarray, j: int, congestion: float) -> Bid:
    """Product j bids to be loaded, or to have the tube kept for it, unless another tube will serve it as well."""
    capacity = offered_capacity(shop.products, obs, j)
    is_far_off = obs.queue[j] == 0 and obs.forecast[j, 0] > shop.area.mean_process_time
    if capacity == 0 or is_far_off:
        return Bid(WAIT, NO_BID)

    others = other_tubes(shop, obs, j)
    patience = settings[SOON] * (_FULL_BATCH_PATIENCE if obs.queue[j] >= capacity else 1.0)
    if expects_lots(obs) and others.wait_per_setup_saved < patience - _ROUNDING:
        return Bid(WAIT, NO_BID)

    batch = best_batch(shop, obs, settings, j, others.spare, congestion)
    if batch.size == 0:
        return Bid(WAIT, NO_BID)
    if batch.size <= obs.queue[j]:
        return Bid(j + 1, _height(shop, obs, settings, j, batch, others))
    if others.first_ready <= settings[COVER] * batch.delay:
        return Bid(WAIT, NO_BID)
    return Bid(WAIT, _height(shop, obs, settings, j, batch, others))


@inline
def _height(shop: Shop, obs: Observation, settings: np.ndarray, j: int, batch: Batch, others: OtherTubes) -> float:
    """The index with its own b and c, raised for a batch that gains little by waiting or has few tubes to go to."""
    product = shop.products[j]
    fill = batch.size / offered_capacity(shop.products, obs, j)
    time = product.process_time + settings[SETUP_IN_BID] * setup_time(obs, j) + settings[HOLD] * batch.delay
    demand = max(product.rate * shop.area.mean_process_time, _LEAST_DEMAND)
    unreadiness = 1 + min(others.first_ready / shop.area.mean_process_time, 1.0)

    height = batch.weight * _raised(fill, settings[FILL_POWER]) / time
    height *= _raised(batch.ripeness, settings[RIPENESS_POWER])
    height /= _raised(demand, settings[RARITY_POWER])
    height /= _raised(1.0 + others.qualified, settings[SCARCITY_POWER])
    height *= _raised(unreadiness, settings[READINESS_POWER])
    return height


@inline
def _raised(base: float, power: float) -> float:
    """A power. Tuning often leaves it at 0 or 1, and the general case is slow."""
    if power == 0:
        return 1.0
    if power == 1:
        return base
    return base**power


def index(scenario: Scenario, tune: bool = True) -> CompiledPolicy:
    """The index rule, with its numbers tuned or at their defaults."""
    return with_settings("index", scenario, decide, ladders(scenario), tune=tune)
