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
from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import BULLETIN, NONE, State, insert_sorted
from furnace_gym.envs.engine.streams import normal_pair, substream

_STEPS = 7


@inline
def _lead(area: Record, steps: int) -> float:
    """The mean time of the last so many steps."""
    return area.forecast_reach * (1 << steps) * 0.5**_STEPS if steps > 0 else 0.0


@inline
def _step_time(state: State, lot: Record, step: int) -> float:
    """A lognormal draw that belongs to the lot's burst. Step 1 is the last."""
    area, stream = state.area, state.clock.errors
    mean, stream.state = _lead(area, step) - _lead(area, step - 1), substream(lot.series, step)
    variance = math.log1p(area.forecast_deviation**2 / (TYPICAL_LEAD * area.mean_process_time * mean))
    return mean * math.exp(math.sqrt(variance) * normal_pair(stream)[0] - variance / 2)


@helper
def start_series(state: State, lot: Record) -> None:
    """Work back from a drawn lot's arrival to when it is first forecast."""
    lot.since, lot.steps_left, lot.predicted = lot.entered, _STEPS + 1, np.inf
    for step in range(1, _STEPS + 1):
        lot.since -= _step_time(state, lot, step)


def sight(reach: float, deviation: float, mean_process_time: float) -> float:
    """The longest true lead at which a drawn lot is shown. Hardly any is forecast sooner."""
    return reach + 4 * deviation * math.sqrt(reach / (TYPICAL_LEAD * mean_process_time))


@helper
def show_revised(state: State, forecast: np.ndarray) -> None:
    """Fill in the forecasts as they stand now."""
    clock, now = state.clock, state.clock.now
    for j in range(forecast.shape[0]):
        state.queues[j].visible = 0
        for i in range(np.uint64(forecast.shape[1])):
            forecast[j, i] = np.inf
    while clock.bulletins_read < len(state.bulletins) and state.bulletins[clock.bulletins_read].issued <= now:
        state.board[state.bulletins[clock.bulletins_read].place] = state.bulletins[clock.bulletins_read]
        clock.bulletins_read += 1
    for bulletin in state.board:
        _show(state, forecast, bulletin.product, max(bulletin.predicted - now, bulletin.least))
    index = clock.coming.first
    while index != NONE and state.lots[index].entered < now + state.plan.sight:
        lot = state.lots[index]
        while lot.since <= now and lot.steps_left > 1:
            lot.steps_left -= 1
            lot.predicted = lot.since + _lead(state.area, lot.steps_left)
            lot.since += _step_time(state, lot, lot.steps_left)
        _show(state, forecast, lot.product, max(lot.predicted - now, _lead(state.area, lot.steps_left - 1)))
        index = lot.behind


@inline
def _show(state: State, forecast: np.ndarray, j: int, time: float) -> None:
    """Insert a prediction, without shifting the row's padding."""
    queue, room = state.queues[j], forecast.shape[1]
    if time < forecast[j, room - 1]:
        queue.visible = min(queue.visible + 1, room)
        insert_sorted(forecast[j, : queue.visible], time)


@lru_cache(maxsize=32)
def bulletins_of(log: ArrivalLog) -> np.ndarray:
    """A log's revisions and withdrawals in order of issue. A lot keeps one place on the board while it is seen."""
    assert log.revisions is not None
    revisions, times = log.revisions, log.lots["time"]
    seen, places = np.full(len(times), np.inf), np.zeros(len(times), np.int32)
    np.minimum.at(seen, revisions["lot"], revisions["issued"])
    lots, taken, free = (
        np.argsort(seen, kind="stable")[: np.isfinite(seen).sum()],
        list[tuple[float, int]](),
        list[int](),
    )
    for lot, begins, ends in zip(lots.tolist(), seen[lots].tolist(), times[lots].tolist(), strict=True):
        while taken and taken[0][0] < begins:
            heapq.heappush(free, heapq.heappop(taken)[1])
        places[lot] = place = heapq.heappop(free) if free else len(taken)
        heapq.heappush(taken, (ends, place))
    whose = np.concatenate([revisions["lot"], lots])
    bulletins = np.zeros(len(whose), BULLETIN)
    bulletins["place"], bulletins["product"] = places[whose], log.lots["product"][whose]
    for key, at_arrival in (("issued", times[lots]), ("predicted", np.inf), ("least", 0)):
        bulletins[key][: len(revisions)], bulletins[key][len(revisions) :] = revisions[key], at_arrival
    return bulletins[np.lexsort((-bulletins["least"], bulletins["issued"]))]
