"""How many steps a run takes unless it is told: a minute or two's worth on two cores.

The time of a step is estimated from the scenario, never measured, so that runs are repeatable. The numbers in the
estimates are rough fits to timed runs. They set only how long a default run is, and need not be exact.
"""

import numpy as np

from furnace_gym.agents.learners.planner_labels import beam_settings
from furnace_gym.agents.learners.rollout_labels import rollout_horizon
from furnace_gym.agents.run.settings import Imitation
from furnace_gym.baselines.planner.constants import FLOOR_TUNED
from furnace_gym.baselines.planner.floor.settings import MOST_LOTS
from furnace_gym.baselines.planner.futures import MAX_LOTS
from furnace_gym.baselines.planner.playouts import playout_horizon
from furnace_gym.baselines.planner.policy import HORIZON
from furnace_gym.envs.area.scenario import Scenario

_MICROSECONDS = 9e7  # of one core, that a run learns for
_FLOOR_EFFORT = 1.6  # times as long on a real floor, whose labels are dearer and noisier
_FLOOR_ROLLOUT_WORK = 2.2  # times the work of a rollout in a plain area, for its offers and its features


def default_steps(algo: str, scenario: Scenario) -> int:
    """The steps of an algorithm on a scenario, in whole thousands."""
    if algo == "imitation" and scenario.is_floor:
        steps = min(_FLOOR_EFFORT * _MICROSECONDS / _floor_label_time(scenario), 8e5)
    elif algo == "imitation":
        steps = min(_MICROSECONDS / _planner_label_time(scenario), 8e5)
    elif algo == "rollout" and scenario.is_floor:
        steps = min(_FLOOR_EFFORT * _MICROSECONDS / (_FLOOR_ROLLOUT_WORK * _rollout_label_time(scenario)), 5e5)
    elif algo == "rollout":
        steps = min(1.2 * _MICROSECONDS / _rollout_label_time(scenario), 5e5)
    else:
        steps = _reinforcement_steps(algo, scenario)
    return int(round(steps, -3))


def _planner_label_time(scenario: Scenario) -> float:
    """In microseconds. It grows with the lots that a plan covers, the products and the actions that are searched."""
    products = len(scenario.products)
    horizon = beam_settings(scenario, Imitation())[HORIZON]
    lots = min(horizon * scenario.visit_rates.sum(), MAX_LOTS)
    searched = lots * products * min(products + 1, 6)
    return 30 + 10 * products + 0.1 * searched * (1 + scenario.furnaces / 10)


def _floor_label_time(scenario: Scenario) -> float:
    """In microseconds. It grows with the lots that come in a playout, the products and the actions that are tried."""
    products = len(scenario.products)
    lots = min(playout_horizon(scenario, FLOOR_TUNED.depth) * scenario.visit_rates.sum(), MOST_LOTS)
    return 60 + 25 * products + 0.25 * lots * (products + scenario.furnaces) * min(products + 1, 4)


def _rollout_label_time(scenario: Scenario) -> float:
    """In microseconds. It grows with the decisions in a rollout."""
    decisions = rollout_horizon(scenario) * scenario.mean_process_time * scenario.visit_rates.sum()
    forecast_work = 1.5 if scenario.has_revisions else 1
    return 50 + decisions * (3 + len(scenario.products)) * forecast_work


def _reinforcement_steps(algo: str, scenario: Scenario) -> float:
    steps = 6e5 if algo == "dqn" else 1.5e6
    steps *= min(8 / (len(scenario.products) + 4), 1)
    if algo == "ppo":  # long queues drown a step's effect
        steps *= float(np.interp(scenario.load, (0.8, 0.9), (1, 3)))
    return steps
