"""Tuning the settings with which a look-ahead rule runs several furnaces."""

from functools import lru_cache

import numpy as np

from furnace_gym.baselines.parts.several_furnaces import (
    DOUBT,
    HOLD,
    QUEUE_POWER,
    RARITY_POWER,
    SOON,
    SPARE_POWER,
    STRETCH,
    WORK_POWER,
)
from furnace_gym.baselines.tuning.trials import trials
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.policy import CompiledPolicy, Decide

_FIRST_GUESS = (1.0, 0.5, 0.4, 0.35, 0.3, 0.3, 0.0)  # from SPARE_POWER on
_ALTERNATIVES = {
    SPARE_POWER: (0.5, 1.5, 2.5),
    HOLD: (0.5,),
    SOON: (1.0,),
    QUEUE_POWER: (0.0,),
    WORK_POWER: (0.0,),
    RARITY_POWER: (0.15,),
    DOUBT: (0.0, 0.7),
}
_LOTS = 20_000

Choice = tuple[float, ...]  # the policy's settings


def for_several(
    name: str, scenario: Scenario, decide: Decide, option: float = 0, commits: bool = False
) -> CompiledPolicy:
    """The rule whose `decide` calls `share_furnaces`, tuned on validation seeds, or on the log."""
    memory = len(scenario.products) * commits
    choice = _tune(name, scenario.for_tuning(_LOTS), decide, option, memory)
    return CompiledPolicy(scenario, decide, choice, memory)


def roughly_tuned(scenario: Scenario, decide: Decide, seed: int) -> CompiledPolicy:
    """A rule that does not commit, with only its stretch tuned, in a few short runs."""
    short, lots = scenario.for_tuning(_LOTS // 20), range(_LOTS // 20)
    rules = (CompiledPolicy(scenario, decide, (0, 2.0**k, *_FIRST_GUESS)) for k in range(-2, 4))
    return min(rules, key=lambda rule: replicate(short, rule, seed, lots if short.log is None else len(lots)).mean())


@lru_cache(maxsize=256)
def _tune(name: str, scenario: Scenario, decide: Decide, option: float, memory: int) -> Choice:
    """Change one of the other numbers at a time, and find the stretch that suits it."""

    with trials(name, scenario, lambda choice: CompiledPolicy(scenario, decide, choice, memory), _LOTS) as cost:

        def stretched(choice: Choice) -> Choice:
            for step in (0.5, -0.5):
                while cost(trial := _with(choice, STRETCH, 2 ** round(np.log2(choice[STRETCH]) + step, 1))) < cost(
                    choice
                ):
                    choice = trial
            return choice

        best = stretched(min(((option, 2.0**k, *_FIRST_GUESS) for k in range(-3, 6, 2)), key=cost))
        for place, values in _ALTERNATIVES.items():
            best = min(best, *(stretched(_with(best, place, value)) for value in values), key=cost)
        return best


def _with(choice: Choice, place: int, value: float) -> Choice:
    return (*choice[:place], value, *choice[place + 1 :])
