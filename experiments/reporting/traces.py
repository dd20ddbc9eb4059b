"""A policy's single decisions and batches, for pictures."""

from dataclasses import dataclass

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.policy import Policy, step_policy
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION, IDLE

_BATCH = np.dtype([("start", "f8"), ("furnace", "i8"), ("product", "i8"), ("size", "i8")])
_DECISION = np.dtype(
    [
        ("queue", "i8"),  # lots in the fullest queue that could be loaded
        ("next_lot", "f8"),  # the predicted time until that queue's next lot
        ("loaded", "?"),  # whether the policy loaded any product
    ]
)


@dataclass(frozen=True)
class Trace:
    """What a policy did in one run. Times count from the start of the run."""

    batches: np.ndarray  # of _BATCH
    decisions: np.ndarray  # of _DECISION
    joined: np.ndarray  # when each lot joined a queue
    end: float


def trace(scenario: Scenario, policy: Policy, seed: int, decisions: int) -> Trace:
    """Follow a policy for a number of decisions."""
    simulator = Simulator(scenario)
    if hasattr(policy, "reset"):
        policy.reset()
    simulator.reset([seed])
    outcome = simulator.outcomes[0]  # a view, which every step updates
    origin = 0.0 if scenario.log is None else scenario.log.lots["time"][0]
    capacities = scenario.column("capacity").astype(int)

    batches = []
    decided: list[tuple[int, float, bool]] = []
    joined = []
    while outcome["status"] == DECISION and len(decided) < decisions:
        now = outcome["time"] - origin
        queued, next_lot = _fullest_queue(simulator, capacities)
        m = _first_idle_furnace(simulator)
        possible_batches = _join_times(simulator, capacities)  # read first, since the step takes one away
        action = _step(simulator, policy, m)
        decided.append((queued, next_lot, action != WAIT))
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
