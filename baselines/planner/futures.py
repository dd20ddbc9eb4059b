"""The futures that the planner plans for: drawn from the observation, never from the simulator."""

import math
from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.parts.common import queue_cost
from furnace_gym.baselines.planner.constants import TUNED, Tuning
from furnace_gym.envs.area.description import TYPICAL_LEAD
from furnace_gym.envs.engine.jit import Record, allocating_kernel, helper, inline
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import insert_sorted
from furnace_gym.envs.engine.streams import STREAM, normal_pair, substream, uniform

MAX_LOTS = 256  # a plan serves no more lots than this, which bounds its time and memory
TAPER = TUNED.taper
TRUST_FORECAST = 0.0  # the sign that makes `draw_future` draw no errors
_CELLS = 128  # the time up to the horizon is divided into this many
_ROOM = 1.5  # a future has room for this many times the lots that come on average
_OVERDUE = 0.5  # the mean rest of an overrun step, in its variance over its mean
_ROUNDING = 1e-9  # rates that differ by less than this share are equal


class Future(NamedTuple):
    """When the queued and coming lots are ready, in time from now. Lots already queued have times up to 0."""

    horizon: float
    tuning: Tuning
    # What a unit of lost furnace time costs: the queue's holding cost, weighted by how hard a backlog is to clear at
    # this traffic.
    pressure: float
    ready: np.ndarray  # products x lots, sorted; infinity after the last one before the horizon
    # By cell of time. If nothing is loaded, all waiting up to time t is slope x tapered(t) - offset.
    slope: np.ndarray
    offset: np.ndarray
    stream: np.ndarray  # one random stream


@allocating_kernel
def blank_future(shop: Shop, obs: Observation, horizon: float, tuning: Tuning) -> Future:
    """Room for one future."""
    most_lots = 0.0
    for j in range(len(shop.products)):
        most_lots = max(most_lots, obs.queue[j] + _ROOM * shop.products[j].rate * horizon)
    lots = int(min(most_lots + obs.forecast.shape[1], MAX_LOTS))
    utilisation = min(shop.area.traffic / shop.area.availability, 1.0)
    return Future(
        horizon=horizon,
        tuning=tuning,
        pressure=utilisation**3 * queue_cost(shop.products, obs),
        ready=np.empty((len(shop.products), lots + 1)),  # every row ends in an infinity
        slope=np.empty(_CELLS + 1),
        offset=np.empty(_CELLS + 1),
        stream=np.empty(1, STREAM),
    )


