"""One measured replication of a policy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from furnace_gym.envs.area.arrival_log import LOGGED_LOT, ArrivalLog
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.arrivals import next_arrival
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.observation import Observation, rows_of
from furnace_gym.envs.engine.policy import Policy, is_compiled, play
from furnace_gym.envs.engine.recorded import scored_tally
from furnace_gym.envs.engine.restart import restart
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION, State, Tally, state_of
from furnace_gym.envs.engine.tally import count_unfinished_lots
from furnace_gym.envs.reading.progress import Advance

# The warm-up covers some full loads of every furnace or product, and some of the queue's relaxation times, which grow
# as 1 / (1 - load)**2.
_WARM_UP_LOADS = 20
_WARM_UP_RELAXATIONS = 20
_SHORTEST_WARM_UP = 500  # lots
_LONGEST_WARM_UP = 100_000

# After the last measured lot has entered, a policy has at least this long to serve them all.
_PATIENCE_LOTS = 2000
_PATIENCE_RAREST_LOADS = 10  # full loads of the rarest product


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
    to_fill = _WARM_UP_LOADS * full_loads
    to_settle = _WARM_UP_RELAXATIONS / (1 - scenario.load) ** 2
    return int(min(max(_SHORTEST_WARM_UP, to_fill, to_settle), _LONGEST_WARM_UP))


def measured_lots(scenario: Scenario, lots: int | range) -> range:
    """The numbers of the lots that count: a whole log, or `lots` after the warm-up."""
    if isinstance(lots, range):
        return lots
    first = warm_up_lots(scenario)
    count = lots if scenario.log is None else len(scenario.log.lots)
    return range(first, first + count)


def replicate(
    scenario: Scenario,
    policy: Policy,
    seed: int,
    lots: int | range,
    progress: Advance = lambda lots: None,
    record_visits: bool = False,
) -> Replication:
    """Run until every measured lot has left. Arrivals go on meanwhile, so the last lots meet no empty area.

    A policy that has still not served them a long time later is stopped, and charged for their waiting so far.
    `lots` is how many to measure, or their very numbers. `progress` is told of the lots that enter.
    With `record_visits`, the tally has a row for each of their `visits`.
    """
    simulator = _measuring_simulator(scenario, lots, policy, record_visits)
    is_recorded = record_visits or scenario.objective is not None
    if is_recorded and not sees_a_floor(scenario, policy) and not is_compiled(policy):
        policy = _InPlainArea(policy)
    play(simulator, policy, seed, progress)
    return result_of(scenario, simulator)


class _InPlainArea:
    """Shows a Python policy only what it sees in a plain area, since a recording simulator keeps a floor's keys too."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def reset(self) -> None:
        if hasattr(self._policy, "reset"):
            self._policy.reset()

    def act(self, observation: dict[str, np.ndarray]) -> int:
        return self._policy.act({key: observation[key] for key in Observation._fields})


def replicate_together(
    scenario: Scenario, act: Callable[[Observation], ArrayLike], seeds: list[int], lots: int, progress: Advance
) -> list[Replication]:
    """Like `replicate` for each seed, with one call of `act` for a decision of all that are still running."""
    policy = getattr(act, "__self__", None)  # if `act` is a method
    simulators = [_measuring_simulator(scenario, lots, policy) for _ in seeds]
    batch = _share_observations(simulators)
    if not sees_a_floor(scenario, policy):
        batch = Observation(*batch[: len(Observation._fields)])
    for simulator, seed in zip(simulators, seeds, strict=True):
        simulator.reset([seed])

    statuses = [simulator.outcomes["status"] for simulator in simulators]  # views, which follow the runs
    reported = 0
    while True:
        running = [i for i, status in enumerate(statuses) if status[0] == DECISION]
        if not running:
            break
        shown = batch if len(running) == len(seeds) else rows_of(batch, running)
        actions = np.array(act(shown), np.int64)
        for row, i in enumerate(running):
            simulators[i].step(actions[row : row + 1])
        entered = len(seeds) * int(simulators[0].states.clock["entered"][0])  # the first run stands for all
        progress(entered - reported)
        reported = entered
    return [result_of(scenario, simulator) for simulator in simulators]


def _share_observations(simulators: list[Simulator]) -> Observation:
    """Make one-copy simulators write their observations into the rows of one batch, and return it."""
    first = simulators[0].observations
    batch = type(first)(*(np.repeat(array, len(simulators), axis=0) for array in first))
    for i, simulator in enumerate(simulators):
        simulator.observations = rows_of(batch, slice(i, i + 1))
    return batch


def sees_a_floor(scenario: Scenario, policy: object) -> bool:
    """Whether a policy takes the keys of `Furnace-v2`. With `as_floor` set, it does so even in a plain area."""
    return scenario.is_floor or getattr(policy, "as_floor", False)


def _measuring_simulator(
    scenario: Scenario, lots: int | range, policy: object, record_visits: bool = False
) -> Simulator:
    measured = measured_lots(scenario, lots)
    rates = scenario.rates
    rarest_rate = rates[rates > 0].min(initial=np.inf)
    lots_per_rarest_load = scenario.column("capacity").max() * rates.sum() / rarest_rate
    patience = max(len(measured), _PATIENCE_LOTS, _PATIENCE_RAREST_LOADS * lots_per_rarest_load)
    as_floor = scenario.has_floor_figures or sees_a_floor(scenario, policy)
    return Simulator(
        scenario, measured=measured, patience=int(patience), as_floor=as_floor, record_visits=record_visits
    )


def result_of(scenario: Scenario, simulator: Simulator) -> Replication:
    """Complete the tally of a run that has ended."""
    count_unfinished_lots(simulator.states, simulator.tally)
    tally = simulator.tally if scenario.objective is None else scored_tally(scenario, simulator)
    return Replication(tally, illegal_actions=int(simulator.states.clock[0]["illegal"]))


def mean_cost(scenario: Scenario, policy: Policy, seeds: list[int], lots: int) -> float:
    """The mean cost of a lot over several replications."""
    return float(np.mean([replicate(scenario, policy, seed, lots).mean() for seed in seeds]))


def arrivals_of(scenario: Scenario, seed: int, lots: int | range) -> ArrivalLog:
    """The true arrivals of the lots that `replicate` measures under this seed."""
    if scenario.log is not None:
        return scenario.log
    measured = measured_lots(scenario, lots)
    simulator = Simulator(scenario)
    simulator.seed([seed])
    drawn = np.zeros(measured.stop, LOGGED_LOT)
    _draw_arrivals(simulator.states, drawn)
    after_warm_up = drawn[measured.start :]
    return ArrivalLog.of(after_warm_up["time"], after_warm_up["product"], len(scenario.products))


@kernel
def _draw_arrivals(states: State, out: np.ndarray) -> None:
    state = state_of(states, 0)
    restart(state)
    time = 0.0
    for lot in out:
        time, product = next_arrival(state, time)
        lot.time = time
        lot.product = product
