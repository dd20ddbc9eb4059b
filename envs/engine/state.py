"""The simulator's changing state: plain structured arrays, so that a copy or a pickle is complete.

Lots live in a pool and stand in lines, which are linked lists through the pool. Compiled code never allocates:
when the pool is full it returns NEEDS_ROOM, and carries on from the same point once Python has enlarged it.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline, view
from furnace_gym.envs.engine.streams import STREAM

NONE = -1
NEVER = 2**62
DECISION, FINISHED, TRUNCATED, NEEDS_ROOM = range(4)  # why the simulator stopped
GONE, COMING, QUEUED, IN_FURNACE, AT_SERIAL, MOVING = range(6)  # a lot's stage; MOVING includes serial service
IDLE, BUSY, DOWN = range(3)  # a furnace's status
SEGMENTS = 10  # consecutive parts of the measured lots, for intervals within one run


def record(**fields: object) -> np.dtype:
    """The type of a record with these fields."""
    return np.dtype(list(fields.items()), align=True)


LINE = record(first="i4", last="i4")
LOT = record(
    number="i8",  # in order of entry
    entered="f8",
    since="f8",  # when its present wait began; for a travelling lot, when it will arrive
    predicted="f8",
    waited="f8",
    series="u8",  # seeds its revised forecasts, which are drawn as they fall due
    behind="i4",  # the next lot in its line
    earlier="i4",  # its neighbours among the lots beyond the lookahead, by predicted time
    later="i4",
    product="i2",
    route="i2",  # the product that it entered as
    stage="i1",
    steps_left="i1",  # upstream, for a revised forecast; `since` is then when it next changes
    visible="?",
    late="?",
)
QUEUE = record(
    lots=LINE,
    length="i8",
    beyond=LINE,  # lots drawn, but not yet in the forecast
    visible="i8",
    last_lot="i8",  # the number of the last lot that enters as this product
    travelling=LINE,  # on their way from this product to its successor
    first_on_time="i4",
    pushed_at="f8",
)
FURNACE = record(
    status="i8",
    until="f8",  # the true time of its next event; policies never see it
    started="f8",
    product="i8",
    size="i8",
    lots=LINE,
    outage="i8",
)
OUTAGE = record(  # one furnace's calendar of failures, or of one kind of maintenance
    scheduled="?", interval="f8", first="f8", distribution="i8", duration="f8", spread="f8", due="f8", stream=STREAM
)
CLOCK = record(
    now="f8",
    status="i8",
    seed="u8",
    episode="i8",
    restarts="i8",
    ends_at="f8",
    gaps=STREAM,
    errors=STREAM,
    process=STREAM,
    spare_error="f8",
    last_product="i8",  # of the last lot drawn
    series="u8",
    bulletins_read="i8",
    coming=LINE,  # lots drawn, in order of true arrival
    drawn="i8",
    drawn_until="f8",
    entered="i8",
    free_lot="i8",
    pool_used="i8",
    refill_from="i8",  # the range of products whose forecasts may be short
    refill_to="i8",
    next_furnace="i8",
    idle="i8",
    busy="i8",
    queued="i8",
    ready="i8",  # products with at least their minimum batch
    in_system="i8",
    returning="i8",  # lots past loading that will come back
    next_return="i8",
    serial_line=LINE,
    serial_lot="i8",
    serial_ends="f8",  # of the lot in service
    serial_clear="f8",  # of all the lots now at the machine
    ask="?",  # something happened since the last decision
    pulled_at="f8",
    cost_rate="f8",
    cost="f8",  # since the last step
    step_began="f8",
    illegal="i8",
    outstanding="i8",  # measured lots that have not left
    measuring="?",
)
PLAN = record(  # how every copy is run
    horizon="f8",
    queue_limit="i8",
    first_measured="i8",
    measured="i8",
    give_up_at="i8",  # lots entered
    error_deviation="f8",  # of the errors to draw
    error_margin="f8",  # no lot is predicted earlier than its true time minus this
    sight="f8",  # with revised forecasts to draw, no lot is seen from further ahead; otherwise 0
    revised="?",
    random_start="?",
    keep_tally="?",
)
# A logged revision of a forecast, or its withdrawal when the lot comes. It replaces what was in its place on the board.
BULLETIN = record(issued="f8", predicted="f8", least="f4", place="i4", product="i8")
TOTALS = record(
    duration="f8",
    queue_area="f8",
    system_area="f8",
    busy_area="f8",
    down_area="f8",
    serial_area="f8",
    batches="i8",
    fill="f8",
    departures="i8",
    first_departure="f8",
    last_departure="f8",
    gap_squares="f8",
    serial_wait="f8",
    backlog_before="i8",
    backlog_after="i8",
)
BY_PRODUCT = record(visits="i8", wait="f8", violations="i8", unfinished="i8", route_lots="i8", route_time="f8")
BY_SEGMENT = record(lots="i8", wait="f8", cost="f8", flow_time="f8")
BIN = record(lots="i8", longest="f8")


class Tally(NamedTuple):
    """What a measured run adds up. Its size does not depend on the run's length."""

    totals: np.ndarray  # one record
    products: np.ndarray
    segments: np.ndarray
    waits: np.ndarray


class State(NamedTuple):
    """One copy of the area.

    In a `Simulator`, the fields from `clock` on have a leading axis of copies, and `area` and `plan` are arrays of
    one record, which Numba takes from Python much faster than bare records.
    """

    area: Record
    products: np.ndarray
    plan: Record
    log: np.ndarray
    bulletins: np.ndarray  # in order of issue
    clock: Record
    queues: np.ndarray
    furnaces: np.ndarray
    outages: np.ndarray  # furnaces x calendars
    forecast: np.ndarray  # products x lookahead: sorted predicted times, padded with infinity
    lots: np.ndarray
    board: np.ndarray  # the bulletins in force


@view
def copy_of(states: State, i: int) -> State:
    """A view of one of the copies."""
    return State(
        states.area[0],
        states.products,
        states.plan[0],
        states.log,
        states.bulletins,
        states.clock[i],
        states.queues[i],
        states.furnaces[i],
        states.outages[i],
        states.forecast[i],
        states.lots[i],
        states.board[i],
    )


@inline
def clear(line: Record) -> None:
    """Empty a line."""
    line.first = line.last = NONE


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
