"""A future that fits the observation, drawn as a log of arrivals. Queued lots came at negative times."""

import math
from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.planner.floor.outlook import Outlook, predicted_lots, unseen_from
from furnace_gym.baselines.planner.floor.settings import MOST_LOTS, Settings
from furnace_gym.baselines.planner.futures import revised_time, true_time
from furnace_gym.envs.area.arrival_log import LOGGED_LOT, NO_CLASS, PRIORITY
from furnace_gym.envs.area.description import TYPICAL_LEAD
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import Record, allocating_kernel, helper, inline
from furnace_gym.envs.engine.shop import FloorShop
from furnace_gym.envs.engine.state import record
from furnace_gym.envs.engine.streams import EXPONENTIAL, STREAM, duration, normal_pair, uniform

_ROOM = 2.0  # a future has room for this many times the lots that come on average
_SOONEST = 1e-9  # in mean process times: a lot that has not come yet comes after the decision
_ROUNDING = 1e-9  # times that differ by less than this share are equal
_PROGRESS = record(lots="i8", stream=STREAM)


class Future(NamedTuple):
    """A log and its priorities, of which the first `progress[0].lots` rows are filled."""

    log: np.ndarray  # LOGGED_LOT, in order of true time from now
    priorities: np.ndarray  # PRIORITY
    progress: np.ndarray  # one record


@allocating_kernel
def blank_future(shop: FloorShop, obs: FloorObservation, settings: Settings) -> Future:
    """Room for one future."""
    rows = 1  # for the lot that never comes
    for j in range(len(shop.products)):
        rows += _lots_kept(obs, j) + predicted_lots(obs, j) + _most_unseen(shop, settings, j)
    return Future(np.empty(rows, LOGGED_LOT), np.empty(rows, PRIORITY), np.empty(1, _PROGRESS))


@helper
def is_swamped(obs: FloorObservation) -> bool:
    """Whether more lots are queued than a playout takes in."""
    queued = 0
    for lots in obs.queue:
        queued += lots
    return queued > MOST_LOTS


