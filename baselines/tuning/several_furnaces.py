"""Tuning the settings with which a look-ahead rule runs several furnaces."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from furnace_gym.baselines.parts.several_furnaces import (
    FORECAST_MARGIN,
    KEPT_BACK,
    OPTION,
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

_LOTS = 20_000  # in each run that tries a choice
_FIRST_GUESS = {
    SPARE_POWER: 1.0,
    SOON: 0.5,
    WORK_POWER: 0.4,
    RARITY_POWER: 0.35,
    QUEUE_POWER: 0.3,
    FORECAST_MARGIN: 0.3,
    KEPT_BACK: 0.0,
}
_ALTERNATIVES = {  # tried in this order
    SPARE_POWER: (0.5, 1.5, 2.5),
    KEPT_BACK: (0.5,),
    SOON: (1.0,),
    QUEUE_POWER: (0.0,),
    WORK_POWER: (0.0,),
    RARITY_POWER: (0.15,),
    FORECAST_MARGIN: (0.0, 0.7),
}
_FIRST_STRETCHES = (0.125, 0.5, 2.0, 8.0, 32.0)
_ROUGH_STRETCHES = (0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_STRETCH_STEP = 0.5  # in powers of two

Choice = tuple[float, ...]  # the policy's settings


def for_several(
    name: str, scenario: Scenario, decide: Decide, option: float = 0, commits: bool = False
) -> CompiledPolicy:
    """The rule whose `decide` calls `share_furnaces`, tuned on validation seeds, or on the log."""
    memory = len(scenario.products) if commits else 0
    choice = _tune(name, scenario.for_tuning(_LOTS), decide, option, memory)
    return CompiledPolicy(scenario, decide, choice, memory)


def roughly_tuned(scenario: Scenario, decide: Decide, seed: int) -> CompiledPolicy:
    """A rule that does not commit, with only its stretch tuned, in a few short runs."""
    count = _LOTS // 20
    short = scenario.for_tuning(count)
    lots = range(count) if short.log is None else count  # a range has no warm-up
    rules = [CompiledPolicy(scenario, decide, _first_guess(0, stretch)) for stretch in _ROUGH_STRETCHES]
    return min(rules, key=lambda rule: replicate(short, rule, seed, lots).mean())


@lru_cache(maxsize=256)
def _tune(name: str, scenario: Scenario, decide: Decide, option: float, memory: int) -> Choice:
    """Change one setting at a time, and find the stretch that suits each change."""

    def make(choice: Choice) -> CompiledPolicy:
        return CompiledPolicy(scenario, decide, choice, memory)

    with trials(name, scenario, make, _LOTS) as cost:
        guesses = [_first_guess(option, stretch) for stretch in _FIRST_STRETCHES]
        best = _with_best_stretch(min(guesses, key=cost), cost)
        for position, values in _ALTERNATIVES.items():
            rivals = [_with_best_stretch(_changed(best, position, value), cost) for value in values]
            best = min([best, *rivals], key=cost)
        return best


def _first_guess(option: float, stretch: float) -> Choice:
    by_position = {OPTION: option, STRETCH: stretch, **_FIRST_GUESS}
    return tuple(by_position[position] for position in sorted(by_position))


def _with_best_stretch(choice: Choice, cost: Callable[[Choice], float]) -> Choice:
    """Raise the stretch for as long as that lowers the cost, and then lower it likewise."""
    for step in (_STRETCH_STEP, -_STRETCH_STEP):
        while True:
            exponent = round(np.log2(choice[STRETCH]) + step, 1)  # rounded, so that a stretch met again is known
            trial = _changed(choice, STRETCH, 2**exponent)
            if not cost(trial) < cost(choice):
                break
            choice = trial
    return choice


def _changed(choice: Choice, position: int, value: float) -> Choice:
    settings = list(choice)
    settings[position] = value
    return tuple(settings)
