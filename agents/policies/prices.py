"""What a network estimates each action to cost, if it was trained on such costs.

Imitation and rollouts fit the softmax of the scores to that of minus the regrets, so a difference in score stands for
a difference in regret.
"""

import numpy as np

from furnace_gym.agents.networks.inference import is_shared, rule_out, shared_features, shared_scores
from furnace_gym.agents.networks.regret import typical_regret
from furnace_gym.agents.policies.making import saved_behind
from furnace_gym.agents.run.settings import ALGORITHMS
from furnace_gym.envs.engine.jit import allocating_kernel
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.feature_versions import VERSION_1
from furnace_gym.envs.features import feature_count, write_features
from furnace_gym.envs.floor_features import floor_feature_count, write_floor_features

# The soft targets alone would make this 1, but training also sharpens the scores. `benchmarks/network_prices.py`
# measures it against the planner. It differs between scenarios by a factor of 2 or 3 either way.
REGRET_PER_SCORE = 0.5


def network_prices(player: CompiledPolicy, obs: Observation) -> np.ndarray | None:
    """How much dearer than the best each action seems; infinity if it is ruled out. None if no costs were learned."""
    saved = saved_behind(player)
    if saved is None or not is_shared(saved.weights) or not _learned_costs(saved.origin.recipe):
        return None
    is_version_1 = shared_features(saved.weights) is VERSION_1
    score = _scores if is_version_1 else _scores_2
    scores = score(player.shop, obs, player.data).astype(float)
    if scores.max() == -np.inf:
        return None
    regrets = (scores.max() - scores) * REGRET_PER_SCORE * (saved.origin.temperature or 1.0)
    return regrets * typical_regret(player.scenario)


def _learned_costs(recipe: str) -> bool:
    """The scores of a network that PPO trained last say only what it prefers."""
    if recipe.startswith(ALGORITHMS["imitation-ppo"]):
        return False
    return recipe.startswith((ALGORITHMS["imitation"], ALGORITHMS["rollout"]))


@allocating_kernel
def _scores(shop: Shop, obs: Observation, data: PolicyData) -> np.ndarray:
    features = np.empty(feature_count(len(shop.products)), np.float32)
    write_features(shop, obs, features)
    scores = shared_scores(features, data.settings, data.weights)
    rule_out(shop, obs, scores)
    return scores


@allocating_kernel
def _scores_2(shop: Shop, obs: Observation, data: PolicyData) -> np.ndarray:
    features = np.empty(floor_feature_count(len(shop.products)), np.float32)
    write_floor_features(shop, obs, features)
    scores = shared_scores(features, data.settings, data.weights)
    rule_out(shop, obs, scores)
    return scores
