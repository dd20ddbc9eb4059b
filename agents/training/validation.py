"""Measuring a network during training, on validation seeds, against the best rule."""

import math
from collections.abc import Callable
from typing import TypedDict

import numpy as np
from joblib import Parallel, delayed

from furnace_gym.agents.networks.inference import Weights, network_policy
from furnace_gym.agents.policies.making import make_policy, policies_by_group
from furnace_gym.agents.run.settings import Settings
from furnace_gym.agents.training.curriculum import Curriculum
from furnace_gym.baselines.registry import rules_for_fab
from furnace_gym.baselines.tuning.selection import best_rule, best_rule_for_fab
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.measure import furnace_cost
from furnace_gym.envs.reading.progress import Task

_SEED = 2  # of the validation seeds; 0 tunes the rules, and 1 chooses among them
_LEAST_COST = 1e-3  # in mean process times of waiting

MakePolicy = Callable[[Scenario], Policy]


class Scores(TypedDict):
    """A network's mean cost, and the share of the best rule's that it saves."""

    validation_cost: float
    gain: float


def validator(curriculum: Curriculum, settings: Settings) -> Callable[[Weights], Scores]:
    """Measure the best rule once, and return a function that scores a network against it."""
    lots = settings.validation_lots or curriculum.validation_lots
    with Task("measuring the rules"):
        cases: _InFab | _InAreas
        if curriculum.fab:
            cases = _InFab(curriculum.fab, lots, settings.threads)
        else:
            cases = _InAreas(curriculum.validation, lots, settings.threads)
        rule_costs = cases.costs(cases.best_rule())

    def validate(weights: Weights) -> Scores:
        costs = cases.costs(lambda scenario: network_policy(scenario, weights))
        savings = (rule_costs - costs) / np.maximum(rule_costs, cases.least_costs)
        return Scores(validation_cost=float(costs.mean()), gain=float(savings.mean()))

    return validate


class _InAreas:
    """Each scenario is a case, or two if there is only one."""

    def __init__(self, scenarios: list[Scenario], lots: int, threads: int) -> None:
        seeds = seeds_for(Purpose.VALIDATION, _SEED, 2 if len(scenarios) == 1 else 1)
        self.scenarios = scenarios
        self.cases = [(scenario, seed) for scenario in scenarios for seed in seeds]
        self.lots = math.ceil(lots / len(seeds))
        self.parallel = Parallel(threads, prefer="threads")
        # Where the rule hardly waits at all, a trifling loss would otherwise swamp the mean gain.
        self.least_costs = [_least_cost(scenario) for scenario, _ in self.cases]

    def best_rule(self) -> MakePolicy:
        names = self.parallel(delayed(best_rule)(scenario) for scenario in self.scenarios)
        best = dict(zip(self.scenarios, names, strict=True))
        return lambda scenario: make_policy(best[scenario], scenario)

    def costs(self, make: MakePolicy) -> np.ndarray:
        calls = [delayed(replicate)(scenario, make(scenario), seed, self.lots) for scenario, seed in self.cases]
        return np.array([run.mean() for run in self.parallel(calls)])


def _least_cost(scenario: Scenario) -> float:
    lot_cost = scenario.column("holding_cost").min() or build_shop(scenario).area["late_lot_cost"]
    return _LEAST_COST * scenario.mean_process_time * lot_cost


class _InFab:
    """One case. A replayed group does not feel its own effect on later arrivals, so the fab itself is run."""

    least_costs = 1e-9

    def __init__(self, fab: Fab, visits: int, threads: int) -> None:
        self.fab = fab
        self.visits = visits
        self.threads = threads

    def best_rule(self) -> MakePolicy:
        name = best_rule_for_fab(self.fab, rules_for_fab(self.fab), self.threads)
        return lambda area: make_policy(name, area)

    def costs(self, make: MakePolicy) -> np.ndarray:
        policies = policies_by_group(make, self.fab)
        seeds = seeds_for(Purpose.VALIDATION, _SEED, 2)
        calls = (delayed(furnace_cost)(self.fab, policies, seed, self.visits // len(seeds)) for seed in seeds)
        return np.array([np.mean(Parallel(self.threads, prefer="threads")(calls))])
