"""Measuring a network during training, on validation seeds, against the best rule."""

from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

from furnace_gym.agents.networks.inference import Weights, network_policy
from furnace_gym.agents.policies.making import make_policy, policies_by_group
from furnace_gym.agents.runs.settings import Settings
from furnace_gym.agents.training.curriculum import Course
from furnace_gym.baselines.registry import FAB_RULES
from furnace_gym.baselines.tuning.selection import best_rule, best_rule_for_fab
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.measure import PoliciesByGroup, furnace_wait
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.progress import Task


def validator(course: Course, settings: Settings) -> Callable[[Weights], dict[str, float]]:
    """Gives a network's `validation_cost` and `gain`."""
    with Task("measuring the rules"):
        return _InFab(course.fab, course, settings) if course.fab else _Validator(course, settings)


class _Validator:
    """Measures policies on validation seeds, against each scenario's best rule."""

    def __init__(self, course: Course, settings: Settings) -> None:
        seeds = seeds_for(Purpose.VALIDATION, 2, 2 if len(course.validation) == 1 else 1)
        self.cases = [(scenario, seed) for scenario in course.validation for seed in seeds]
        self.lots = -(-(settings.validation_lots or course.validation_lots) // len(seeds))
        self.threads = settings.threads
        # Where the rule hardly waits at all, a trifling loss would otherwise swamp the mean gain.
        self.floors = [1e-3 * each.mean_process_time * each.column("holding_cost").min() for each, _ in self.cases]
        best = Parallel(self.threads, prefer="threads")(map(delayed(best_rule), course.validation))
        rules = dict(zip(course.validation, best, strict=True))
        self.rule_costs = self._costs([make_policy(rules[scenario], scenario) for scenario, _ in self.cases])

    def _costs(self, policies: list[Policy]) -> np.ndarray:
        runs = Parallel(self.threads, prefer="threads")(
            delayed(replicate)(scenario, policy, seed, self.lots)
            for (scenario, seed), policy in zip(self.cases, policies, strict=True)
        )
        return np.array([run.mean() for run in runs])

    def __call__(self, weights: Weights) -> dict[str, float]:
        costs = self._costs([network_policy(scenario, weights) for scenario, _ in self.cases])
        savings = (self.rule_costs - costs) / np.maximum(self.rule_costs, self.floors)
        return {"validation_cost": float(costs.mean()), "gain": float(savings.mean())}


class _InFab:
    """A replayed group does not feel its own effect on later arrivals, so the fab itself is run."""

    def __init__(self, fab: Fab, course: Course, settings: Settings) -> None:
        self.fab, self.visits, self.threads = fab, settings.validation_lots or course.validation_lots, settings.threads
        self.rule_cost = self._cost(policies_by_group(best_rule_for_fab(fab, FAB_RULES, settings.threads), fab))

    def _cost(self, crew: PoliciesByGroup) -> float:
        runs = (
            delayed(furnace_wait)(self.fab, crew, seed, self.visits // 2)
            for seed in seeds_for(Purpose.VALIDATION, 2, 2)
        )
        return float(np.mean(Parallel(self.threads, prefer="threads")(runs)))

    def __call__(self, weights: Weights) -> dict[str, float]:
        cost = self._cost({name: network_policy(area, weights) for name, area in survey(self.fab).areas.items()})
        return {"validation_cost": cost, "gain": (self.rule_cost - cost) / max(self.rule_cost, 1e-9)}
