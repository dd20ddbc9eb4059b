"""One measured replication of a policy."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from furnace_gym.envs.area.arrival_log import LOGGED_LOT, ArrivalLog
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.arrivals import next_arrival
from furnace_gym.envs.engine.events import restart
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import Policy, play
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION, State, Tally, copy_of
from furnace_gym.envs.engine.tally import close_books
from furnace_gym.envs.reading.progress import Advance


@dataclass(frozen=True)
class Replication:
    """The tally of one run, and how many illegal actions were replaced in it."""

    tally: Tally
    illegal_actions: int

    @property
    def lots(self) -> int:
        """Lots measured, whether or not they were served."""
        return int(self.tally.segments["lots"].sum())

    def mean(self, quantity: str = "cost") -> float:
        """The mean `wait`, `cost` or `flow_time` of a lot."""
        return float(self.tally.segments[quantity].sum() / self.lots)


def warm_up_lots(scenario: Scenario) -> int:
    """Lots that enter before measuring starts. Queues take longer to settle as the load nears 1."""
    if scenario.log is not None:
        return 0
    full_loads = scenario.column("capacity").max() * max(scenario.furnaces, len(scenario.products))
    return int(min(max(500, 20 * full_loads, 20 / (1 - scenario.load) ** 2), 100_000))


def measured_lots(scenario: Scenario, lots: int | range) -> range:
    """The numbers of the lots that count: a whole log, or `lots` after the warm-up."""
    if isinstance(lots, range):
        return lots
    first = warm_up_lots(scenario)
    return range(first, first + (lots if scenario.log is None else len(scenario.log.lots)))


def replicate(
    scenario: Scenario, policy: Policy, seed: int, lots: int | range, progress: Advance = lambda lots: None
) -> Replication:
    """Run until every measured lot has left. Arrivals go on meanwhile, so the last lots meet no empty area.

    A policy that has still not served them a long time later is stopped, and charged for their waiting so far.
    `lots` is how many to measure, or their very numbers. `progress` is told of the lots that enter.
    """
    simulator = _measuring(scenario, lots)
    play(simulator, policy, seed, progress)
    return _closed(simulator)


def replicate_together(
    scenario: Scenario, act: Callable[[Observation], Any], seeds: list[int], lots: int, progress: Advance
) -> list[Replication]:
    """Like `replicate` for each seed, with one call of `act` for a decision of all that are still running."""
    simulators = [_measuring(scenario, lots) for _ in seeds]
    batch = Observation(*(np.repeat(array, len(seeds), axis=0) for array in simulators[0].observations))
    for i, (simulator, seed) in enumerate(zip(simulators, seeds, strict=True)):
        simulator.observations = Observation(*(array[i : i + 1] for array in batch))
        simulator.reset([seed])
    statuses, told = [each.outcomes["status"] for each in simulators], 0
    while live := [i for i, status in enumerate(statuses) if status[0] == DECISION]:
        actions = np.array(
            act(batch if len(live) == len(seeds) else Observation(*(array[live] for array in batch))), np.int64
        )
        for k, i in enumerate(live):
            simulators[i].step(actions[k : k + 1])
        entered = len(seeds) * int(simulators[0].states.clock["entered"][0])
        progress(entered - told)
        told = entered
    return [*map(_closed, simulators)]


def _measuring(scenario: Scenario, lots: int | range) -> Simulator:
    measured, rates = measured_lots(scenario, lots), scenario.rates
    rarest_load = scenario.column("capacity").max() * rates.sum() / rates[rates > 0].min(initial=np.inf)
    return Simulator(scenario, measured=measured, patience=int(max(len(measured), 2000, 10 * rarest_load)))


def _closed(simulator: Simulator) -> Replication:
    close_books(simulator.states, simulator.tally)
    return Replication(simulator.tally, int(simulator.states.clock[0]["illegal"]))


def mean_cost(scenario: Scenario, policy: Policy, seeds: list[int], lots: int) -> float:
    """The mean cost of a lot over several replications."""
    return float(np.mean([replicate(scenario, policy, seed, lots).mean() for seed in seeds]))


def arrivals_of(scenario: Scenario, seed: int, lots: int | range) -> ArrivalLog:
    """The true arrivals of the lots that `replicate` measures under this seed."""
    if scenario.log is not None:
        return scenario.log
    measured, simulator = measured_lots(scenario, lots), Simulator(scenario)
    simulator.seed([seed])
    drawn = np.zeros(measured.stop, LOGGED_LOT)
    _draw_arrivals(simulator.states, drawn)
    return ArrivalLog.of(drawn["time"][measured.start :], drawn["product"][measured.start :], len(scenario.products))


@kernel
def _draw_arrivals(states: State, out: np.ndarray) -> None:
    state, time = copy_of(states, 0), 0.0
    restart(state)
    for lot in out:
        time, lot.product = next_arrival(state, time)
        lot.time = time
