"""NACH, the next arrival control heuristic (Fowler, Phillips and Hogg 1992): the review's Figure 2.

The review omits the two delay equations for several products, so ours are a reconstruction.
"""

import numpy as np

from furnace_gym.baselines.parts.common import furnace_time, is_push, queue_cost, waiting_cost
from furnace_gym.baselines.parts.several_furnaces import share_furnaces
from furnace_gym.baselines.tuning.several_furnaces import for_several
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.accessors import coming_weight, expects_lots, setup_time, total_weight
from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT, wins
from furnace_gym.envs.engine.observation import Observation, offered_rate, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Figure 2: full loads go first. Otherwise each product says whether it wants to wait for its next lot."""
    products = shop.products
    action = wspt(products, obs, full_only=expects_lots(obs))
    if action != WAIT:
        return action

    push = is_push(obs)
    any_wants_to_wait = False
    best = NONE  # by WSPT, of the products that want to start
    best_rate = 0.0
    for j in range(len(products)):
        if _is_considered(obs, j, push):
            rate = offered_rate(products, obs, j)
            if _wants_to_wait(products, obs, j):
                any_wants_to_wait = True
            elif wins(products, j, rate, best, best_rate):
                best = j
                best_rate = rate
    if best == NONE:
        return WAIT
    if not any_wants_to_wait:
        return best + 1
    return _least_delaying_action(products, obs, push)


@inline
def _is_considered(obs: Observation, j: int, push: bool) -> bool:
    """A push considers only the products that have just arrived, and a pull all that can be loaded."""
    return obs.action_mask[j + 1] != 0 and (obs.arrived[j] != 0 or not push)


@inline
def _wants_to_wait(products: np.ndarray, obs: Observation, j: int) -> bool:
    return _lots_to_wait_for(products, obs, j, furnace_time(products, obs, j), margin=0.0, option=0.0) > 0


@inline
def _lots_to_wait_for(
    products: np.ndarray, obs: Observation, j: int, wait_if_missed: float, margin: float, option: float
) -> int:
    """Eq. 2 with i = 1: wait for the next lot if q f < T - f.

    The queue of q lots is delayed by f, the time until that lot comes. The lot saves T, `wait_if_missed`, less f.
    `margin` and `option` are there for `parts.several_furnaces`, and NACH ignores the latter.
    """
    arrival = obs.forecast[j, 0] + margin
    if arrival >= wait_if_missed:
        return 0
    delay_to_queue = total_weight(obs, j) * arrival
    saving_for_next_lot = coming_weight(obs, j, 0) * (wait_if_missed - arrival)
    return 1 if delay_to_queue < saving_for_next_lot else 0


@inline
def _least_delaying_action(products: np.ndarray, obs: Observation, push: bool) -> int:
    """When the products disagree, the one whose wish causes the least total delay has its way."""
    queued_cost = queue_cost(products, obs)
    best = NONE
    least_delay = np.inf
    for j in range(len(products)):
        if _is_considered(obs, j, push):
            delay = _total_delay(products, obs, j, queued_cost)
            if wins(products, j, -delay, best, -least_delay):
                best = j
                least_delay = delay
    return WAIT if _wants_to_wait(products, obs, best) else best + 1


@inline
def _total_delay(products: np.ndarray, obs: Observation, j: int, queued_cost: float) -> float:
    """The delay to all queued lots and each product's next lot, if j does as it wants."""
    waits = _wants_to_wait(products, obs, j)
    loading = obs.forecast[j, 0] if waits else 0.0
    start = loading + setup_time(obs, j)
    end = start + products[j].process_time
    others_cost = queued_cost - waiting_cost(products, obs, j) * total_weight(obs, j)
    delay = queued_cost * start + others_cost * products[j].process_time
    for k in range(len(products)):
        joins_batch = waits and k == j
        waits_until = start if joins_batch else end
        next_lot_cost = waiting_cost(products, obs, k) * coming_weight(obs, k, 0)
        delay += next_lot_cost * max(waits_until - obs.forecast[k, 0], 0.0)
    return delay


@kernel
def decide_several(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """NACH with several furnaces."""
    return share_furnaces(shop, obs, data, _lots_to_wait_for)


def nach(scenario: Scenario) -> CompiledPolicy:
    """The next arrival control heuristic."""
    if scenario.furnaces > 1:
        return for_several("nach", scenario, decide_several)
    return CompiledPolicy(scenario, decide)