@inline
def _lots_kept(obs: FloorObservation, j: int) -> int:
    """How much of product j's queue a playout takes in."""
    if not is_swamped(obs):
        return obs.queue[j]
    return min(obs.queue[j], max(obs.queue_weight.shape[1], MOST_LOTS // len(obs.queue)))


@inline
def _most_unseen(shop: FloorShop, settings: Settings, j: int) -> int:
    return int(_ROOM * shop.products[j].entry_rate * settings.horizon) + 2 * settings.rule_lookahead


@helper
def draw_future(
    shop: FloorShop, obs: FloorObservation, settings: Settings, outlook: Outlook, seed: np.uint64, future: Future
) -> None:
    """Fill in the queued lots, and draw those to come."""
    progress = future.progress[0]
    progress.lots = 0
    progress.stream.state = seed
    for j in range(len(shop.products)):
        _add_queued_lots(shop, obs, j, future)
    for j in range(len(shop.products)):
        # The rule looks ahead, so it needs some lots from beyond the horizon too.
        beyond_horizon = _add_predicted_lots(shop, obs, settings, outlook.horizon, j, future)
        _add_unseen_lots(shop, obs, settings, j, settings.rule_lookahead - beyond_horizon, future)
    if not outlook.to_the_end:  # a lot that never comes keeps the floor from draining
        _add_lot(future, 0, time=np.inf, predicted=np.inf, weight=0.0, due=np.inf)


@inline
def _add_queued_lots(shop: FloorShop, obs: FloorObservation, j: int, future: Future) -> None:
    """Lots that are not shown one by one share the rest of the weight, and fall due in turn after the last that is."""
    lots = _lots_kept(obs, j)
    shown = min(lots, obs.queue_weight.shape[1])
    hidden_weight = obs.total_weight[j]
    oldest_shown = 0.0
    for i in range(shown):
        age = obs.queue_age[j, i]
        _add_lot(future, j, -age, -age, obs.queue_weight[j, i], obs.queue_due[j, i])
        hidden_weight -= obs.queue_weight[j, i]
        oldest_shown = max(oldest_shown, age)

    if lots == shown:
        return

    # Lots go by age where nothing else sets them apart, so hidden ones are young unless the oldest is among them.
    oldest_hidden = obs.oldest[j]
    if oldest_hidden <= oldest_shown:
        oldest_hidden = obs.queue_age[j, shown - 1]
    due = obs.queue_due[j, shown - 1]
    for i in range(lots - shown):
        age = oldest_hidden * (1 - i / (lots - shown))
        weight = max(hidden_weight, 0.0) / (obs.queue[j] - shown)
        due += duration(future.progress[0].stream, EXPONENTIAL, 1 / shop.products[j].rate, 0.0)
        _add_lot(future, j, -age, -age, weight, due)


@inline
def _add_predicted_lots(
    shop: FloorShop, obs: FloorObservation, settings: Settings, horizon: float, j: int, future: Future
) -> int:
    """Draw true times for the lots in product j's forecast. Return how many were taken from beyond the horizon."""
    area = shop.area
    product = shop.products[j]
    stream = future.progress[0].stream
    beyond_horizon = 0
    time = 0.0
    for i in range(predicted_lots(obs, j)):
        if beyond_horizon == settings.rule_lookahead:
            break
        predicted = obs.forecast[j, i]
        if predicted > horizon:
            beyond_horizon += 1
        # With revised forecasts, lots with the same prediction may be one burst, and then come together.
        may_share_burst = area.forecast_reach > 0 and i > 0 and predicted == obs.forecast[j, i - 1]
        if not may_share_burst or uniform(stream) * area.burst < 1:
            time = max(_arrival_time(area, product, stream, predicted), _SOONEST * area.mean_process_time)
        due = obs.forecast_due[j, i]
        if abs(due - predicted - product.due_after) <= _ROUNDING * abs(product.due_after) < np.inf:
            due = np.nan  # it follows from the true arrival, which the rule must not learn from it
        _add_lot(future, j, time, _as_predicted(area, predicted, time), obs.forecast_weight[j, i], due)
    return beyond_horizon


@inline
def _arrival_time(area: Record, product: Record, stream: Record, predicted: float) -> float:
    """A draw of when a lot will come. Returning lots are predicted without error."""
    if area.forecast_deviation == 0 or product.entry_rate == 0:
        return predicted
    if area.forecast_reach > 0:
        variance_per_lead = area.forecast_deviation**2 / (TYPICAL_LEAD * area.mean_process_time)
        return revised_time(stream, predicted, variance_per_lead, 1.0)
    return true_time(stream, predicted, area.forecast_deviation, 1.0)


@inline
def _as_predicted(area: Record, predicted: float, time: float) -> float:
    """The one prediction that the rule sees in a playout. A revised one will be better by the time that it matters."""
    typical_lead = TYPICAL_LEAD * area.mean_process_time
    if area.forecast_reach == 0 or predicted <= typical_lead:
        return predicted
    return time + (predicted - time) * math.sqrt(typical_lead / predicted)


@inline
def _add_unseen_lots(
    shop: FloorShop, obs: FloorObservation, settings: Settings, j: int, beyond_horizon: int, future: Future
) -> None:
    """Draw the lots that enter as product j after its forecast ends, until so many lie beyond the horizon."""
    area = shop.area
    stream = future.progress[0].stream
    time = unseen_from(shop, obs, settings, j)
    if time == np.inf:
        return
    allowance = _due_allowance(shop, obs, j)
    for i in range(_most_unseen(shop, settings, j)):
        if beyond_horizon <= 0:
            break
        if i == 0 or uniform(stream) * area.burst < 1:  # otherwise the burst goes on
            time += duration(stream, EXPONENTIAL, area.burst / shop.products[j].entry_rate, 0.0)
        if time > settings.horizon:
            beyond_horizon -= 1
        error, _ = normal_pair(stream)
        _add_lot(future, j, time, time + error * area.forecast_deviation, settings.mean_weight, time + allowance)


@inline
def _due_allowance(shop: FloorShop, obs: FloorObservation, j: int) -> float:
    """How long after it enters an unseen lot is due: as the last predicted one, or NaN to leave it to `due_after`."""
    lots = predicted_lots(obs, j)
    if shop.products[j].due_after < np.inf or lots == 0:
        return np.nan
    return obs.forecast_due[j, lots - 1] - obs.forecast[j, lots - 1]


@helper
def _add_lot(future: Future, j: int, time: float, predicted: float, weight: float, due: float) -> None:
    """Insert a lot into the log, behind those that come no later."""
    log = future.log
    priorities = future.priorities
    progress = future.progress[0]
    row = progress.lots
    progress.lots += 1
    while row > 0 and log[row - 1].time > time:
        log[row] = log[row - 1]
        priorities[row] = priorities[row - 1]
        row -= 1
    log[row].time = time
    log[row].predicted = predicted
    log[row].product = j
    priorities[row].weight = weight
    priorities[row].due = due
    priorities[row].lot_class = NO_CLASS
