"""The clock: the present time of one simulated area, with its counters, random streams and running cost.

Whatever there is one of for each product, furnace or lot is in `state.py` instead.
The clock is made of a small record for each subject. Beside each stands the function that resets it for an episode.
"""

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.state import LINE, NONE, clear, record
from furnace_gym.envs.engine.streams import STREAM, substream

# An episode has a random stream for each purpose, so that all policies meet the same lots, forecasts and outages.
ARRIVAL_STREAM = 0
FORECAST_ERROR_STREAM = 1
PROCESS_TIME_STREAM = 2
OUTAGE_STREAM = 3
REVISION_STREAM = 4
LOT_CLASS_STREAM = 5
SHOWN_LOT_STREAM = 6  # in a fork, for the true times of the lots in the forecast

# Lots from outside. They are drawn before they arrive, so that they can be forecast.
ARRIVALS = record(
    stream=STREAM,  # for gaps and products
    coming=LINE,  # lots that are drawn but have not entered, in order of true arrival
    drawn="i8",  # the number of the next lot to draw; in a log, its row
    drawn_until="f8",  # the true arrival time of the last lot drawn
    last_product="i8",  # of the last lot drawn
)


@inline
def reset_arrivals(arrivals: Record, episode_seed: np.uint64) -> None:
    """No lot has been drawn."""
    arrivals.stream.state = substream(episode_seed, ARRIVAL_STREAM)
    clear(arrivals.coming)
    arrivals.drawn = 0
    arrivals.drawn_until = 0.0
    arrivals.last_product = NONE


FORECASTS = record(
    stream=STREAM,  # for errors
    spare_error="f8",  # normal draws come in pairs: the one not yet used, or NaN
    refill_from="i8",  # the first product whose forecast may be short
    refill_to="i8",  # one past the last such product
    burst_seed="u8",  # seeds the revised forecasts of the last burst drawn
    updates_read="i8",  # how many of a log's forecast updates have been applied
)


@inline
def reset_forecasts(forecasts: Record, episode_seed: np.uint64, products: int) -> None:
    """Every product's forecast is still to be filled."""
    forecasts.stream.state = substream(episode_seed, FORECAST_ERROR_STREAM)
    forecasts.spare_error = np.nan
    forecasts.refill_from = 0
    forecasts.refill_to = products
    forecasts.burst_seed = substream(episode_seed, REVISION_STREAM)
    forecasts.updates_read = 0


# The furnaces taken together.
FURNACE_GROUP = record(
    stream=STREAM,  # for process times
    next_due="i8",  # the furnace with the earliest event
    idle="i8",  # how many are idle
    busy="i8",  # how many run a batch; the rest are down
    prompted_at="f8",  # when a furnace, rather than an arrival, last prompted a decision
)


@inline
def reset_furnace_group(group: Record, episode_seed: np.uint64, furnaces: int) -> None:
    """Every furnace is idle."""
    group.stream.state = substream(episode_seed, PROCESS_TIME_STREAM)
    group.next_due = 0
    group.idle = furnaces
    group.busy = 0
    group.prompted_at = -np.inf


SERIAL_MACHINE = record(
    line=LINE,  # the lots that wait for it
    lot="i8",  # the lot in service, or NONE
    ends_at="f8",  # when that lot is done
    clear_at="f8",  # when all the lots now at the machine are done
)


@inline
def reset_serial_machine(serial: Record, now: float) -> None:
    """The machine is idle, and no lot waits for it."""
    clear(serial.line)
    serial.lot = NONE
    serial.ends_at = np.inf
    serial.clear_at = now


# Running counts, which save the event loop from looking through the queues.
COUNTS = record(
    queued="i8",  # lots waiting for a furnace
    ready_products="i8",  # products with at least their minimum batch queued
    in_system="i8",  # lots that have entered and not left
    returning="i8",  # lots past loading that will come back to the furnaces
    measured_to_leave="i8",  # measured lots that have not left
)


@inline
def reset_counts(counts: Record, measured_lots: int) -> None:
    """The area is empty."""
    counts.queued = 0
    counts.ready_products = 0
    counts.in_system = 0
    counts.returning = 0
    counts.measured_to_leave = measured_lots


CLOCK = record(
    # What lasts from one episode to the next.
    seed="u8",
    episode="i8",  # the number of the seed's next episode
    restarts="i8",  # under any seed
    status="i8",  # why the simulator last stopped
    # The episode's progress.
    now="f8",
    ends_at="f8",  # when it is truncated
    entered="i8",  # the number of the next lot to enter
    illegal="i8",  # how many actions were replaced
    next_return="i8",  # the product from which the next travelling lot comes back, or NONE
    decision_pending="?",  # a lot or a furnace has prompted a decision at this instant
    measuring="?",  # time and batches are being tallied
    # The step's cost.
    cost="f8",  # since the step began
    cost_rate="f8",  # the holding cost of all waiting lots, per unit of time
    step_began="f8",
    # The pool of lots.
    pool_used="i8",  # how many of its places have ever held a lot
    free_place="i8",  # the first of those that are free again, or NONE; `behind` leads to the next
    # The parts above.
    arrivals=ARRIVALS,
    forecasts=FORECASTS,
    furnace_group=FURNACE_GROUP,
    serial=SERIAL_MACHINE,
    counts=COUNTS,
)


@inline
def reset_progress(clock: Record, now: float, horizon: float) -> None:
    """The episode begins at `now`, and the next lot drawn is the first to enter."""
    clock.now = now
    clock.ends_at = now + horizon
    clock.entered = clock.arrivals.drawn
    clock.illegal = 0
    clock.next_return = NONE
    clock.decision_pending = False
    clock.measuring = False


@inline
def reset_cost(clock: Record) -> None:
    """The first step begins, with no lot waiting."""
    clock.cost = 0.0
    clock.cost_rate = 0.0
    clock.step_began = clock.now


@inline
def reset_pool(clock: Record) -> None:
    """Every place in the pool of lots is unused."""
    clock.pool_used = 0
    clock.free_place = NONE
