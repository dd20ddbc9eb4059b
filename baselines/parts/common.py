"""Quantities that several rules share, and how a rule commits to a batch.

The rules' docstrings use the review's symbols: product j has process time T, capacity C and queue q, and f_i is the
predicted time until its i-th next lot. The review is the paper whose figures and equations they cite by number.
"""

import numpy as np

from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import PolicyData

UNDECIDED = -1  # in place of an action: no commitment dictates one

# A rule that commits to a batch keeps two numbers in its memory.
COMMITMENT = 2  # the length of that memory
_COMMITTED_ACTION = 0  # WAIT while there is no commitment
_COMMITTED_SIZE = 1


@inline
def queue_cost(products: np.ndarray, obs: Observation) -> float:
    """Q: the holding cost per unit time of all queued lots."""
    total = 0.0
    for j in range(len(products)):
        total += products[j].holding_cost * obs.queue[j]
    return total


@inline
def is_push(obs: Observation) -> bool:
    """Whether a lot's arrival prompts this decision, which the review calls a push. A furnace coming free is a pull."""
    push = False
    for arrived in obs.arrived:
        if arrived:
            push = True
    return push


@inline
def start_time(obs: Observation, j: int, i: int) -> float:
    """f_j,i: the predicted time until the i-th next lot of product j, with i = 0 for now."""
    return obs.forecast[j, i - 1] if i else 0.0


@inline
def commit(data: PolicyData, obs: Observation, j: int, i: int) -> int:
    """Load j now if i is 0; otherwise wait, and remember to load it once i more lots have come."""
    if i == 0:
        return j + 1
    data.memory[_COMMITTED_ACTION] = j + 1
    data.memory[_COMMITTED_SIZE] = obs.queue[j] + i
    return WAIT


@inline
def keep_commitment(data: PolicyData, obs: Observation) -> int:
    """The action that an earlier commitment dictates, or UNDECIDED.

    A commitment lapses when nothing is left to wait for.
    """
    action = int(data.memory[_COMMITTED_ACTION])
    if action == WAIT:
        return UNDECIDED
    j = action - 1
    is_complete = obs.queue[j] >= data.memory[_COMMITTED_SIZE]
    if not is_complete and obs.action_mask[WAIT] and obs.forecast[j, 0] < np.inf:
        return WAIT
    data.memory[_COMMITTED_ACTION] = WAIT
    return action if is_complete else UNDECIDED
