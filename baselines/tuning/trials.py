"""Trying out a rule's free numbers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.progress import Task


@contextmanager
def trials(name: str, scenario: Scenario, make: Callable[[Any], Policy], lots: int) -> Iterator[Callable[[Any], float]]:
    """Gives the cost of `make(choice)` on a validation seed. No choice is run twice."""
    with Task(f"tuning {name}", unit="run") as task:

        @cache
        def cost(choice: Any) -> float:
            task.advance()
            return mean_cost(scenario, make(choice), seeds_for(Purpose.VALIDATION, 0, 1), lots)

        yield cost
