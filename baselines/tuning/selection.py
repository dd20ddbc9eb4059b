"""Which rule is the one to beat. Chosen on validation seeds, so that test results carry no selection bias."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from joblib import Parallel, delayed

from furnace_gym.baselines.registry import baseline_maker, rules_for
from furnace_gym.baselines.tuning.trials import cost_unless_runaway
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.measure import furnace_cost
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.progress import Task

_LOTS = 50_000
_SEED = 1  # of the validation seeds; not the one that tuned the rules, which would flatter them


def best_rule(scenario: Scenario, names: Sequence[str] = ()) -> str:
    """The rule with the least cost, of `names` or of all that apply. For a log, on the log itself."""
    names = names or rules_for(scenario)
    return names[0] if len(names) == 1 else min(names, key=lambda name: _validation_cost(scenario, name))


def best_rule_for_fab(fab: Fab, names: Sequence[str], jobs: int) -> str:
    """The rule with the least cost at the furnaces, in the fab itself."""
    if len(names) == 1:
        return names[0]
    survey(fab)  # once, before the threads all ask for it
    costs = []
    with Task("tuning the rules", len(names), "rule") as task:
        parallel = Parallel(jobs, backend="threading", return_as="generator")
        for cost in parallel(delayed(_cost_in_fab)(fab, name) for name in names):
            costs.append(cost)
            task.advance()
    return names[int(np.argmin(costs))]


@lru_cache(maxsize=32)
def _cost_in_fab(fab: Fab, name: str) -> float:
    policies = {group: _make(name, area) for group, area in survey(fab).areas.items()}
    (seed,) = seeds_for(Purpose.VALIDATION, _SEED, 1)
    return furnace_cost(fab, policies, seed, 2 * _LOTS)


@lru_cache(maxsize=256)
def _validation_cost(scenario: Scenario, name: str) -> float:
    policy = _make(name, scenario)
    scenario = scenario.for_tuning(4 * _LOTS)
    seeds = seeds_for(Purpose.VALIDATION, _SEED, 2)
    with Task(f"validating {name}"):
        if scenario.is_floor:  # where setups can make a rule run away, and long queues are slow to rank
            return float(np.mean([cost_unless_runaway(scenario, policy, seed, _LOTS) for seed in seeds]))
        return mean_cost(scenario, policy, seeds, _LOTS)


def _make(name: str, scenario: Scenario) -> CompiledPolicy:
    make = baseline_maker(name)
    assert make is not None
    return make(scenario)
