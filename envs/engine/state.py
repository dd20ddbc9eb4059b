"""The simulator's changing state: plain structured arrays, so that a copy or a pickle is complete.

Lots live in a pool and stand in lines, which are linked lists through the pool. Compiled code never allocates:
when the pool is full it returns NEEDS_ROOM, and carries on from the same point once Python has enlarged it.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline, overridable, overridable_view
from furnace_gym.envs.engine.streams import STREAM

NONE = -1  # no lot, product or furnace
NEVER = 2**62  # a count that is never reached
SEGMENTS = 10  # consecutive parts of the measured lots, for intervals within one run

# Why the simulator stopped.
DECISION = 0
FINISHED = 1
TRUNCATED = 2
NEEDS_ROOM = 3

# A lot's stage.
GONE = 0  # its place in the pool is free
COMING = 1  # drawn, but not yet in the area
QUEUED = 2  # waiting for a furnace
IN_FURNACE = 3
AT_SERIAL = 4  # waiting for the serial machine
MOVING = 5  # being served by the serial machine, or travelling back to the furnaces

# A furnace's status.
IDLE = 0
BUSY = 1
DOWN = 2


def record(**fields: object) -> np.dtype:
    """The type of a record with these fields."""
    return np.dtype(list(fields.items()), align=True)


def extended(base: np.dtype, **fields: object) -> np.dtype:
    """The type of a record with the fields of `base`, and these."""
    return record(**{name: base[name] for name in base.names or ()}, **fields)


LINE = record(first="i4", last="i4")  # places in the pool of lots; `first` is NONE if the line is empty

LOT = record(
    number="i8",  # in order of entry
    entered="f8",  # the true time of its arrival from outside
    since="f8",  # when its present wait began; for a travelling lot, when it will arrive
    predicted="f8",  # the forecast time of its arrival
    waited="f8",  # over all the waits that have ended
    revision_seed="u8",  # seeds its revised forecasts, which are drawn as they fall due
    behind="i4",  # the next lot in its line
    earlier="i4",  # its two neighbours among the lots beyond the forecast, by predicted time
    later="i4",
    product="i2",
    route="i2",  # the product that it entered as
    stage="i1",
    steps_left="i1",  # upstream, for a revised forecast; `since` is then when it next changes
    in_forecast="?",
    late="?",  # its present wait has passed the product's max_wait
)

# One product's lots.
QUEUE = record(
    lots=LINE,  # waiting for a furnace, oldest first
    length="i8",  # of `lots`
    beyond_forecast=LINE,  # drawn, but not yet in the forecast; doubly linked
    forecast_length="i8",  # how much of its row of the forecast is filled
    last_lot="i8",  # the number of the last lot that will ever enter as this product
    travelling=LINE,  # on their way from this product to its successor
    first_on_time="i4",  # the oldest of `lots` that is not late
    joined_at="f8",  # when a lot last joined `lots`
)

FURNACE = record(
    status="i8",
    until="f8",  # the true time of its next event; policies never see it
    started="f8",  # when its batch or outage began
    last_idle="f8",  # when it was last loaded, or went down from being idle
    product="i8",  # of its batch
    size="i8",  # of its batch
    lots=LINE,
    outage="i8",  # while it is down, which of its calendars is the cause
)

# One furnace's calendar of failures, or of one kind of maintenance.
OUTAGE = record(
    scheduled="?",  # maintenance, which policies foresee
    interval="f8",  # between maintenance jobs, or the mean time to failure
    first="f8",  # by when every furnace has been due for its first maintenance
    distribution="i8",  # of an outage's length
    duration="f8",  # the mean of that length
    spread="f8",  # and its spread
    due="f8",  # when the next outage falls due
    stream=STREAM,
)

# How every copy is run.
PLAN = record(
    horizon="f8",  # the length of an episode
    queue_limit="i8",  # an episode is truncated when more lots are queued
    first_measured="i8",  # the number of the first lot that counts in the results
    measured_count="i8",
    give_up_at="i8",  # a run is truncated when this many lots have entered
    error_deviation="f8",  # of the forecast errors to draw
    error_margin="f8",  # no lot is predicted earlier than its true time minus this
    longest_lead="f8",  # with revised forecasts to draw, no lot is seen from further ahead; otherwise 0
    revised="?",  # forecasts change as lots near
    random_start="?",  # each replay of a log starts at a random row
    keep_tally="?",
)

# A logged revision of a lot's forecast, or its withdrawal when the lot comes.
FORECAST_UPDATE = record(
    issued="f8",
    predicted="f8",  # infinity withdraws the forecast
    least="f4",  # the lot is never expected sooner than this from the present
    slot="i4",  # which of the forecasts in force it replaces
    product="i4",
    lot="i4",  # its row in the log
)

# An "area" is a count integrated over time. Divided by `duration`, it gives the count's time average.
TOTALS = record(
    duration="f8",
    queue_area="f8",  # of lots waiting for a furnace
    system_area="f8",  # of all the lots that have entered and not left
    busy_area="f8",  # of busy furnaces
    down_area="f8",  # of furnaces that are down
    serial_area="f8",  # of lots being served by the serial machine
    batches="i8",
    fill="f8",  # the sum over batches of size / capacity
    departures="i8",  # lots that left a furnace
    first_departure="f8",
    last_departure="f8",
    gap_squares="f8",  # the sum of the squared times between departures
    serial_wait="f8",
    backlog_before="i8",  # lots in the system when measuring began
    backlog_after="i8",  # and when it ended
)
BY_PRODUCT = record(
    visits="i8",  # to the furnaces
    wait="f8",  # for the furnaces
    violations="i8",  # of max_wait
    unfinished="i8",  # lots that had not left when the run was stopped
    route_lots="i8",  # lots that entered as this product
    route_time="f8",  # the sum of their flow times
)
BY_SEGMENT = record(lots="i8", wait="f8", cost="f8", flow_time="f8")
BIN = record(lots="i8", longest="f8")  # of the histogram of waits


class Tally(NamedTuple):
    """What a measured run adds up. Its size does not depend on the run's length."""

    totals: np.ndarray  # one TOTALS record
    products: np.ndarray  # BY_PRODUCT
    segments: np.ndarray  # BY_SEGMENT
    waits: np.ndarray  # BIN


