"""DBH, the dynamic batching heuristic (Glassey and Weng 1991): the review's eq. 2.

The form for several products was never published. Ours is a reconstruction that reduces to eq. 2 for one.
"""

import numpy as np

from furnace_gym.baselines.parts.common import COMMITMENT, UNDECIDED, commit, keep_commitment, queue_cost, start_time
from furnace_gym.baselines.parts.several_furnaces import share_furnaces
from furnace_gym.baselines.tuning.several_furnaces import for_several
from furnace_gym.envs.area.scenario import MAX_CAPACITY, Scenario
from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT, wins
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Let eq. 2 size each product's batch, then commit to the one that serves the most lots per unit time."""
    products = shop.products
    action = keep_commitment(data, obs)
    if action != UNDECIDED:
        return action
    action = wspt(products, obs, obs.action_mask[WAIT] != 0)
    if action != WAIT:
        return action
    delayed = queue_cost(products, obs)
    best, best_extra, best_rate = NONE, 0, 0.0
    for j in range(len(products)):
        if obs.action_mask[j + 1]:
            extra = _best_saving(products, obs, j, products[j].process_time, 0.0, data.settings[0], delayed)
            busy_until = start_time(obs, j, extra) + products[j].process_time
            rate = products[j].holding_cost * (obs.queue[j] + extra) / busy_until
            if wins(products, j, rate, best, best_rate):
                best, best_extra, best_rate = j, extra, rate
    return commit(data, obs, best, best_extra)


@inline
def _best_saving(
    products: np.ndarray, obs: Observation, j: int, horizon: float, late: float, limit: float, delayed: float
) -> int:
    """Eq. 2: the i that maximises i (T - f_i) - Q f_i, where Q is the holding cost of the `delayed` lots."""
    best, best_saving = 0, 0.0
    for i in range(1, min(int(limit), products[j].capacity - obs.queue[j], obs.forecast.shape[1]) + 1):
        arrival = start_time(obs, j, i) + late
        if arrival > horizon:
            break
        saving = products[j].holding_cost * i * (horizon - arrival) - delayed * arrival
        if saving > best_saving:
            best, best_saving = i, saving
    return best


@inline
def _lots_to_wait_for(products: np.ndarray, obs: Observation, j: int, time: float, late: float, limit: float) -> int:
    return _best_saving(products, obs, j, time, late, limit, products[j].holding_cost * obs.queue[j])


@kernel
def _decide_several(shop: Shop, obs: Observation, data: PolicyData) -> int:
    return share_furnaces(shop, obs, data, _lots_to_wait_for)


def dbh(scenario: Scenario, lookahead: int = MAX_CAPACITY) -> CompiledPolicy:
    """DBH that considers at most `lookahead` further lots (L in the review); by default, up to a full load."""
    if scenario.furnaces > 1:
        return for_several("dbh", scenario, _decide_several, lookahead, commits=True)
    return CompiledPolicy(scenario, decide, [lookahead], COMMITMENT)
