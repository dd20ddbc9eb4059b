"""NACH, the next arrival control heuristic (Fowler, Phillips and Hogg 1992): the review's Figure 2.

The review omits the two delay equations for several products, so ours are a reconstruction.
"""

import numpy as np

from furnace_gym.baselines.parts.common import queue_cost
from furnace_gym.baselines.parts.several_furnaces import share_furnaces
from furnace_gym.baselines.tuning.several_furnaces import for_several
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT, load_rate, wins
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Figure 2. A push considers only the products that have just arrived."""
    products = shop.products
    action = wspt(products, obs, obs.action_mask[WAIT] != 0)
    if action != WAIT:
        return action
    push = False
    for j in range(len(products)):
        push |= obs.arrived[j] != 0
    waiting, best, best_rate = 0, NONE, 0.0
    for j in range(len(products)):
        if _is_considered(obs, j, push):
            rate = load_rate(products, j, obs.queue[j])
            if _wants_to_wait(products, obs, j):
                waiting += 1
            elif wins(products, j, rate, best, best_rate):
                best, best_rate = j, rate
    if best == NONE or waiting == 0:
        return best + 1
    queued = queue_cost(products, obs)
    best, least = NONE, np.inf
    for j in range(len(products)):
        if _is_considered(obs, j, push):
            delay = _total_delay(products, obs, j, queued)
            if wins(products, j, -delay, best, -least):
                best, least = j, delay
    return WAIT if _wants_to_wait(products, obs, best) else best + 1


@inline
def _is_considered(obs: Observation, j: int, push: bool) -> bool:
    return obs.action_mask[j + 1] != 0 and (obs.arrived[j] != 0 or not push)


@inline
def _wants_to_wait(products: np.ndarray, obs: Observation, j: int) -> bool:
    return _lots_to_wait_for(products, obs, j, products[j].process_time, 0.0, 0.0) > 0


@inline
def _lots_to_wait_for(products: np.ndarray, obs: Observation, j: int, time: float, late: float, option: float) -> int:
    """Eq. 2 with i = 1: q f < T - f."""
    arrival = obs.forecast[j, 0] + late
    return int(obs.queue[j] * arrival < time - arrival)


@inline
def _total_delay(products: np.ndarray, obs: Observation, j: int, queued: float) -> float:
    """The delay to all queued lots and each product's next lot, if j does as it wants."""
    waits = _wants_to_wait(products, obs, j)
    start = obs.forecast[j, 0] if waits else 0.0
    blocked = products[j].process_time
    delay = queued * start + (queued - products[j].holding_cost * obs.queue[j]) * blocked
    for k in range(len(products)):
        if k != j or not waits:
            delay += products[k].holding_cost * max(start + blocked - obs.forecast[k, 0], 0.0)
    return delay


@kernel
def decide_several(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """NACH with several furnaces."""
    return share_furnaces(shop, obs, data, _lots_to_wait_for)


def nach(scenario: Scenario) -> CompiledPolicy:
    """NACH."""
    if scenario.furnaces > 1:
        return for_several("nach", scenario, decide_several)
    return CompiledPolicy(scenario, decide)
