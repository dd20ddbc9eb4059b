"""Keeping every product's forecast full, by drawing lots just far enough ahead.

A lot that is predicted once waits beyond the forecast, in order of prediction, until its product's row has room.
Forecasts that change as a lot nears are worked out in `revisions`.
"""

import numpy as np

from furnace_gym.envs.engine.arrivals import draw_lot, pool_is_full
from furnace_gym.envs.engine.jit import helper, inline, overridable
from furnace_gym.envs.engine.revisions import start_revisions
from furnace_gym.envs.engine.state import NONE, State, link, unlink
from furnace_gym.envs.engine.streams import substream


@inline
def refill_forecasts(state: State) -> bool:
    """Bring short forecasts back to the lookahead. Return False if the pool must grow first."""
    if state.plan.revised:
        return _draw_to_longest_lead(state)
    lots = state.lots
    arrivals = state.clock.arrivals
    forecasts = state.clock.forecasts
    while forecasts.refill_from < forecasts.refill_to:
        j = forecasts.refill_from
        queue = state.queues[j]
        while queue.forecast_length < state.forecast.shape[1]:
            first = queue.beyond_forecast.first
            all_drawn = arrivals.drawn > queue.last_lot
            # A lot is surely the next predicted once no lot still to be drawn could be predicted before it.
            settled_until = arrivals.drawn_until - state.plan.error_margin
            if first != NONE and (all_drawn or lots[first].predicted <= settled_until):
                unlink(lots, queue.beyond_forecast, first)
                lots[first].in_forecast = True
                state.forecast[j, queue.forecast_length] = lots[first].predicted
                note_forecast_lot(state, j, first)
                queue.forecast_length += 1
            elif all_drawn:
                break
            elif pool_is_full(state.clock, lots):
                return False
            else:
                insert_by_prediction(lots, state.queues, draw_lot(state))
        forecasts.refill_from += 1
    return True


@inline
def drop_from_forecast(state: State, index: int) -> None:
    """Forget the prediction for a lot that has come."""
    if state.plan.revised:
        return
    lot = state.lots[index]
    queue = state.queues[lot.product]
    if not lot.in_forecast:
        unlink(state.lots, queue.beyond_forecast, index)
        return

    row = state.forecast[lot.product]
    predicted = lot.predicted
    forget_forecast_lot(state, lot.product, index)
    queue.forecast_length -= 1
    for i in range(queue.forecast_length):  # from the lot's own prediction on, each gives way to the next
        here = row[i]
        following = row[i + 1]
        row[i] = here if here < predicted else following
    row[queue.forecast_length] = np.inf
    state.clock.forecasts.refill_from = lot.product
    state.clock.forecasts.refill_to = lot.product + 1


@overridable
def note_forecast_lot(state: State, j: int, index: int) -> None:
    """On a real floor, remember which lot is joining product j's forecast, since its weight and due date are shown."""


@overridable
def forget_forecast_lot(state: State, j: int, index: int) -> None:
    """Undo `note_forecast_lot`."""


@inline
def insert_by_prediction(lots: np.ndarray, queues: np.ndarray, index: int) -> None:
    """Put a lot among those of its product that are beyond the forecast."""
    line = queues[lots[index].product].beyond_forecast
    earlier = line.last
    later = NONE
    while earlier != NONE and lots[earlier].predicted > lots[index].predicted:
        later = earlier
        earlier = lots[earlier].earlier
    link(lots, line, earlier, index)
    link(lots, line, index, later)


@helper
def _draw_to_longest_lead(state: State) -> bool:
    """Draw every lot that a revised forecast could show by now. Return False if the pool must grow first."""
    clock = state.clock
    arrivals = clock.arrivals
    forecasts = clock.forecasts
    while arrivals.drawn_until <= clock.now + state.plan.longest_lead:
        if len(state.log) and arrivals.drawn >= len(state.log):
            break
        if pool_is_full(clock, state.lots):
            return False
        previous_arrival = arrivals.drawn_until
        lot = state.lots[draw_lot(state)]
        if state.plan.longest_lead > 0:  # otherwise the log brings its own revisions
            if lot.entered > previous_arrival:  # a new burst
                forecasts.burst_seed = substream(forecasts.burst_seed, 0)
            lot.revision_seed = substream(forecasts.burst_seed, lot.product + 1)
            start_revisions(state, lot)
    return True
