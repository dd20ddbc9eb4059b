"""A policy's single decisions and batches, for pictures."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.state import FloorTally
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.measure import sees_a_floor
from furnace_gym.envs.engine.observation import rows_of
from furnace_gym.envs.engine.policy import Policy, step_policy
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION, IDLE, NONE

_BATCH = np.dtype([("start", "f8"), ("furnace", "i8"), ("product", "i8"), ("size", "i8")])
_DECISION = np.dtype(
    [
        ("queue", "i8"),  # lots in the fullest queue that could be loaded
        ("next_lot", "f8"),  # the predicted time until that queue's next lot
        ("loaded", "?"),  # whether the policy loaded any product
        # On a real floor:
        ("full", "?"),  # whether that queue would fill the offered tube
        ("needs_setup", "?"),  # whether it does; then so do all that could be loaded
    ]
)
_MOST_RECORDED_LOTS = 50_000


@dataclass(frozen=True)
class Trace:
    """What a policy did in one run. Times count from the start of the run."""

    batches: np.ndarray  # of _BATCH
    decisions: np.ndarray  # of _DECISION
    joined: np.ndarray  # when each lot joined a queue
    end: float
    visits: np.ndarray | None = None  # on a real floor: the simulator's VISIT records


def trace(scenario: Scenario, policy: Policy, seed: int, decisions: int) -> Trace:
    """Follow a policy for a number of decisions."""
    if scenario.is_floor:
        return _trace_floor(scenario, policy, seed, decisions)
    simulator = Simulator(scenario, as_floor=sees_a_floor(scenario, policy))
    origin = _start(simulator, scenario, policy, seed)
    outcome = simulator.outcomes[0]  # a view, which every step updates
    capacities = scenario.column("capacity").astype(int)

    batches = []
    decided: list[tuple[int, float, bool, bool, bool]] = []
    joined = []
    while outcome["status"] == DECISION and len(decided) < decisions:
        now = outcome["time"] - origin
        queued, next_lot = _fullest_queue(simulator, capacities)
        m = _first_idle_furnace(simulator)
        possible_batches = _join_times(simulator, capacities)  # read first, since the step takes one away
        action = _step(simulator, policy, m)
        decided.append((queued, next_lot, action != WAIT, False, False))
        if action != WAIT:
            j = action - 1
            batches.append((now, m, j, len(possible_batches[j])))
            joined += possible_batches[j]
    for still_queued in _join_times(simulator, simulator.observations.queue[0]):
        joined += still_queued

    return Trace(
        batches=np.array(batches, _BATCH),
        decisions=np.array(decided, _DECISION),
        joined=np.sort(joined) - origin,
        end=outcome["time"] - origin,
    )


def _start(simulator: Simulator, scenario: Scenario, policy: Policy, seed: int) -> float:
    """Begin a run, and return the time that it counts from."""
    if hasattr(policy, "reset"):
        policy.reset()
    simulator.reset([seed])
    return 0.0 if scenario.log is None else scenario.log.lots["time"][0]


def _trace_floor(scenario: Scenario, policy: Policy, seed: int, decisions: int) -> Trace:
    """A floor's simulator records the visits itself. For a plain area, that would take another compilation."""
    lots = _MOST_RECORDED_LOTS if scenario.log is None else min(len(scenario.log.lots), _MOST_RECORDED_LOTS)
    simulator = Simulator(scenario, measured=range(lots), record_visits=True)
    origin = _start(simulator, scenario, policy, seed)
    outcome = simulator.outcomes[0]  # a view, which every step updates
    obs = cast(FloorObservation, rows_of(simulator.observations, 0))  # likewise
    tally = cast(FloorTally, simulator.tally)
    totals = tally.floor[0]  # likewise

    decided: list[tuple[int, float, bool, bool, bool]] = []
    while outcome["status"] == DECISION and len(decided) < decisions:
        j = _fullest_queue_of_tube(obs)
        queued = obs.queue[j]
        next_lot = obs.forecast[j, 0]
        full = queued >= obs.capacity[j]
        needs_setup = obs.setup[j] > 0
        batches_before = totals["batches_recorded"]
        step_policy(simulator, policy)
        decided.append((queued, next_lot, totals["batches_recorded"] > batches_before, full, needs_setup))

    visits = tally.visits[: totals["visits_recorded"]].copy()
    for key in ("time", "loaded", "start", "end", "due"):
        visits[key] -= origin
    return Trace(_batches_of(visits), np.array(decided, _DECISION), visits["time"], outcome["time"] - origin, visits)


def _fullest_queue_of_tube(obs: FloorObservation) -> int:
    """Of the products that the offered tube could load, the one nearest to a full batch, without a setup if it can."""
    choices = np.flatnonzero(obs.action_mask[1:]).tolist()
    return max(choices, key=lambda j: (obs.setup[j] == 0, obs.queue[j] / obs.capacity[j]))


def _batches_of(visits: np.ndarray) -> np.ndarray:
    loaded = visits[visits["batch"] != NONE]
    _, first_visits, sizes = np.unique(loaded["batch"], return_index=True, return_counts=True)
    batches = np.zeros(len(sizes), _BATCH)
    for key in ("start", "furnace", "product"):
        batches[key] = loaded[key][first_visits]
    batches["size"] = sizes
    return batches


def _fullest_queue(simulator: Simulator, capacities: np.ndarray) -> tuple[int, float]:
    """Of the queues that could be loaded, the one nearest to a full batch: its lots, and the time to its next lot."""
    obs = simulator.observations
    can_load = obs.action_mask[0, 1:]
    j = np.argmax(np.where(can_load, obs.queue[0] / capacities, 0))
    return obs.queue[0, j], obs.forecast[0, j, 0]


def _first_idle_furnace(simulator: Simulator) -> int:
    """The one that a load would go into."""
    return int(np.argmax(simulator.states.furnaces[0]["status"] == IDLE))


def _join_times(simulator: Simulator, counts: np.ndarray) -> list[list[float]]:
    """For each product j, when the first `counts[j]` lots of its queue joined it."""
    return [simulator.queued_since(j, int(count)) for j, count in enumerate(counts)]


def _step(simulator: Simulator, policy: Policy, m: int) -> int:
    """Let the policy act. Return its action or, if that was illegal, the load that furnace m got in its place."""
    illegal_before = simulator.outcomes[0]["illegal"]
    action = step_policy(simulator, policy)
    if simulator.outcomes[0]["illegal"] > illegal_before:
        return simulator.states.furnaces[0, m]["product"] + 1
    return action
