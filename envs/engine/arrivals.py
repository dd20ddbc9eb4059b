"""Lots from outside: drawn at random, or read from a log, some time before they arrive."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline, overridable
from furnace_gym.envs.engine.state import COMING, GONE, NONE, State, join
from furnace_gym.envs.engine.streams import NORMAL_LIMIT, duration, normal_pair, uniform

UNIFORM_GAP_SPREAD = 0.5  # range equal to the mean


@inline
def pool_is_full(clock: Record, lots: np.ndarray) -> bool:
    """Whether the pool must grow before another lot is drawn."""
    return clock.free_place == NONE and clock.pool_used == len(lots)


@inline
def draw_lot(state: State) -> int:
    """Add the next lot to those that are coming, and return its place in the pool, which must not be full."""
    clock = state.clock
    arrivals = clock.arrivals
    if len(state.log):
        row = state.log[arrivals.drawn]
        time = row.time
        product = row.product
        predicted = row.predicted
    else:
        time, product = next_arrival(state, arrivals.drawn_until)
        predicted = time
    if state.plan.error_deviation > 0:
        predicted += state.plan.error_deviation * standard_error(clock.forecasts)

    index = take_place(clock, state.lots)
    lot = state.lots[index]
    lot.number = arrivals.drawn
    lot.entered = time
    lot.predicted = predicted
    lot.waited = 0.0
    lot.product = product
    lot.route = product
    lot.stage = COMING
    lot.in_forecast = False
    set_priority(state, lot)

    arrivals.drawn += 1
    arrivals.drawn_until = time
    join(state.lots, arrivals.coming, index)
    return index


@overridable
def set_priority(state: State, lot: Record) -> None:
    """On a real floor, give a new lot its class, weight and due date."""


@inline
def next_arrival(state: State, previous: float) -> tuple[float, int]:
    """The time and product of the renewal stream's next lot. The lots of a burst share both."""
    area = state.area
    arrivals = state.clock.arrivals
    may_join_burst = area.burst > 1 and arrivals.last_product != NONE
    if may_join_burst and uniform(arrivals.stream) * area.burst > 1:  # a burst ends with a chance of 1 / its mean size
        return previous, arrivals.last_product

    gap = duration(arrivals.stream, area.gap_distribution, area.mean_gap * area.burst, UNIFORM_GAP_SPREAD)
    pick = uniform(arrivals.stream)
    product = 0
    for j in range(len(state.products) - 1):
        if pick >= state.products[j].cumulative_mix:
            product += 1
    arrivals.last_product = product
    return previous + gap, product


@inline
def take_place(clock: Record, lots: np.ndarray) -> int:
    """A place in the pool: one that a lot has left, or else an unused one."""
    index = clock.free_place
    if index == NONE:
        index = clock.pool_used
        clock.pool_used += 1
    else:
        clock.free_place = lots[index].behind
    return index


@inline
def free_place(clock: Record, lots: np.ndarray, index: int) -> None:
    """Give back the place of a lot that stands in no line."""
    lots[index].stage = GONE
    lots[index].behind = clock.free_place
    clock.free_place = index


@inline
def standard_error(forecasts: Record) -> float:
    """A standard normal draw, clipped at NORMAL_LIMIT."""
    error = forecasts.spare_error
    if np.isnan(error):
        error, forecasts.spare_error = normal_pair(forecasts.stream)
    else:
        forecasts.spare_error = np.nan
    return min(max(error, -NORMAL_LIMIT), NORMAL_LIMIT)
