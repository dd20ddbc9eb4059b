"""Forecasts that are revised as a lot nears: drawn, or replayed from a log.

A drawn lot passes a few upstream steps of random length, each about half as long as the one before. At each, it is
predicted from their mean times, as a shop-floor system would. So a forecast is a conditional mean, and the variance of
its error is proportional to its lead.
"""

import heapq
import math
from functools import lru_cache

import numpy as np

from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import TYPICAL_LEAD
from furnace_gym.envs.engine.jit import Record, helper, inline, overridable
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.state import FORECAST_UPDATE, NONE, State, insert_sorted
from furnace_gym.envs.engine.streams import normal_pair, substream

_UPSTREAM_STEPS = 7
_LEAD_DEVIATIONS = 4  # how many standard deviations the longest lead lies beyond the forecast's reach


def longest_lead(reach: float, deviation: float, mean_process_time: float) -> float:
    """The longest true lead at which a drawn lot is shown. Hardly any is forecast sooner."""
    return reach + _LEAD_DEVIATIONS * deviation * math.sqrt(reach / (TYPICAL_LEAD * mean_process_time))


@inline
def mean_lead(area: Record, steps: int) -> float:
    """The mean time of the last so many steps."""
    if steps <= 0:
        return 0.0
    return area.forecast_reach * (1 << steps) * 0.5**_UPSTREAM_STEPS


@inline
def step_time(state: State, lot: Record, step: int) -> float:
    """A lognormal draw that is the same for every lot of a burst, and whenever it is made. Step 1 is the last."""
    area = state.area
    stream = state.clock.forecasts.stream  # free to be reseeded, since revised forecasts have no other errors
    stream.state = substream(lot.revision_seed, step)
    normal, _ = normal_pair(stream)
    mean = mean_lead(area, step) - mean_lead(area, step - 1)
    log_variance = math.log1p(area.forecast_deviation**2 / (TYPICAL_LEAD * area.mean_process_time * mean))
    return mean * math.exp(math.sqrt(log_variance) * normal - log_variance / 2)


@helper
def start_revisions(state: State, lot: Record) -> None:
    """Work back from a drawn lot's arrival to when it is first forecast."""
    lot.predicted = np.inf
    lot.steps_left = _UPSTREAM_STEPS + 1
    lot.since = lot.entered
    for step in range(1, _UPSTREAM_STEPS + 1):
        lot.since -= step_time(state, lot, step)


@helper
def show_revised(state: State, obs: Observation) -> None:
    """Fill in the forecasts as they stand now."""
    forecast = obs.forecast
    for j in range(forecast.shape[0]):
        state.queues[j].forecast_length = 0
        for i in range(np.uint64(forecast.shape[1])):
            forecast[j, i] = np.inf
    _show_logged(state, obs)
    _show_drawn(state, obs)


@inline
def _show_logged(state: State, obs: Observation) -> None:
    """Apply the log's updates that have been issued by now, and show the forecasts in force."""
    now = state.clock.now
    forecasts = state.clock.forecasts
    updates = state.forecast_updates
    in_force = state.forecasts_in_force
    while forecasts.updates_read < len(updates) and updates[forecasts.updates_read].issued <= now:
        update = updates[forecasts.updates_read]
        in_force[update.slot] = update
        forecasts.updates_read += 1
    for update in in_force:
        time = max(update.predicted - now, update.least)
        if _make_room(state.queues[update.product], obs.forecast[update.product], time):
            show_logged_lot(state, obs, update, time)


@inline
def _show_drawn(state: State, obs: Observation) -> None:
    """Show the prediction of each coming lot that has one."""
    index = state.clock.arrivals.coming.first
    while index != NONE and state.lots[index].entered < state.clock.now + state.plan.longest_lead:
        lot = state.lots[index]
        time = revised_forecast(state, lot)
        if _make_room(state.queues[lot.product], obs.forecast[lot.product], time):
            show_lot(state, obs, lot, lot.product, time, state.queues[lot.product].forecast_length)
        index = lot.behind


@inline
def revised_forecast(state: State, lot: Record) -> float:
    """Take a drawn lot through the upstream steps that it has begun by now, and return its predicted time from now."""
    now = state.clock.now
    while lot.since <= now and lot.steps_left > 1:
        lot.steps_left -= 1
        lot.predicted = lot.since + mean_lead(state.area, lot.steps_left)
        lot.since += step_time(state, lot, lot.steps_left)
    later_steps = mean_lead(state.area, lot.steps_left - 1)  # these remain, however late the present step is
    return max(lot.predicted - now, later_steps)


@inline
def _make_room(queue: Record, row: np.ndarray, time: float) -> bool:
    """Whether a prediction is early enough to be shown. If so, the filled part of its row grows, while it can."""
    if time >= row[len(row) - 1]:
        return False
    queue.forecast_length = min(queue.forecast_length + 1, len(row))
    return True


@overridable
def show_lot(state: State, obs: Observation, lot: Record, j: int, time: float, width: int) -> None:
    """Insert a lot's prediction among the first `width` of product j's. The padding beyond those is not shifted."""
    insert_sorted(obs.forecast[j, :width], time)


@overridable
def show_logged_lot(state: State, obs: Observation, update: Record, time: float) -> None:
    """Like `show_lot`, for the lot of a logged FORECAST_UPDATE."""
    insert_sorted(obs.forecast[update.product, : state.queues[update.product].forecast_length], time)


@lru_cache(maxsize=32)
def forecast_updates_of(log: ArrivalLog) -> np.ndarray:
    """A log's revisions, and the withdrawal of each forecast when its lot comes, in order of issue."""
    assert log.revisions is not None
    revisions = log.revisions
    arrival_times = log.lots["time"]

    first_issued = np.full(len(arrival_times), np.inf)
    np.minimum.at(first_issued, revisions["lot"], revisions["issued"])
    forecast_count = np.isfinite(first_issued).sum()
    forecast_lots = np.argsort(first_issued, kind="stable")[:forecast_count]
    slots = np.zeros(len(arrival_times), np.int32)
    slots[forecast_lots] = _assign_slots(first_issued[forecast_lots], arrival_times[forecast_lots])

    lots = np.concatenate([revisions["lot"], forecast_lots])
    updates = np.zeros(len(lots), FORECAST_UPDATE)
    updates["slot"] = slots[lots]
    updates["lot"] = lots
    updates["product"] = log.lots["product"][lots]
    for key in ("issued", "predicted", "least"):
        updates[key][: len(revisions)] = revisions[key]
    withdrawals = updates[len(revisions) :]
    withdrawals["issued"] = arrival_times[forecast_lots]
    withdrawals["predicted"] = np.inf
    # Of the updates of one instant, those of a lot that is nearer come later, and so prevail.
    return updates[np.lexsort((-updates["least"], updates["issued"]))]


def _assign_slots(begins: np.ndarray, ends: np.ndarray) -> list[int]:
    """Give each lot the lowest slot that is free from its first forecast until its arrival. `begins` is sorted."""
    slots = []
    taken: list[tuple[float, int]] = []  # a heap of (until when, slot)
    free: list[int] = []  # a heap
    for begin, end in zip(begins.tolist(), ends.tolist(), strict=True):
        while taken and taken[0][0] < begin:
            _, released = heapq.heappop(taken)
            heapq.heappush(free, released)
        slot = heapq.heappop(free) if free else len(taken)
        heapq.heappush(taken, (end, slot))
        slots.append(slot)
    return slots
