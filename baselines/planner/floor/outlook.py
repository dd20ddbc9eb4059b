"""How far a decision's playouts look, and how much of that the observation leaves to chance."""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.planner.floor.settings import MOST_LOTS, Settings
from furnace_gym.baselines.planner.floor.time_prices import TimePrices, time_prices
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import allocating_kernel, helper, inline
from furnace_gym.envs.engine.observation import FAR
from furnace_gym.envs.engine.shop import FloorShop
from furnace_gym.envs.engine.streams import CONSTANT


class Outlook(NamedTuple):
    """What all the playouts of one decision share."""

    horizon: float
    to_the_end: bool  # every lot that is left is in sight, and is played until it leaves
    is_certain: bool  # all futures are the same up to the horizon
    prices: TimePrices  # of furnace time, after the horizon


@allocating_kernel
def outlook_of(shop: FloorShop, obs: FloorObservation, settings: Settings) -> Outlook:
    """Look to the usual horizon, or to the end of a log if that is in sight."""
    first_unseen = np.inf
    lots = 0
    hides_due_dates = False
    for j in range(len(shop.products)):
        if obs.queue[j] > obs.queue_due.shape[1] and shop.products[j].visit_tardiness_cost > 0:
            hides_due_dates = True
        first_unseen = min(first_unseen, unseen_from(shop, obs, settings, j))
        lots += obs.queue[j] + predicted_lots(obs, j)
    to_the_end = first_unseen == np.inf and lots <= MOST_LOTS
    horizon = FAR if to_the_end else settings.horizon
    times_are_exact = shop.area.forecast_deviation == 0 and shop.area.process_distribution == CONSTANT
    is_certain = times_are_exact and first_unseen >= horizon and not hides_due_dates
    return Outlook(horizon, to_the_end, is_certain, time_prices(shop, obs, settings.pools))


@inline
def predicted_lots(obs: FloorObservation, j: int) -> int:
    """How many lots product j's forecast holds."""
    lots = 0
    while lots < obs.forecast.shape[1] and obs.forecast[j, lots] < np.inf:
        lots += 1
    return lots


@helper
def unseen_from(shop: FloorShop, obs: FloorObservation, settings: Settings, j: int) -> float:
    """The time from which lots may enter as product j that its forecast does not show; infinity if none will."""
    if settings.sees_all or obs.draining[0] or shop.products[j].entry_rate == 0:
        return np.inf
    lots = predicted_lots(obs, j)
    if shop.area.forecast_reach > 0 and lots < obs.forecast.shape[1]:  # a revised forecast looks no further
        return shop.area.forecast_reach
    return obs.forecast[j, lots - 1] if lots else 0.0
