"""Quantities that several rules share."""

import numpy as np

from furnace_gym.envs.engine.events import WAIT
from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import Brain

UNDECIDED = -1
COMMITMENT = 2  # memory that a commitment needs: an action and a batch size


@inline
def queue_cost(products: np.ndarray, obs: Observation) -> float:
    """Q: the holding cost per unit time of all queued lots."""
    total = 0.0
    for j in range(len(products)):
        total += products[j].holding_cost * obs.queue[j]
    return total


@inline
def start_time(obs: Observation, j: int, i: int) -> float:
    """f_j,i: the predicted time until the i-th next lot of product j, with i = 0 for now."""
    return obs.forecast[j, i - 1] if i else 0.0


@inline
def blocked_time(products: np.ndarray, obs: Observation, j: int, start: float) -> float:
    """How long after loading j at `start` no other batch can begin. With one furnace, T_j.

    This is our extension of every look-ahead rule to several furnaces: the next free furnace ends the blocking,
    but a batch always uses up its share T_j / furnaces of the area's time.
    """
    time, count = products[j].process_time, len(obs.furnace_free)
    if count == 1:
        return time
    return min(time, max(obs.furnace_free[1] - start, time / count))


@inline
def has_spare_furnace(obs: Observation) -> bool:
    """Whether a second furnace is idle."""
    return len(obs.furnace_free) > 1 and obs.furnace_free[1] == 0


@inline
def commit(brain: Brain, obs: Observation, j: int, i: int) -> int:
    """Load j now if i is 0; otherwise wait, and remember to load it once i more lots have come."""
    if i == 0:
        return j + 1
    brain.memory[0], brain.memory[1] = j + 1, obs.queue[j] + i
    return WAIT


@inline
def keep_commitment(brain: Brain, obs: Observation) -> int:
    """The action that an earlier commitment dictates, or UNDECIDED.

    A commitment lapses when nothing is left to wait for, or when a second furnace comes free.
    """
    action = int(brain.memory[0])
    if action == WAIT:
        return UNDECIDED
    complete = obs.queue[action - 1] >= brain.memory[1]
    if not complete and obs.action_mask[WAIT] and obs.forecast[action - 1, 0] < np.inf and not has_spare_furnace(obs):
        return WAIT
    brain.memory[0] = WAIT
    return action if complete else UNDECIDED
