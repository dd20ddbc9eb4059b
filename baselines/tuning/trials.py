"""Trying out a rule's settings."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import mean_cost, measured_lots, result_of, warm_up_lots
from furnace_gym.envs.engine.policy import Policy, play
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.reading.progress import Task

Choice = TypeVar("Choice", bound=Hashable)

RUNAWAY_COST = 1e200  # a run that is cut short costs at least this, which is more than any other can
# A log's queues have run away when they hold these together:
_ORDINARY_QUEUE = 500  # lots
_ORDINARY_LOADS = 20  # full loads of every furnace or product
_UNAVOIDABLE_BACKLOGS = 4


@contextmanager
def trials(
    name: str, scenario: Scenario, make: Callable[[Choice], Policy], lots: int
) -> Iterator[Callable[[Choice], float]]:
    """Gives a function from a choice to the cost of `make(choice)` on a validation seed. No choice is run twice."""
    (seed,) = seeds_for(Purpose.VALIDATION, 0, 1)
    with Task(f"tuning {name}", unit="run") as task:

        @cache
        def cost(choice: Choice) -> float:
            task.advance()
            if scenario.is_floor:
                return cost_unless_runaway(scenario, make(choice), seed, lots)
            return mean_cost(scenario, make(choice), [seed], lots)

        yield cost


def cost_unless_runaway(scenario: Scenario, policy: Policy, seed: int, lots: int) -> float:
    """The mean cost of a lot. If the queues run away, a huge cost, which is greater the sooner they do.

    Setups make that easy. A floor ranks every queued lot at each decision, so running on would take quadratic time.
    """
    measured = measured_lots(scenario, lots)
    limit = _queue_limit(scenario)
    simulator = Simulator(scenario, measured=measured, patience=len(measured), queue_limit=limit)
    play(simulator, policy, seed)
    clock = simulator.states.clock[0]
    if clock["counts"]["queued"] > limit:
        return RUNAWAY_COST * (1 + 1 / int(clock["entered"]))
    return result_of(scenario, simulator).mean()


def _queue_limit(scenario: Scenario) -> int:
    """More queued lots than a sensible choice would ever have."""
    if scenario.log is None:
        return int(warm_up_lots(scenario) * scenario.arrivals.burst)  # which grows with the area and with its load
    full_loads = scenario.column("capacity").max() * max(scenario.furnaces, len(scenario.products))
    backlog = _unavoidable_backlog(scenario, scenario.log.lots["time"])
    return int(_ORDINARY_QUEUE + _ORDINARY_LOADS * full_loads + _UNAVOIDABLE_BACKLOGS * backlog)


def _unavoidable_backlog(scenario: Scenario, arrivals: np.ndarray) -> float:
    """The most lots that would ever be queued if they drained steadily, as fast as full batches allow."""
    if scenario.load == 0:  # a log of one instant
        return len(arrivals)
    drain_rate = scenario.rates.sum() / scenario.load
    surplus = np.arange(len(arrivals)) - drain_rate * arrivals
    return float((surplus - np.minimum.accumulate(surplus)).max())
