"""What a run learns on, and what it is validated on."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from furnace_gym.agents.learners.planner_labels import teacher_settings
from furnace_gym.agents.learners.rollout_labels import rollout_horizon
from furnace_gym.agents.policies.random_scenarios import lesson_scenario, wide_scenario
from furnace_gym.agents.policies.saved_policy import TRAINING_SHARE
from furnace_gym.agents.runs.settings import PRETRAINING, Imitation
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.survey import recorded_areas, survey
from furnace_gym.envs.reading.errors import InputError

_SHORTEST_LOG = 100
_LONG_LOG = 3000  # lots that are enough to learn from without the fitted scenario
_VALIDATION_SCENARIOS = 12
_EFFORT = 9e7  # about the microseconds of one core that a run learns for
_LESSONS_A_RUN = 480


@dataclass(frozen=True)
class Course:
    """The scenarios of one run. Without `scenario`, they are drawn at random, or are the furnace groups of `fab`."""

    scenario: Scenario | None
    lesson: Callable[[int], Scenario]  # from a training seed
    validation: list[Scenario]
    validation_lots: int
    fab: Fab | None = None


def split_log(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """The scenario to learn on and the one to test on: the same, or the earlier and later part of its log."""
    if scenario.log is None:
        return scenario, scenario
    earlier, later = scenario.log.split(TRAINING_SHARE)
    if len(scenario.log.lots) < _SHORTEST_LOG or not any(earlier.rates) or not len(later.lots):
        raise InputError(f"training needs a log of at least {_SHORTEST_LOG} lots, spread over time")
    return scenario.with_log(earlier), scenario.with_log(later)


def course_for(scenario: Scenario) -> Course:
    """Learn on a scenario. Half of a log's lessons come from its fitted scenario, so it is not learned by heart."""
    scenario, _ = split_log(scenario)
    fitted, lots = scenario.fitted(), int(np.clip(480_000 / len(scenario.products), 4000, 60_000))
    if scenario.log is None:
        return Course(scenario, lambda seed: scenario, [scenario], lots)
    if len(scenario.log.lots) < _LONG_LOG:
        return Course(fitted, lambda seed: fitted if seed % 4 else scenario, [fitted], lots)
    replayed, held_out = map(scenario.with_log, scenario.log.split(1 - min(0.2, lots / len(scenario.log.lots))))
    return Course(replayed, lambda seed: fitted if seed % 2 else replayed, [held_out], lots)


def general_course(large_share: float = PRETRAINING.large_share) -> Course:
    """Learn on a new random scenario for every lesson."""
    validation = [wide_scenario(seed) for seed in seeds_for(Purpose.VALIDATION, 0, _VALIDATION_SCENARIOS)]
    return Course(None, partial(lesson_scenario, large_share=large_share), validation, 4000)


def fab_course(fab: Fab) -> Course:
    """Learn on the furnace groups as recorded in runs of the fab, with a fresh run before one is known by heart."""
    fab.group_named(None)
    areas, recording = list(survey(fab).areas.values()), threading.Lock()
    shares = np.array([area.rates.sum() for area in areas])
    record = lru_cache(maxsize=2)(partial(recorded_areas, fab))

    def lesson(seed: int) -> Scenario:
        with recording:
            groups = list(record(seeds_for(Purpose.TRAINING, seed - seed % 2**20 % _LESSONS_A_RUN, 1)[0]).values())
        return groups[np.random.default_rng(seed).choice(len(groups), p=shares / shares.sum())]

    return Course(None, lesson, areas, 100_000, fab)


def default_steps(algo: str, scenario: Scenario) -> int:
    """Steps that take a minute or two on two cores. They follow from the scenario alone, so runs are repeatable."""
    count = len(scenario.products)
    if algo == "imitation":
        horizon = teacher_settings(scenario, Imitation())[2]
        searched = min(horizon * scenario.visit_rates.sum(), 256) * count * min(count + 1, 6)
        microseconds = 30 + 10 * count + 0.1 * searched * (1 + scenario.furnaces / 10)
        return int(round(min(_EFFORT / microseconds, 8e5), -3))
    if algo == "rollout":
        decisions = rollout_horizon(scenario) * scenario.mean_process_time * scenario.visit_rates.sum()
        return int(
            round(min(1.2 * _EFFORT / (50 + decisions * (3 + count) * (1 + scenario.has_revisions / 2)), 5e5), -3)
        )
    patience = np.interp(scenario.load, (0.8, 0.9), (1, 3)) if algo == "ppo" else 1  # long queues drown a step's effect
    return int(round((6e5 if algo == "dqn" else 1.5e6) * min(8 / (count + 4), 1) * patience, -3))
