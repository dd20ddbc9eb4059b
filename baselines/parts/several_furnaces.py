"""Our extension of the look-ahead rules to several furnaces.

With one furnace, a lot that misses a batch waits for its end, T later. With several, it waits until its product next
gets a furnace: sooner when many are free, later when other products want them. So each product applies the rule's
one-product form by itself, with that time in the place of T. `benchmarks/attack_rules.py` tries to do better.
"""

from collections.abc import Callable

import numpy as np

from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT, load_rate, wins
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

# The policy's settings. The first is the rule's own; the others are tuned for each scenario.
OPTION = 0
STRETCH = 1  # of the time that stands for T
SPARE_POWER = 2  # it shrinks by this power of the spare furnaces
SOON = 3  # mean process times within which a busy furnace counts as partly spare
WORK_POWER = 4  # it grows by this power of the work that is queued
RARITY_POWER = 5  # and shrinks by this power of the product's lots in a process time
QUEUE_POWER = 6  # and by this power of its queue
DOUBT = 7  # forecast deviations that are added to every prediction
HOLD = 8  # spare furnaces that are kept back for each load that is about to be full
_ABOUT_TO = 0.3  # mean process times
_URGENT = 3.0  # past this many times what the rule would put up with, more waiting adds no urgency

# The one-product form: how many more lots of product j to wait for, given the time that stands for T, a time to add to
# every prediction, and the rule's own option.
LotsToWaitFor = Callable[[np.ndarray, Observation, int, float, float, float], int]


@inline
def share_furnaces(shop: Shop, obs: Observation, data: PolicyData, lots_to_wait_for: LotsToWaitFor) -> int:
    """Load a full batch, or else the most urgent product that wants to start.

    A rule that commits has a memory of each product's batch size, which lapses when the furnaces' state changes.
    """
    products, settings, promised = shop.products, data.settings, data.memory
    action, push = wspt(products, obs, obs.action_mask[WAIT] != 0), False
    for j in range(len(products)):
        push |= obs.arrived[j] != 0
    for j in range(len(promised)):
        promised[j] *= push
    if action != WAIT:
        return action
    usual, late = settings[STRETCH] * _crowding(shop, obs, settings), settings[DOUBT] * shop.area.forecast_deviation
    best, best_urgency = NONE, 0.0
    for j in range(len(products)):
        if not obs.action_mask[j + 1]:
            continue
        time, queued = products[j].process_time, obs.queue[j]
        demand = time * products[j].rate * products[j].holding_cost / shop.area.mean_holding_cost
        blocked = usual * time / max(demand, 1e-6) ** settings[RARITY_POWER] / queued ** settings[QUEUE_POWER]
        if len(promised) and promised[j] and obs.forecast[j, 0] < np.inf:
            size = promised[j]
        else:
            size = queued + lots_to_wait_for(products, obs, j, blocked, late, settings[OPTION])
        if size > queued:
            if len(promised):
                promised[j] = size
            continue
        urgency = load_rate(products, j, queued) * min((queued + 1) * (obs.forecast[j, 0] + late), _URGENT * blocked)
        if wins(products, j, urgency, best, best_urgency):
            best, best_urgency = j, urgency
    return best + 1


@inline
def _crowding(shop: Shop, obs: Observation, settings: np.ndarray) -> float:
    """How dear a furnace is now: more with much work queued, less with many furnaces free or nearly so."""
    mean_time, spare, work = shop.area.mean_process_time, 0.0, 0.0
    for time in obs.furnace_free:
        spare += max(1 - time / (settings[SOON] * mean_time), 0.0)
    for j in range(len(shop.products)):
        work += obs.queue[j] * shop.products[j].process_time / shop.products[j].capacity
        missing = shop.products[j].capacity - obs.queue[j]
        if 0 < missing <= obs.forecast.shape[1] and obs.forecast[j, missing - 1] < _ABOUT_TO * mean_time:
            spare -= settings[HOLD]
    return (1 + work / mean_time) ** settings[WORK_POWER] / max(spare, 0.5) ** settings[SPARE_POWER]
