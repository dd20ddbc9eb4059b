"""The futures that the planner plans for: drawn from the observation, never from the simulator."""

import math
from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.parts.common import queue_cost
from furnace_gym.baselines.planner.constants import TUNED, Tuning
from furnace_gym.envs.area.description import TYPICAL_LEAD
from furnace_gym.envs.engine.jit import Record, allocating_kernel, helper, inline
from furnace_gym.envs.engine.observation import Observation, insert_sorted
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.streams import STREAM, normal_pair, uniform

MAX_LOTS = 256  # a plan serves no more lots than this, which bounds its time and memory
TAPER = TUNED.taper
_CELLS = 128
_OVERDUE = 0.5  # the mean rest of an overrun step, in its variance over its mean


class Future(NamedTuple):
    """When the queued and coming lots are ready, in time from now. Lots already queued have times up to 0."""

    horizon: float
    tuning: Tuning
    pressure: float  # the queue's holding cost, weighted by how hard a backlog is to clear at this traffic
    ready: np.ndarray  # products x lots, sorted; infinity after the last one before the horizon
    slope: np.ndarray  # by cell of time: slope x tapered(t) - offset is all waiting up to t if nothing is loaded
    offset: np.ndarray
    stream: np.ndarray  # one random stream


@allocating_kernel
def blank_future(shop: Shop, obs: Observation, horizon: float, tuning: Tuning) -> Future:
    """Room for one future."""
    most, pressure = 0.0, min(shop.area.traffic / shop.area.availability, 1.0) ** 3 * queue_cost(shop.products, obs)
    for j in range(len(shop.products)):
        most = max(most, obs.queue[j] + 1.5 * shop.products[j].rate * horizon)
    lots = int(min(most + obs.forecast.shape[1], MAX_LOTS))
    ready = np.empty((len(shop.products), lots + 1))
    return Future(horizon, tuning, pressure, ready, np.empty(_CELLS + 1), np.empty(_CELLS + 1), np.empty(1, STREAM))


@helper
def draw_future(shop: Shop, obs: Observation, seed: np.uint64, sign: float, future: Future) -> None:
    """Draw true arrival times given the forecast. `sign` is 1, -1 for the mirrored errors, or 0 to trust it."""
    stream = future.stream[0]
    stream.state = seed
    for cell in range(_CELLS + 1):
        future.slope[cell] = future.offset[cell] = 0.0
    for j in range(len(shop.products)):
        product, row = shop.products[j], future.ready[j, :-1]
        queued = min(obs.queue[j], len(row))
        for i in range(len(row) + 1):
            # Only the oldest lot's age is observed; the others are taken to be evenly spaced.
            future.ready[j, i] = -obs.oldest[j] * (1 - i / obs.queue[j]) if i < queued else np.inf
        future.slope[0] += product.holding_cost * obs.queue[j]
        if queued < len(row):
            _draw_arrivals(shop, obs, j, stream, sign, row[queued:], future.horizon)
        for time in row[queued:]:
            if time == np.inf:
                break
            cell = int(time / future.horizon * _CELLS + 0.5)
            future.slope[cell] += product.holding_cost
            future.offset[cell] += product.holding_cost * tapered(future, time)
    for cell in range(_CELLS):
        future.slope[cell + 1] += future.slope[cell]
        future.offset[cell + 1] += future.offset[cell]


@inline
def _draw_arrivals(
    shop: Shop, obs: Observation, j: int, stream: Record, sign: float, row: np.ndarray, horizon: float
) -> None:
    product = shop.products[j]
    deviation = shop.area.forecast_deviation * abs(sign) * (product.entry_rate > 0)
    count, last, time, reach, burst = 0, 0.0, -1.0, shop.area.forecast_reach, shop.area.burst
    for predicted in obs.forecast[j]:
        if predicted > horizon + 2 * deviation:
            break
        if not reach:
            time = _true_time(stream, predicted, deviation, sign) if deviation > 0 else predicted
        elif time < 0 or predicted > last or burst == 1 or uniform(stream) * burst < 1:  # else it is of the same burst
            time = _revised_time(stream, predicted, deviation**2 / (TYPICAL_LEAD * shop.area.mean_process_time), sign)
        last = predicted
        if time < horizon:
            count += 1
            insert_sorted(row[:count], time)
    returning = product.rate - product.entry_rate
    if obs.forecast[j, -1] == last and product.rate > 0:  # the lookahead ends before the horizon
        _add_steady_arrivals(row, last, product.rate, horizon)
    elif 0 < reach < horizon and product.rate > 0:
        _add_steady_arrivals(row, reach, product.rate, horizon)
    elif returning > 1e-9 * product.rate:
        _add_steady_arrivals(row, _earliest_unseen_return(shop.products, obs, j), returning, horizon)


@inline
def _true_time(stream: Record, predicted: float, deviation: float, sign: float) -> float:
    """A draw of when a lot will come, given its prediction and that it has not come yet."""
    if predicted == 0:  # overdue by an unknown time: the density falls like the normal's tail
        return deviation * uniform(stream) * math.sqrt(-2 * math.log(uniform(stream)))
    while True:
        time = predicted + sign * deviation * normal_pair(stream)[0]
        if time > 0:
            return time


@inline
def _revised_time(stream: Record, predicted: float, growth: float, sign: float) -> float:
    """A lognormal draw around a conditional mean, with variance `growth` x the lead. An overdue lot takes a while."""
    mean = predicted + growth * _OVERDUE / (1 + predicted / growth) if growth > 0 else predicted
    variance = math.log1p(growth / mean) if growth > 0 else 0.0
    return mean * math.exp(sign * math.sqrt(variance) * normal_pair(stream)[0] - variance / 2)


@inline
def _add_steady_arrivals(row: np.ndarray, after: float, rate: float, horizon: float) -> None:
    for i in range(len(row)):
        time = after + (i + 1) / rate
        if time >= horizon:
            break
        insert_sorted(row, time)


@inline
def _earliest_unseen_return(products: np.ndarray, obs: Observation, j: int) -> float:
    """Lots that are not yet loaded for their previous visit are in no forecast, and cannot be back before this."""
    earliest = np.inf
    for k in range(len(products)):
        if products[k].successor == j:
            earliest = min(earliest, products[k].process_time + products[k].serial_time + products[k].travel_time)
    return earliest


@inline
def weight_at(future: Future, time: float) -> float:
    """How much waiting at `time` counts. It fades, so that chance events at the horizon do not sway the plan."""
    return 1 - future.tuning.taper * min(time / future.horizon, 1.0) ** 2


@inline
def tapered(future: Future, time: float) -> float:
    """The integral of `weight_at` from 0 to `time`."""
    within, taper = min(time, future.horizon), future.tuning.taper
    return within - taper / (3 * future.horizon**2) * within**3 + (1 - taper) * (time - within)


@inline
def unserved_waiting(future: Future, served_cost: float, until: float) -> float:
    """Added to a plan's cost, this gives the waiting of all lots up to `until` if it loads nothing more."""
    cell = int(min(until * (_CELLS / future.horizon), _CELLS))
    return (future.slope[cell] - served_cost) * tapered(future, until) - future.offset[cell]