@inline
def seed_and_sign(seed: int, number: int) -> tuple[np.uint64, float]:
    """What `draw_future` needs for one of a decision's futures, numbered from 0.

    Futures come in pairs with opposite errors, so that much of their noise cancels.
    """
    pair_seed = substream(np.uint64(seed), number // 2)
    sign = 1.0 if number % 2 == 0 else -1.0
    return pair_seed, sign


@helper
def draw_future(shop: Shop, obs: Observation, seed: np.uint64, sign: float, future: Future) -> None:
    """Draw true arrival times given the forecast. `sign` is 1, -1 for the mirrored errors, or TRUST_FORECAST."""
    stream = future.stream[0]
    stream.state = seed
    for cell in range(_CELLS + 1):
        future.slope[cell] = 0.0
        future.offset[cell] = 0.0

    for j in range(len(shop.products)):
        holding_cost = shop.products[j].holding_cost
        ready = future.ready[j]
        room = len(ready) - 1
        queued = min(obs.queue[j], room)
        for i in range(queued):  # only the oldest lot's age is observed; the others are taken to be evenly spaced
            ready[i] = -obs.oldest[j] * (1 - i / obs.queue[j])
        for i in range(queued, len(ready)):
            ready[i] = np.inf
        future.slope[0] += holding_cost * obs.queue[j]

        arrivals = ready[queued:room]
        if len(arrivals) > 0:
            last_predicted = _draw_predicted_lots(shop, obs, j, stream, sign, arrivals, future.horizon)
            _add_unpredicted_lots(shop, obs, j, last_predicted, arrivals, future.horizon)
        for time in arrivals:
            if time == np.inf:
                break
            nearest_cell = int(time / future.horizon * _CELLS + 0.5)
            future.slope[nearest_cell] += holding_cost
            future.offset[nearest_cell] += holding_cost * tapered(future, time)

    for cell in range(_CELLS):  # a lot goes on waiting in all later cells
        future.slope[cell + 1] += future.slope[cell]
        future.offset[cell + 1] += future.offset[cell]


@inline
def _draw_predicted_lots(
    shop: Shop, obs: Observation, j: int, stream: Record, sign: float, arrivals: np.ndarray, horizon: float
) -> float:
    """Fill `arrivals` with true times for the lots in product j's forecast. Return the last prediction used."""
    area = shop.area
    deviation = area.forecast_deviation
    if sign == TRUST_FORECAST or shop.products[j].entry_rate == 0:  # returning lots are predicted without error
        deviation = 0.0
    is_revised = area.forecast_reach != 0
    variance_per_lead = deviation**2 / (TYPICAL_LEAD * area.mean_process_time)

    count = 0
    last_predicted = 0.0
    time = 0.0
    for i in range(obs.forecast.shape[1]):
        predicted = obs.forecast[j, i]
        if predicted > horizon + 2 * deviation:
            break
        if is_revised:
            # Lots with the same prediction may be one burst, and then keep the time drawn for the first of them.
            may_share_burst = i > 0 and predicted <= last_predicted and area.burst != 1
            if not may_share_burst or uniform(stream) * area.burst < 1:
                time = revised_time(stream, predicted, variance_per_lead, sign)
        elif deviation > 0:
            time = true_time(stream, predicted, deviation, sign)
        else:
            time = predicted
        last_predicted = predicted
        if time < horizon:
            count += 1
            insert_sorted(arrivals[:count], time)
    return last_predicted


@inline
def true_time(stream: Record, predicted: float, deviation: float, sign: float) -> float:
    """A draw of when a lot will come, given its prediction and that it has not come yet."""
    if predicted == 0:  # overdue by an unknown time: the density falls like the normal's tail
        return deviation * uniform(stream) * math.sqrt(-2 * math.log(uniform(stream)))
    while True:
        error, _ = normal_pair(stream)
        time = predicted + sign * deviation * error
        if time > 0:
            return time


@inline
def revised_time(stream: Record, predicted: float, variance_per_lead: float, sign: float) -> float:
    """A lognormal draw around a conditional mean, whose variance grows with the lead. An overdue lot takes a while."""
    mean = predicted
    log_variance = 0.0
    if variance_per_lead > 0:
        mean += variance_per_lead * _OVERDUE / (1 + predicted / variance_per_lead)
        log_variance = math.log1p(variance_per_lead / mean)
    error, _ = normal_pair(stream)
    return mean * math.exp(sign * math.sqrt(log_variance) * error - log_variance / 2)


@inline
def _add_unpredicted_lots(
    shop: Shop, obs: Observation, j: int, last_predicted: float, arrivals: np.ndarray, horizon: float
) -> None:
    """Add the lots of product j that the forecast cannot show, evenly spaced at their mean rate."""
    product = shop.products[j]
    return_rate = product.rate - product.entry_rate
    if obs.forecast[j, -1] == last_predicted and product.rate > 0:  # the lookahead ends before the horizon
        after = last_predicted
        rate = product.rate
    elif 0 < shop.area.forecast_reach < horizon and product.rate > 0:  # a revised forecast does not look that far
        after = shop.area.forecast_reach
        rate = product.rate
    elif return_rate > _ROUNDING * product.rate:
        after = _earliest_unseen_return(shop.products, j)
        rate = return_rate
    else:
        return
    for i in range(len(arrivals)):
        time = after + (i + 1) / rate
        if time >= horizon:
            break
        insert_sorted(arrivals, time)


@inline
def _earliest_unseen_return(products: np.ndarray, j: int) -> float:
    """Lots that are not yet loaded for their previous visit are in no forecast, and cannot be back before this."""
    earliest = np.inf
    for previous in products:
        if previous.successor == j:
            earliest = min(earliest, previous.process_time + previous.serial_time + previous.travel_time)
    return earliest


@inline
def weight_at(future: Future, time: float) -> float:
    """How much waiting at `time` counts. It fades, so that chance events at the horizon do not sway the plan."""
    return 1 - future.tuning.taper * min(time / future.horizon, 1.0) ** 2


@inline
def tapered(future: Future, time: float) -> float:
    """How much waiting from now until `time` counts: the integral of `weight_at`."""
    taper = future.tuning.taper
    within_horizon = min(time, future.horizon)
    beyond_horizon = time - within_horizon
    return within_horizon - taper / (3 * future.horizon**2) * within_horizon**3 + (1 - taper) * beyond_horizon


@inline
def unserved_waiting(future: Future, served_cost: float, until: float) -> float:
    """Added to a plan's cost, this gives the waiting of all lots up to `until` if it loads nothing more."""
    cell = int(min(until * (_CELLS / future.horizon), _CELLS))
    return (future.slope[cell] - served_cost) * tapered(future, until) - future.offset[cell]
