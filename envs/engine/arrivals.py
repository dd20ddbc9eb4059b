"""Lots from outside: drawn just far enough ahead to keep every product's forecast full."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.revisions import start_series
from furnace_gym.envs.engine.state import COMING, NONE, State, join, link, unlink
from furnace_gym.envs.engine.streams import NORMAL_LIMIT, duration, normal_pair, substream, uniform

UNIFORM_GAP_SPREAD = 0.5  # range equal to the mean


@inline
def refill_forecasts(state: State) -> bool:
    """Bring short forecasts back to the lookahead. Return False if the pool must grow first."""
    clock, lots = state.clock, state.lots
    if state.plan.revised:
        return _draw_within_sight(state)
    while clock.refill_from < clock.refill_to:
        j = clock.refill_from
        queue = state.queues[j]
        while queue.visible < state.forecast.shape[1]:
            first, more = queue.beyond.first, clock.drawn <= queue.last_lot
            # A lot is surely the next predicted once no lot still to be drawn could be predicted before it.
            if first != NONE and (not more or lots[first].predicted <= clock.drawn_until - state.plan.error_margin):
                unlink(lots, queue.beyond, first)
                lots[first].visible = True
                state.forecast[j, queue.visible] = lots[first].predicted
                queue.visible += 1
            elif not more:
                break
            elif clock.free_lot == NONE and clock.pool_used == len(lots):
                return False
            else:
                _insert_by_prediction(lots, _draw_lot(state), state.queues)
        clock.refill_from += 1
    return True


@helper
def _draw_within_sight(state: State) -> bool:
    clock = state.clock
    while clock.drawn_until <= clock.now + state.plan.sight and (clock.drawn < len(state.log) or not len(state.log)):
        if clock.free_lot == NONE and clock.pool_used == len(state.lots):
            return False
        before = clock.drawn_until
        lot = state.lots[_draw_lot(state)]
        if state.plan.sight > 0:
            if lot.entered > before:
                clock.series = substream(clock.series, 0)
            lot.series = substream(clock.series, lot.product + 1)
            start_series(state, lot)
    return True


@inline
def drop_from_forecast(state: State, index: int) -> None:
    """Forget the prediction for a lot that has come."""
    lot = state.lots[index]
    queue = state.queues[lot.product]
    if state.plan.revised:
        return
    if not lot.visible:
        unlink(state.lots, queue.beyond, index)
        return
    row, predicted = state.forecast[lot.product], lot.predicted
    queue.visible -= 1
    for i in range(queue.visible):
        here, after = row[i], row[i + 1]
        row[i] = here if here < predicted else after
    row[queue.visible] = np.inf
    state.clock.refill_from, state.clock.refill_to = lot.product, lot.product + 1


@inline
def next_arrival(state: State, previous: float) -> tuple[float, int]:
    """The time and product of the renewal stream's next lot. The lots of a burst share both."""
    burst = state.area.burst
    if burst > 1 and state.clock.last_product != NONE and uniform(state.clock.gaps) * burst > 1:
        return previous, state.clock.last_product
    gap = duration(state.clock.gaps, state.area.gap_distribution, state.area.mean_gap * burst, UNIFORM_GAP_SPREAD)
    pick, product = uniform(state.clock.gaps), 0
    for j in range(len(state.products) - 1):
        product += pick >= state.products[j].cumulative_mix
    state.clock.last_product = product
    return previous + gap, product


@inline
def _draw_lot(state: State) -> int:
    clock, lots = state.clock, state.lots
    index = clock.free_lot
    if index == NONE:
        index = clock.pool_used
        clock.pool_used += 1
    else:
        clock.free_lot = lots[index].behind
    if len(state.log):
        row = state.log[clock.drawn]
        time, predicted, product = row.time, row.predicted, row.product
    else:
        time, product = next_arrival(state, clock.drawn_until)
        predicted = time
    if state.plan.error_deviation > 0:
        predicted += state.plan.error_deviation * _standard_error(clock)
    lot = lots[index]
    lot.number, lot.entered, lot.predicted, lot.waited = clock.drawn, time, predicted, 0.0
    lot.product, lot.route, lot.stage, lot.visible = product, product, COMING, False
    clock.drawn += 1
    clock.drawn_until = time
    join(lots, clock.coming, index)
    return index


@inline
def _standard_error(clock: Record) -> float:
    error = clock.spare_error
    if np.isnan(error):
        error, clock.spare_error = normal_pair(clock.errors)
    else:
        clock.spare_error = np.nan
    return min(max(error, -NORMAL_LIMIT), NORMAL_LIMIT)


@inline
def _insert_by_prediction(lots: np.ndarray, index: int, queues: np.ndarray) -> None:
    line = queues[lots[index].product].beyond
    earlier, later = line.last, NONE
    while earlier != NONE and lots[earlier].predicted > lots[index].predicted:
        earlier, later = lots[earlier].earlier, earlier
    link(lots, line, earlier, index)
    link(lots, line, index, later)
