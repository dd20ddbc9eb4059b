"""BATC-II, the batched apparent tardiness cost (Mönch, Balasubramanian, Fowler and Pfund 2005).

It follows the code of Medeiros, Subramanian and Queiroga (2024). Lots that are ready within pbar / 2 are candidates.
A batch of n of them, whose last is ready at R, has the index

    (n / B) x the sum of (w / p) exp(-(d - p - t + (R - t)+)+ / (k pbar))
"""

import numpy as np

from furnace_gym.baselines.parts.atc import atc_weight, lookaheads, mean_time_in_sight
from furnace_gym.baselines.parts.common import start_time
from furnace_gym.baselines.tuning.ladders import with_settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.accessors import coming_due, coming_weight, expects_lots, queued_due, queued_weight
from furnace_gym.envs.engine.jit import helper, inline, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop

_LOOKAHEAD = 0  # the position of k in the policy's settings
_WINDOW = 0.5  # in pbar


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Load the batch with the greatest index if all its lots are there; otherwise wait."""
    products = shop.products
    mean_time = mean_time_in_sight(products, obs)
    horizon = data.settings[_LOOKAHEAD] * mean_time
    most_further_lots = obs.forecast.shape[1] if expects_lots(obs) else 0

    action = WAIT
    greatest = -np.inf
    for j in range(len(products)):
        capacity = offered_capacity(products, obs, j)
        if capacity == 0:
            continue
        for further_lots in range(most_further_lots + 1):
            if start_time(obs, j, further_lots) > _WINDOW * mean_time:
                break
            if further_lots == 0:
                may_start = obs.action_mask[j + 1] != 0
            else:
                may_start = obs.queue[j] + further_lots >= min(products[j].min_batch, capacity)
            if not may_start:
                continue
            index = batch_index(products, obs, j, further_lots, horizon, data.memory)
            if index > greatest:
                greatest = index
                action = j + 1 if further_lots == 0 else WAIT
    return action


@helper
def batch_index(
    products: np.ndarray, obs: Observation, j: int, further_lots: int, horizon: float, work_space: np.ndarray
) -> float:
    """The index of the B best of product j's queued lots and so many predicted ones. `horizon` is k pbar."""
    product = products[j]
    capacity = offered_capacity(products, obs, j)
    ready = start_time(obs, j, further_lots)
    queued = min(obs.queue[j], capacity)  # the simulator would load these, whatever this rule's k
    size = min(queued + further_lots, capacity)

    weights = work_space[:size]
    for i in range(size):
        weights[i] = 0.0
    for i in range(queued):
        weights[i] = atc_weight(product, queued_weight(obs, j, i), queued_due(obs, j, i) + ready, horizon)
    for i in range(further_lots):
        _replace_least(weights, atc_weight(product, coming_weight(obs, j, i), coming_due(obs, j, i) + ready, horizon))

    total = 0.0
    for weight in weights:
        total += weight
    return size / capacity * total / product.process_time


@inline
def _replace_least(weights: np.ndarray, weight: float) -> None:
    """Let a lot take the place of the batch's least, if it weighs more."""
    least = 0
    for i in range(len(weights)):
        if weights[i] < weights[least]:
            least = i
    weights[least] = max(weights[least], weight)


def batc(scenario: Scenario, tune: bool = True) -> CompiledPolicy:
    """BATC-II, with k tuned or at its default."""
    largest_batch = int(scenario.column("capacity").max())
    return with_settings("batc", scenario, decide, [lookaheads(scenario)], memory=largest_batch, tune=tune)
