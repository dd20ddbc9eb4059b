"""Measuring a rule in runs that are cut short if its queues run away."""

from collections.abc import Sequence
from typing import NamedTuple

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import measured_lots
from furnace_gym.envs.engine.policy import Policy, play
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.tally import count_unfinished_lots

# Queues have run away once they hold this many full loads of every furnace or product, over (1 - load).
_RUNAWAY_LOADS = 5
_LEAST_RUNAWAY_LOADS = 4  # however few the furnaces and products


class Outcome(NamedTuple):
    """The lesser of two outcomes is the better. So of two rules that run away, the one that lasts longer wins."""

    lots_cut: int  # that never entered, because the queues had run away
    cost: float  # the mean of the other lots


def outcome_of(scenario: Scenario, policy: Policy, seeds: Sequence[int], lots: int) -> Outcome:
    """Measure so many lots under each seed, or the whole of a log."""
    measured = measured_lots(scenario, lots)
    lots_cut = 0
    lots_counted = 0
    cost = 0.0
    for seed in seeds:
        simulator = Simulator(scenario, measured=measured, patience=lots, queue_limit=_queue_limit(scenario))
        play(simulator, policy, seed)
        count_unfinished_lots(simulator.states, simulator.tally)
        lots_cut += max(measured.stop - int(simulator.states.clock[0]["entered"]), 0)
        lots_counted += int(simulator.tally.segments["lots"].sum())
        cost += float(simulator.tally.segments["cost"].sum())
    return Outcome(lots_cut, cost / max(lots_counted, 1))


def _queue_limit(scenario: Scenario) -> int | None:
    if scenario.log is not None:  # which may overload the area under any rule
        return None
    full_loads = max(scenario.furnaces, len(scenario.products), _LEAST_RUNAWAY_LOADS)
    size = max(scenario.column("capacity").max(), scenario.arrivals.burst)
    return int(_RUNAWAY_LOADS * full_loads * size / (1 - scenario.load))
