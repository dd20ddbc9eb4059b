"""DBH, the dynamic batching heuristic (Glassey and Weng 1991): the review's Figure 1 and eq. 2.

The form for several products was never published. Ours is a reconstruction that reduces to eq. 2 for one.
"""

import numpy as np

from furnace_gym.baselines.parts.common import (
    COMMITMENT,
    UNDECIDED,
    batch_weight,
    commit,
    furnace_time,
    further_weight,
    keep_commitment,
    queue_cost,
    start_time,
    waiting_cost,
)
from furnace_gym.baselines.parts.several_furnaces import share_furnaces
from furnace_gym.baselines.tuning.several_furnaces import for_several
from furnace_gym.envs.area.description import MAX_CAPACITY
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.accessors import expects_lots, total_weight
from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT, wins
from furnace_gym.envs.engine.observation import Observation, offered_capacity, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

_LOOKAHEAD = 0  # its position in the policy's settings


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Let eq. 2 size each product's batch, then commit to the one that serves the most lots per unit time."""
    products = shop.products
    action = keep_commitment(data, obs)
    if action != UNDECIDED:
        return action
    action = wspt(products, obs, full_only=expects_lots(obs))
    if action != WAIT:
        return action

    queued_cost = queue_cost(products, obs)
    lookahead = data.settings[_LOOKAHEAD]
    best = NONE
    best_further_lots = 0
    best_rate = 0.0
    for j in range(len(products)):
        if obs.action_mask[j + 1]:
            duration = furnace_time(products, obs, j)
            further_lots = _most_saving_wait(products, obs, j, duration, lookahead, queued_cost, margin=0.0)
            busy_until = start_time(obs, j, further_lots) + duration
            rate = waiting_cost(products, obs, j) * batch_weight(products, obs, j, further_lots) / busy_until
            if wins(products, j, rate, best, best_rate):
                best = j
                best_further_lots = further_lots
                best_rate = rate
    return commit(data, obs, best, best_further_lots)


@inline
def _most_saving_wait(
    products: np.ndarray, obs: Observation, j: int, horizon: float, lookahead: float, queued_cost: float, margin: float
) -> int:
    """Eq. 2: the number i of further lots that maximises the saving i (T - f_i) - Q f_i.

    f_i is the time until the i-th of them comes, with `margin` added. T is the `horizon`, and Q the `queued_cost` of
    the lots that are delayed.
    """
    most = min(int(lookahead), offered_capacity(products, obs, j) - obs.queue[j], obs.forecast.shape[1])
    best = 0
    best_saving = 0.0
    for i in range(1, most + 1):
        arrival = start_time(obs, j, i) + margin
        if arrival > horizon:
            break
        further_cost = waiting_cost(products, obs, j) * further_weight(obs, j, i)
        saving = further_cost * (horizon - arrival) - queued_cost * arrival
        if saving > best_saving:
            best = i
            best_saving = saving
    return best


@inline
def _lots_to_wait_for(
    products: np.ndarray, obs: Observation, j: int, wait_if_missed: float, margin: float, lookahead: float
) -> int:
    """Eq. 2 for product j alone. This is the form that `parts.several_furnaces` takes."""
    queued_cost = waiting_cost(products, obs, j) * total_weight(obs, j)
    return _most_saving_wait(products, obs, j, wait_if_missed, lookahead, queued_cost, margin)


@kernel
def decide_several(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """DBH with several furnaces."""
    return share_furnaces(shop, obs, data, _lots_to_wait_for)


def dbh(scenario: Scenario, lookahead: int = MAX_CAPACITY) -> CompiledPolicy:
    """The dynamic batching heuristic.

    It considers at most `lookahead` further lots (L in the review); by default, up to a full load.
    """
    if scenario.furnaces > 1:
        return for_several("dbh", scenario, decide_several, option=lookahead, commits=True)
    return CompiledPolicy(scenario, decide, settings=[lookahead], memory=COMMITMENT)
