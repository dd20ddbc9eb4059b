"""The unit in which networks learn regrets, so that all scenarios share one scale."""

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.reward import typical_cost_rate


def typical_regret(scenario: Scenario) -> float:
    """A wrong choice costs about one lot's wait, but that grows more slowly once waits exceed a process time."""
    area = build_shop(scenario).area
    cost_of_a_wait = typical_cost_rate(scenario) / area["visit_rate"]
    cost_of_a_process_time = area["mean_process_time"] * area["late_lot_cost"]
    return min(cost_of_a_wait, np.sqrt(cost_of_a_wait * cost_of_a_process_time))
