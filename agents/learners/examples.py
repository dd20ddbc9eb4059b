"""Training examples: decisions, each labelled with how much worse every action is than the best.

`planner_labels` and `rollout_labels` make them, and `imitation` trains a network on them.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.agents.networks.regret import typical_regret
from furnace_gym.envs.area.scenario import Scenario


class Examples(NamedTuple):
    """Training examples from one scenario, with a row for each decision. Both arrays are float16."""

    features: np.ndarray  # the flat observation
    # What each action costs beyond the best one, in typical costs of a lot; infinity if its cost was not estimated.
    regrets: np.ndarray


def examples_from(scenario: Scenario, features: np.ndarray, costs: np.ndarray, max_regret: float) -> Examples:
    """Turn the actions' costs into regrets of at most `max_regret`, on a scale that all scenarios share."""
    extra_costs = costs - costs.min(axis=1, keepdims=True)
    regrets = np.minimum(extra_costs / typical_regret(scenario), max_regret)
    regrets = np.where(np.isfinite(costs), regrets, np.inf)
    return Examples(features.astype(np.float16, copy=False), regrets.astype(np.float16))
