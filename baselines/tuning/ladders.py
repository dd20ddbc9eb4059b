"""Tuning a rule's numbers one at a time, each along a ladder of values."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

from furnace_gym.baselines.tuning.short_runs import Outcome, outcome_of
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy, Decide
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.progress import Task

LOTS = 10_000  # in each run that tries a choice
_MOST_ROUNDS = 3

Choice = tuple[float, ...]  # the policy's settings


class Ladder(NamedTuple):
    """The values that one of a rule's numbers may take."""

    default: float
    values: tuple[float, ...] = ()  # in rising order, with the default among them; none if it is not to be tuned

    def tuned_if(self, matters: bool) -> "Ladder":
        """This ladder, or only its default where the number makes no difference."""
        return self if matters else Ladder(self.default)


def defaults(ladders: Sequence[Ladder]) -> Choice:
    """The settings from which tuning starts."""
    return tuple(ladder.default for ladder in ladders)


def tuned(name: str, scenario: Scenario, decide: Decide, ladders: Sequence[Ladder], memory: int = 0) -> CompiledPolicy:
    """The rule with a setting from each ladder, tuned on a validation seed, or on the log."""
    choice = _tune(name, scenario.for_tuning(LOTS), decide, tuple(ladders), memory)
    return CompiledPolicy(scenario, decide, choice, memory)


@lru_cache(maxsize=256)
def _tune(name: str, scenario: Scenario, decide: Decide, ladders: tuple[Ladder, ...], memory: int) -> Choice:
    seeds = seeds_for(Purpose.VALIDATION, 0, 1)
    best = defaults(ladders)
    policy = CompiledPolicy(scenario, decide, best, memory)
    with Task(f"tuning {name}", unit="run") as task:

        @cache
        def outcome(choice: Choice) -> Outcome:
            task.advance()
            policy.data.settings[:] = choice
            return outcome_of(scenario, policy, seeds, LOTS)

        for _ in range(_MOST_ROUNDS):  # one that changes nothing makes the next free, since no choice is run twice
            for position, ladder in enumerate(ladders):
                best = _climb(best, position, ladder.values, outcome)
    return best


def _climb(best: Choice, position: int, values: Sequence[float], outcome: Callable[[Choice], Outcome]) -> Choice:
    """Raise one number for as long as that does no harm, and then lower it likewise. Ties leave it as it was."""
    higher = [value for value in values if value > best[position]]
    lower = [value for value in reversed(values) if value < best[position]]
    for steps in (higher, lower):
        for value in steps:
            trial = (*best[:position], value, *best[position + 1 :])
            if outcome(trial) > outcome(best):
                break
            best = min(best, trial, key=outcome)
        if best[position] in steps:
            break
    return best
