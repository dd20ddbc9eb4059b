"""Quantities that several rules share."""

import numpy as np

from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import PolicyData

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
def commit(data: PolicyData, obs: Observation, j: int, i: int) -> int:
    """Load j now if i is 0; otherwise wait, and remember to load it once i more lots have come."""
    if i == 0:
        return j + 1
    data.memory[0], data.memory[1] = j + 1, obs.queue[j] + i
    return WAIT


@inline
def keep_commitment(data: PolicyData, obs: Observation) -> int:
    """The action that an earlier commitment dictates, or UNDECIDED.

    A commitment lapses when nothing is left to wait for.
    """
    action = int(data.memory[0])
    if action == WAIT:
        return UNDECIDED
    complete = obs.queue[action - 1] >= data.memory[1]
    if not complete and obs.action_mask[WAIT] and obs.forecast[action - 1, 0] < np.inf:
        return WAIT
    data.memory[0] = WAIT
    return action if complete else UNDECIDED
