"""What the playouts need to know of a scenario besides its shop, as an array and by name."""

from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple

from furnace_gym.baselines.index import index
from furnace_gym.baselines.planner.constants import FLOOR_TUNED, FLOOR_TUNING_LENGTH, FloorTuning
from furnace_gym.baselines.planner.floor.time_prices import Pools, find_pools
from furnace_gym.baselines.planner.playouts import playout_horizon
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import FloorShop, mean_weight

MOST_LOTS = 512  # about so many may be queued in a playout, and so many may come; this bounds its time and memory

# Positions in the array that `floor_settings` returns.
_FUTURES = 0
HORIZON = 1
_RULE_LOOKAHEAD = 2
_MEAN_WEIGHT = 3
_SEES_ALL = 4
_RULE_MEMORY = 5
_TUNING = 6
_POOLS = _TUNING + FLOOR_TUNING_LENGTH  # their three arrays, and then the rule's settings


class Settings(NamedTuple):
    """The array of `floor_settings`, by name."""

    futures: int  # to draw at most
    horizon: float
    rule_lookahead: int  # how many lots of each product the rule foresees in a playout
    mean_weight: float  # of a lot
    sees_all: bool  # the forecast shows every lot that is left to come
    tuning: FloorTuning
    pools: Pools
    rule: PolicyData


def floor_settings(
    scenario: Scenario, futures: int, rule: CompiledPolicy | None = None, tuning: FloorTuning = FLOOR_TUNED
) -> np.ndarray:
    """The settings of `decide` and `floor_action_costs`. `rule` is an index rule; by default, the tuned one."""
    if rule is None:
        rule = index(scenario)
    settings = np.empty(_POOLS)
    settings[_FUTURES] = futures
    settings[HORIZON] = min(playout_horizon(scenario, tuning.depth), MOST_LOTS / rule.shop.area["visit_rate"])
    settings[_RULE_LOOKAHEAD] = min(scenario.lookahead, scenario.column("capacity").max())
    settings[_MEAN_WEIGHT] = mean_weight(scenario)
    settings[_SEES_ALL] = _sees_all(scenario)
    settings[_RULE_MEMORY] = len(rule.data.memory)
    settings[_TUNING:] = tuning
    return np.concatenate([settings, *find_pools(scenario, tuning), rule.data.settings])


def with_more_to_come(settings: np.ndarray) -> np.ndarray:
    """The same settings for a floor on which more lots always come, however short the scenario's log is."""
    changed = settings.copy()
    changed[_SEES_ALL] = False
    return changed


def _sees_all(scenario: Scenario) -> bool:
    """Whether the lookahead spans a whole log. A short forecast alone proves nothing: a user may know of few lots."""
    if scenario.log is None or scenario.has_revisions:
        return False
    return bool(np.bincount(scenario.log.lots["product"]).max() <= scenario.lookahead)


@allocating_kernel
def read_settings(shop: FloorShop, settings: np.ndarray) -> Settings:
    """The array by name."""
    product_pools = _POOLS + len(shop.tube_kinds)
    pressures = product_pools + len(shop.products)
    rule = pressures + len(shop.products) + 1
    rule_memory = np.zeros(int(settings[_RULE_MEMORY]))
    return Settings(
        futures=int(settings[_FUTURES]),
        horizon=settings[HORIZON],
        rule_lookahead=int(settings[_RULE_LOOKAHEAD]),
        mean_weight=settings[_MEAN_WEIGHT],
        sees_all=settings[_SEES_ALL] != 0,
        tuning=FloorTuning(*to_fixed_tuple(settings[_TUNING:], FLOOR_TUNING_LENGTH)),
        pools=Pools(settings[_POOLS:product_pools], settings[product_pools:pressures], settings[pressures:rule]),
        rule=PolicyData(settings=settings[rule:], memory=rule_memory, weights=np.empty(0, np.float32)),
    )
