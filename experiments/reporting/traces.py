"""A policy's single decisions and batches, for pictures."""

from dataclasses import dataclass

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.policy import Policy, step_policy
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION, IDLE

_BATCH = np.dtype([("start", "f8"), ("furnace", "i8"), ("product", "i8"), ("size", "i8")])
_DECISION = np.dtype([("queue", "i8"), ("next_lot", "f8"), ("loaded", "?")])


@dataclass(frozen=True)
class Trace:
    """Times count from the start of the run. A decision is described by the fullest queue that could be loaded."""

    batches: np.ndarray
    decisions: np.ndarray
    joined: np.ndarray  # when each lot joined a queue
    end: float


def trace(scenario: Scenario, policy: Policy, seed: int, decisions: int) -> Trace:
    """Follow a policy for a number of decisions."""
    simulator, capacities = Simulator(scenario), scenario.column("capacity")
    getattr(policy, "reset", lambda: None)()
    simulator.reset([seed])
    origin = 0.0 if scenario.log is None else scenario.log.lots["time"][0]
    obs, outcome, batches, joined = simulator.observations, simulator.outcomes[0], [], []
    seen: list[tuple[int, float, bool]] = []
    while outcome["status"] == DECISION and len(seen) < decisions:
        now, queues, illegal = outcome["time"] - origin, obs.queue[0].copy(), outcome["illegal"]
        fullest = np.argmax(obs.action_mask[0, 1:] * queues / capacities)
        next_lot, furnace = obs.forecast[0, fullest, 0], np.argmax(simulator.states.furnaces[0]["status"] == IDLE)
        heads = [simulator.queued_since(j, int(capacities[j])) for j in range(len(queues))]
        action = step_policy(simulator, policy)
        if outcome["illegal"] > illegal:
            action = simulator.states.furnaces[0, furnace]["product"] + 1
        seen.append((queues[fullest], next_lot, action != WAIT))
        if action != WAIT:
            batches.append((now, furnace, action - 1, len(heads[action - 1])))
            joined += heads[action - 1]
    joined += [time for j in range(len(capacities)) for time in simulator.queued_since(j, int(obs.queue[0, j]))]
    return Trace(
        np.array(batches, _BATCH), np.array(seen, _DECISION), np.sort(joined) - origin, outcome["time"] - origin
    )
