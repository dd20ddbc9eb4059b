"""Quantities that several rules share, and how a rule commits to a batch.

The rules' docstrings use the review's symbols: product j has process time T, capacity C and queue q, and f_i is the
predicted time until its i-th next lot. The review is the paper whose figures and equations they cite by number.

On a real floor, C is the offered tube's capacity, a batch holds that tube for its setup s as well as for T, and
wherever the review counts lots, their weights are added up.
"""

import numpy as np

from furnace_gym.envs.engine.floor.accessors import has_timed_out, setup_time, total_weight
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import inline, overridable, overrides
from furnace_gym.envs.engine.loading import WAIT, batch_size
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import PolicyData

UNDECIDED = -1  # in place of an action: no commitment dictates one

# Stands for a cost of 0, so that rules still batch sensibly where no waiting costs anything.
NEGLIGIBLE_COST = 2.0**-100

# A rule that commits to a batch keeps two numbers in its memory.
COMMITMENT = 2  # the length of that memory
_COMMITTED_ACTION = 0  # WAIT while there is no commitment
_COMMITTED_SIZE = 1


@overridable
def waiting_cost(products: np.ndarray, obs: Observation, j: int) -> float:
    """What a unit of product j's weight costs per unit time. As in `offered_rate`, every lot counts as late."""
    return products[j].holding_cost


@overrides(waiting_cost)
def _waiting_cost(products: np.ndarray, obs: FloorObservation, j: int) -> float:
    return max(products[j].holding_cost + products[j].visit_tardiness_cost, NEGLIGIBLE_COST)


@overridable
def further_weight(obs: Observation, j: int, i: int) -> float:
    """The weight of product j's next i predicted lots."""
    return i


@overrides(further_weight)
def _further_weight(obs: FloorObservation, j: int, i: int) -> float:
    weight = 0.0
    for lot in range(i):
        weight += obs.forecast_weight[j, lot]
    return weight


@overridable
def batch_weight(products: np.ndarray, obs: Observation, j: int, i: int) -> float:
    """The weight of product j's batch after i further lots, for which it must have room."""
    return batch_size(products[j], obs.queue[j] + i)


@overrides(batch_weight)
def _batch_weight(products: np.ndarray, obs: FloorObservation, j: int, i: int) -> float:
    weight = further_weight(obs, j, i)
    for lot in range(min(obs.queue[j], obs.capacity[j])):
        weight += obs.queue_weight[j, lot]
    return weight


@inline
def furnace_time(products: np.ndarray, obs: Observation, j: int) -> float:
    """s + T: how long a batch of product j would hold the offered furnace."""
    return setup_time(obs, j) + products[j].process_time


@inline
def queue_cost(products: np.ndarray, obs: Observation) -> float:
    """Q: the cost per unit time of all queued lots."""
    total = 0.0
    for j in range(len(products)):
        total += waiting_cost(products, obs, j) * total_weight(obs, j)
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
def timeout_applies(obs: Observation, j: int) -> bool:
    """Whether product j has timed out, and the offered furnace may load it."""
    return has_timed_out(obs, j) and obs.action_mask[j + 1] != 0


@inline
def _any_timeout_applies(obs: Observation) -> bool:
    applies = False
    for j in range(len(obs.queue)):
        if timeout_applies(obs, j):
            applies = True
    return applies


@inline
def commit(data: PolicyData, obs: Observation, j: int, i: int) -> int:
    """Load j now if i is 0 or it has timed out; otherwise wait, and remember to load it once i more lots have come."""
    if i == 0 or timeout_applies(obs, j):
        return j + 1
    data.memory[_COMMITTED_ACTION] = j + 1
    data.memory[_COMMITTED_SIZE] = obs.queue[j] + i
    return WAIT


@inline
def keep_commitment(data: PolicyData, obs: Observation) -> int:
    """The action that an earlier commitment dictates, or UNDECIDED.

    At its product's timeout, the batch starts with the lots that have come. A commitment lapses when another product
    times out, or when nothing is left to wait for.
    """
    action = int(data.memory[_COMMITTED_ACTION])
    if action == WAIT:
        return UNDECIDED
    j = action - 1
    is_complete = obs.queue[j] >= data.memory[_COMMITTED_SIZE] or has_timed_out(obs, j)
    is_worth_waiting = obs.action_mask[WAIT] != 0 and obs.forecast[j, 0] < np.inf and not _any_timeout_applies(obs)
    if is_worth_waiting and not is_complete:
        return WAIT
    data.memory[_COMMITTED_ACTION] = WAIT
    return action if is_complete and obs.action_mask[action] else UNDECIDED
