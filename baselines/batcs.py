"""BATCS, the batched apparent tardiness cost with setups (Mason, Fowler and Carlyle 2002). It never waits.

It follows the code of the simulator jasima. A batch of n lots that needs the setup s has the index

    (mean w / p) exp(-(least d - t - p)+ / (k1 pbar)) exp(-s / (k2 sbar)) n / B
"""

import math

import numpy as np

from furnace_gym.baselines.parts.atc import atc_weight, lookaheads, mean_time_in_sight
from furnace_gym.baselines.tuning.ladders import Ladder, with_settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.accessors import queued_due, queued_weight, setup_time
from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import wins
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

# Positions in the policy's settings.
_LOOKAHEAD = 0  # k1
_SETUP_SCALE = 1  # k2

_SETUP_SCALES = Ladder(1.0, (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0))


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Load the batch with the greatest index."""
    products = shop.products
    horizon = data.settings[_LOOKAHEAD] * mean_time_in_sight(products, obs)
    setup_scale = data.settings[_SETUP_SCALE] * _mean_setup(obs)

    best = NONE
    greatest = 0.0
    for j in range(len(products)):
        if not obs.action_mask[j + 1]:
            continue
        index = _index_without_setup(products, obs, j, horizon)
        if setup_scale > 0:
            index *= math.exp(-setup_time(obs, j) / setup_scale)
        if wins(products, j, index, best, greatest):
            best = j
            greatest = index
    return best + 1


@inline
def _index_without_setup(products: np.ndarray, obs: Observation, j: int, horizon: float) -> float:
    capacity = offered_capacity(products, obs, j)
    size = min(obs.queue[j], capacity)
    weight = 0.0
    least_due = np.inf
    for i in range(size):
        weight += queued_weight(obs, j, i)
        least_due = min(least_due, queued_due(obs, j, i))
    return atc_weight(products[j], weight / size, least_due, horizon) / products[j].process_time * size / capacity


@inline
def _mean_setup(obs: Observation) -> float:
    """sbar: the mean setup of the batches that may start."""
    batches = 0
    total = 0.0
    for j in range(len(obs.queue)):
        if obs.action_mask[j + 1]:
            batches += 1
            total += setup_time(obs, j)
    return total / batches


def batcs(scenario: Scenario, tune: bool = True) -> CompiledPolicy:
    """BATCS, with k1 and k2 tuned or at their defaults."""
    ladders = [lookaheads(scenario), _SETUP_SCALES.tuned_if(scenario.has_setups)]
    return with_settings("batcs", scenario, decide, ladders, tune=tune)
