"""MBS, the minimum batch size rule (Neuts 1967; Deb and Serfozo 1973). It ignores the forecast."""

from collections.abc import Sequence

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.loading import WAIT, load_rate, wins
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

LONGEST, WSPT, OLDEST = range(3)  # which product goes first


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Load a product whose queue has reached its threshold."""
    products = shop.products
    choice, reserve, thresholds = data.settings[0], int(data.settings[1]), data.settings[2:]
    lapsed = not obs.action_mask[WAIT] or (reserve < len(obs.furnace_free) and obs.furnace_free[reserve] == 0)
    best, best_score = NONE, 0.0
    for j in range(len(products)):
        if obs.action_mask[j + 1] and (lapsed or obs.queue[j] >= min(thresholds[j], products[j].capacity)):
            score = load_rate(products, j, obs.queue[j]) if choice == WSPT else products[j].holding_cost * obs.queue[j]
            score = obs.oldest[j] if choice == OLDEST else score
            if wins(products, j, score, best, best_score):
                best, best_score = j, score
    return best + 1


def mbs(
    scenario: Scenario, threshold: int | Sequence[int], by_wspt: int = False, reserve: int | None = None
) -> CompiledPolicy:
    """MBS with one threshold, or one for each product.

    Args:
        by_wspt: choose the least process time per lot instead of the longest queue. OLDEST chooses the longest wait.
        reserve: our extension to several furnaces. Thresholds lapse while more than this many are idle.
    """
    thresholds = np.broadcast_to(threshold, len(scenario.products))
    return CompiledPolicy(scenario, decide, [by_wspt, reserve or scenario.furnaces, *thresholds])
