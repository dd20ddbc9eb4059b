"""The guard against starvation. A network sees few long queues in training, so it is not trusted with them."""

import numpy as np

from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import inline, overridable, overrides
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.shop import FloorShop, Shop

_BACKLOG_LOADS = 3  # so many full loads of one product are a backlog
_LONG_BACKLOG_LOADS = 6
_LONG_QUEUE_SHARE = 0.5  # of the longest queue. A tube may stay with its family until that queue is so much shorter


@inline
def rule_out(shop: Shop, obs: Observation, scores: np.ndarray) -> None:
    """Give minus infinity to illegal actions and, under a backlog that the offered tube can run, to all but full loads.

    Where tubes are alike and need no setups, full loads use all the capacity there is. So no network can starve a
    product or let the queues run away.
    """
    backlog = False
    for j in range(len(shop.products)):
        if offered_capacity(shop.products, obs, j) > 0 and obs.queue[j] >= _BACKLOG_LOADS * shop.products[j].capacity:
            backlog = True
    if backlog or not obs.action_mask[WAIT]:
        scores[WAIT] = -np.inf
    for j in range(len(shop.products)):
        is_partial_load = obs.queue[j] < offered_capacity(shop.products, obs, j)
        if not obs.action_mask[j + 1] or (backlog and is_partial_load):
            scores[j + 1] = -np.inf
    if backlog:
        _keep_to_long_queues(shop, obs, scores)


@overridable
def _keep_to_long_queues(shop: Shop, obs: Observation, scores: np.ndarray) -> None:
    """On a real floor, full loads can still waste a tube: on setups, or on products that other tubes could run.

    So under a long backlog it must serve one of its longest queues, and without a setup if it can.
    """


@overrides(_keep_to_long_queues)
def _keep_to_long_queues_on_floor(shop: FloorShop, obs: FloorObservation, scores: np.ndarray) -> None:
    if len(shop.capacities) == 1 and not shop.area.has_setups:
        return
    longest = 0.0
    for j in range(len(shop.products)):
        longest = max(longest, _loads_to_run(shop, obs, j))
    if longest < _LONG_BACKLOG_LOADS:
        return

    long_queue = _LONG_QUEUE_SHARE * longest
    can_avoid_setup = False
    for j in range(len(shop.products)):
        if _loads_to_run(shop, obs, j) >= long_queue and obs.setup[j] == 0:
            can_avoid_setup = True
    for j in range(len(shop.products)):
        if _loads_to_run(shop, obs, j) < long_queue or (can_avoid_setup and obs.setup[j] > 0):
            scores[j + 1] = -np.inf


@inline
def _loads_to_run(shop: FloorShop, obs: FloorObservation, j: int) -> float:
    """Product j's queue in full loads of its own capacity, or 0 if the offered tube cannot run it."""
    if obs.capacity[j] == 0:
        return 0.0
    return obs.queue[j] / shop.products[j].capacity