class State(NamedTuple):
    """One copy of the area.

    In a `Simulator`, the fields from `clock` on have a leading axis of copies, and `area` and `plan` are arrays of
    one record, which Numba takes from Python much faster than bare records.
    """

    area: Record  # shop.AREA
    products: np.ndarray  # shop.PRODUCT
    plan: Record  # PLAN
    log: np.ndarray  # the arrivals to replay; empty if they are drawn
    forecast_updates: np.ndarray  # the log's FORECAST_UPDATEs, in order of issue
    clock: Record  # clock.CLOCK
    queues: np.ndarray  # a QUEUE for each product
    furnaces: np.ndarray  # FURNACE
    outages: np.ndarray  # furnaces x calendars of OUTAGE
    forecast: np.ndarray  # products x lookahead: sorted predicted times, padded with infinity
    lots: np.ndarray  # the pool of LOTs
    forecasts_in_force: np.ndarray  # the forecasts in force: the latest FORECAST_UPDATE in each slot


@overridable_view
def state_of(states: State, i: int) -> State:
    """A view of one copy's state."""
    return State(
        states.area[0],
        states.products,
        states.plan[0],
        states.log,
        states.forecast_updates,
        states.clock[i],
        states.queues[i],
        states.furnaces[i],
        states.outages[i],
        states.forecast[i],
        states.lots[i],
        states.forecasts_in_force[i],
    )


@overridable
def weight_of(state: State, lot: Record) -> float:
    """How many times a lot's waiting counts."""
    return 1.0


@inline
def clear(line: Record) -> None:
    """Empty a line."""
    line.first = NONE
    line.last = NONE


@inline
def join(lots: np.ndarray, line: Record, lot: int) -> None:
    """Put a lot at the back of a line."""
    lots[lot].behind = NONE
    if line.first == NONE:
        line.first = lot
    else:
        lots[line.last].behind = lot
    line.last = lot


@inline
def leave(lots: np.ndarray, line: Record) -> int:
    """Take the lot at the front of a line."""
    lot = line.first
    line.first = lots[lot].behind
    return lot


@inline
def unlink(lots: np.ndarray, line: Record, index: int) -> None:
    """Take a member out of a doubly linked line."""
    link(lots, line, lots[index].earlier, lots[index].later)


@inline
def link(lots: np.ndarray, line: Record, earlier: int, later: int) -> None:
    """Make two members of a doubly linked line neighbours. NONE stands for its end."""
    if earlier == NONE:
        line.first = later
    else:
        lots[earlier].later = later
    if later == NONE:
        line.last = earlier
    else:
        lots[later].earlier = earlier


@inline
def append(lots: np.ndarray, line: Record, index: int) -> None:
    """Put a member at the back of a doubly linked line."""
    link(lots, line, line.last, index)
    link(lots, line, index, NONE)


@inline
def insert_sorted(row: np.ndarray, value: float) -> None:
    """Insert into a sorted row, whose last value drops off."""
    i = len(row) - 1
    if value < row[i]:
        while i > 0 and row[i - 1] > value:
            row[i] = row[i - 1]
            i -= 1
        row[i] = value
