"""MBS, the minimum batch size rule (Neuts 1967; Deb and Serfozo 1973). It ignores the forecast."""

from collections.abc import Sequence

import numpy as np

from furnace_gym.baselines.parts.common import waiting_cost
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.accessors import expects_lots, has_timed_out, queued_weight, setup_time, total_weight
from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT, wins
from furnace_gym.envs.engine.observation import Observation, offered_capacity, offered_rate
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

# Which product goes first, of those that have reached their thresholds:
LONGEST = 0  # the longest queue, each lot counted by what its waiting costs
WSPT = 1  # weighted shortest processing time: the least process time per lot
OLDEST = 2  # the longest wait

# Which of them go ahead of that order:
NO_PRECEDENCE = 0
NO_SETUP = 1  # those for which the tube is set up, and which therefore have its shortest setup
HOT_LOTS = 2  # those with the heaviest lot

# Positions in the policy's settings.
_PRIORITY = 0
_RESERVE = 1
_PRECEDENCE = 2
_THRESHOLDS = 3  # and onwards, by product


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Load a product whose queue has reached its threshold, or fills the furnace, or has timed out."""
    products = shop.products
    priority = data.settings[_PRIORITY]
    reserve = int(data.settings[_RESERVE])
    thresholds = data.settings[_THRESHOLDS:]
    more_idle_than_reserve = reserve < len(obs.furnace_free) and obs.furnace_free[reserve] == 0  # the row is sorted
    thresholds_lapse = more_idle_than_reserve or not expects_lots(obs)

    best = NONE
    best_score = 0.0
    best_rank = -np.inf
    for j in range(len(products)):
        if not obs.action_mask[j + 1]:
            continue
        threshold = min(thresholds[j], offered_capacity(products, obs, j))
        if thresholds_lapse or obs.queue[j] >= threshold or has_timed_out(obs, j):
            if priority == WSPT:
                score = offered_rate(products, obs, j)
            elif priority == OLDEST:
                score = obs.oldest[j]
            else:
                score = waiting_cost(products, obs, j) * total_weight(obs, j)
            rank = _rank(products, obs, j, data.settings[_PRECEDENCE])
            if rank > best_rank or (rank == best_rank and wins(products, j, score, best, best_score)):
                best = j
                best_rank = rank
                best_score = score
    return WAIT if best == NONE else best + 1


@inline
def _rank(products: np.ndarray, obs: Observation, j: int, precedence: float) -> float:
    if precedence == NO_SETUP:
        for other in range(len(products)):
            if offered_capacity(products, obs, other) > 0 and setup_time(obs, other) < setup_time(obs, j):
                return 0.0
        return 1.0
    if precedence == HOT_LOTS:
        return queued_weight(obs, j, 0)
    return 0.0


def mbs(
    scenario: Scenario,
    threshold: int | Sequence[int],
    by_wspt: int = False,
    reserve: int | None = None,
    precedence: int = NO_PRECEDENCE,
) -> CompiledPolicy:
    """The minimum batch size rule, with one threshold, or one for each product.

    Args:
        by_wspt: which product goes first: LONGEST (or False), WSPT (or True), or OLDEST.
        reserve: our extension to several furnaces. Thresholds lapse while more than this many are idle.
        precedence: NO_SETUP or HOT_LOTS, as some floors have it.
    """
    thresholds = np.broadcast_to(threshold, len(scenario.products))
    return CompiledPolicy(scenario, decide, [by_wspt, reserve or scenario.furnaces, precedence, *thresholds])
