"""Trying out a rule's settings."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.progress import Task

Choice = TypeVar("Choice", bound=Hashable)


@contextmanager
def trials(
    name: str, scenario: Scenario, make: Callable[[Choice], Policy], lots: int
) -> Iterator[Callable[[Choice], float]]:
    """Gives a function from a choice to the cost of `make(choice)` on a validation seed. No choice is run twice."""
    with Task(f"tuning {name}", unit="run") as task:

        @cache
        def cost(choice: Choice) -> float:
            task.advance()
            return mean_cost(scenario, make(choice), seeds_for(Purpose.VALIDATION, 0, 1), lots)

        yield cost
