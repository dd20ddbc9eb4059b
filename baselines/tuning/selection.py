"""Which rule is the one to beat. Chosen on validation seeds, so that test results carry no selection bias."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from joblib import Parallel, delayed

from furnace_gym.baselines.registry import baseline_maker, published_rules
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.measure import furnace_wait
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.progress import Task

_LOTS = 50_000


def best_rule(scenario: Scenario, names: Sequence[str] = ()) -> str:
    """The rule with the least cost, of `names` or of all the published ones. For a log, on the log itself."""
    names = names or published_rules(scenario)
    return names[0] if len(names) == 1 else min(names, key=lambda name: _validation_cost(scenario, name))


def best_rule_for_fab(fab: Fab, names: Sequence[str], jobs: int) -> str:
    """The rule under which lots wait least at the furnaces, in the fab itself."""
    if len(names) == 1:
        return names[0]
    survey(fab)
    with Task("tuning the rules", len(names), "rule") as task:
        waits = []
        for wait in Parallel(jobs, backend="threading", return_as="generator")(
            delayed(_wait_in_fab)(fab, name) for name in names
        ):
            waits.append(wait)
            task.advance()
    return names[int(np.argmin(waits))]


@lru_cache(maxsize=32)
def _wait_in_fab(fab: Fab, name: str) -> float:
    make, areas = baseline_maker(name), survey(fab).areas
    assert make is not None
    return furnace_wait(
        fab, {group: make(area) for group, area in areas.items()}, seeds_for(Purpose.VALIDATION, 1, 1)[0], 2 * _LOTS
    )


@lru_cache(maxsize=256)
def _validation_cost(scenario: Scenario, name: str) -> float:
    make = baseline_maker(name)
    assert make is not None
    policy = make(scenario)
    with Task(f"validating {name}"):  # not on the seed that tuned the rule, which would flatter it
        return mean_cost(scenario.for_tuning(4 * _LOTS), policy, seeds_for(Purpose.VALIDATION, 1, 2), _LOTS)
