"""Why the planner acts as it does: what it expects each action to cost."""

from collections.abc import Callable

import numpy as np

from furnace_gym.baselines.planner import playouts, policy
from furnace_gym.baselines.planner.floor import playouts as floor_playouts
from furnace_gym.baselines.planner.floor.settings import MOST_LOTS
from furnace_gym.baselines.planner.futures import MAX_LOTS
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy

# For each of the planner's searches, what gives the actions' costs from the same settings.
_COSTS_BEHIND: dict[object, Callable[..., np.ndarray]] = {
    policy.decide: policy.action_costs,
    playouts.decide: playouts.tried_costs,
    floor_playouts.decide: floor_playouts.floor_action_costs,
}


def planner_prices(player: CompiledPolicy, obs: Observation) -> np.ndarray | None:
    """How much dearer than the best each action is, in the futures of the decision that `player` has just made.

    An action that is not legal, or was not searched, has infinity. A policy that is no planner gives None.
    """
    costs_of = _COSTS_BEHIND.get(player.decide)
    if costs_of is None:
        return None
    if player.decide is floor_playouts.decide and obs.queue.sum() > MOST_LOTS:  # it only followed its rule
        return None
    if player.decide is policy.decide and obs.queue.max() > MAX_LOTS:  # it may not have searched
        return None
    decisions = player.data.memory[0]  # their count seeds the futures
    costs = costs_of(player.shop, obs, player.data.settings, int(decisions))
    return costs - costs.min()
