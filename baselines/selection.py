"""Which rule is the one to beat. Chosen on validation seeds, so that test results carry no selection bias."""

from collections.abc import Sequence
from functools import lru_cache

from furnace_gym.baselines.registry import baseline_maker, published_rules
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.seeds import Purpose, seeds_for

_LOTS = 50_000


def best_rule(scenario: Scenario, names: Sequence[str] = ()) -> str:
    """The rule with the least cost, of `names` or of all the published ones. For a log, on its fitted scenario."""
    names = names or published_rules(scenario)
    return names[0] if len(names) == 1 else min(names, key=lambda name: _validation_cost(scenario.fitted(), name))


@lru_cache(maxsize=256)
def _validation_cost(scenario: Scenario, name: str) -> float:
    make = baseline_maker(name)
    assert make is not None
    # Not the seed that tuned MBS, which would flatter it.
    return mean_cost(scenario, make(scenario), seeds_for(Purpose.VALIDATION, 1, 2), _LOTS)
