"""Which rule is the one to beat. Chosen on validation seeds, so that test results carry no selection bias."""

from collections.abc import Sequence
from functools import lru_cache

from furnace_gym.baselines.registry import baseline_maker, published_rules
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.progress import Task

_LOTS = 50_000


def best_rule(scenario: Scenario, names: Sequence[str] = ()) -> str:
    """The rule with the least cost, of `names` or of all the published ones. For a log, on the log itself."""
    names = names or published_rules(scenario)
    return names[0] if len(names) == 1 else min(names, key=lambda name: _validation_cost(scenario, name))


@lru_cache(maxsize=256)
def _validation_cost(scenario: Scenario, name: str) -> float:
    make = baseline_maker(name)
    assert make is not None
    policy = make(scenario)
    with Task(f"validating {name}"):  # not on the seed that tuned the rule, which would flatter it
        return mean_cost(scenario.for_tuning(4 * _LOTS), policy, seeds_for(Purpose.VALIDATION, 1, 2), _LOTS)
