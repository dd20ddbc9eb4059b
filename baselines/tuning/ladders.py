"""Tuning a rule's numbers one at a time, each along a ladder of values."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from furnace_gym.baselines.tuning.trials import trials
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy, Decide

_LOTS = 16_000  # in each run that tries a choice
_ROUNDS = 2  # over all the numbers

Choice = tuple[float, ...]  # the policy's settings


class Ladder(NamedTuple):
    """The values that one of a rule's numbers may take."""

    default: float
    values: tuple[float, ...] = ()  # in rising order, with the default among them; none if it is not to be tuned

    def tuned_if(self, matters: bool) -> "Ladder":
        """This ladder, or only its default where the number makes no difference."""
        return self if matters else Ladder(self.default)


def with_settings(
    name: str, scenario: Scenario, decide: Decide, ladders: Sequence[Ladder], memory: int = 0, tune: bool = True
) -> CompiledPolicy:
    """The rule with a setting from each ladder: tuned on a validation seed or on the log, or else the default."""
    if not tune:
        return CompiledPolicy(scenario, decide, _defaults(ladders), memory)
    choice = _tune(name, scenario.for_tuning(_LOTS), decide, tuple(ladders), memory)
    return CompiledPolicy(scenario, decide, choice, memory)


def _defaults(ladders: Sequence[Ladder]) -> Choice:
    return tuple(ladder.default for ladder in ladders)


@lru_cache(maxsize=256)
def _tune(name: str, scenario: Scenario, decide: Decide, ladders: tuple[Ladder, ...], memory: int) -> Choice:
    def make(choice: Choice) -> CompiledPolicy:
        return CompiledPolicy(scenario, decide, choice, memory)

    best = _defaults(ladders)
    with trials(name, scenario, make, _LOTS) as cost:
        for _ in range(_ROUNDS):
            for position, ladder in enumerate(ladders):
                best = _climb(best, position, ladder.values, cost)
    return best


def _climb(best: Choice, position: int, values: Sequence[float], cost: Callable[[Choice], float]) -> Choice:
    """Raise one number for as long as that does no harm, and then lower it likewise. Ties leave it as it was."""
    higher = [value for value in values if value > best[position]]
    lower = [value for value in reversed(values) if value < best[position]]
    for steps in (higher, lower):
        for value in steps:
            trial = (*best[:position], value, *best[position + 1 :])
            if cost(trial) > cost(best):
                break
            best = min(best, trial, key=cost)
        if best[position] in steps:
            break
    return best
