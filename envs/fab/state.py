"""The fab's records. Each holds what the files say of a thing, then what changes as the fab runs. Times are minutes."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.state import LINE, record
from furnace_gym.envs.engine.streams import STREAM, duration, substream

DAY = 1440.0
GONE, PLANNED, MOVING, QUEUED, STARTED = range(5)  # a lot's stage at its step; a planned lot is not yet released
UNUSED, FAILURE, BY_TIME, BY_WAFERS = range(4)  # kinds of outage
SAMPLING, TRANSPORT, PROCESS, REWORK = range(4)  # a lot's draws at each step

TIME = record(distribution="i8", mean="f8", spread="f8")
STEP = record(
    group="i4",
    following="i4",  # NONE at the end of a route
    time=TIME,
    per_wafer="?",  # each wafer takes the time
    interval="f8",  # after which a cascading tool takes the next unit; 0 if it does not
    wafer_interval="?",  # that unit is a wafer, not a lot
    chance="f8",  # of being done at all
    rework_chance="f8",
    rework_step="i4",
    setup="i4",
    setup_always="?",
    setup_time="f8",  # NaN where the table of setups applies
    min_batch="i4",  # lots
    capacity="i4",
    # Places in a lot's notes, or NONE: for the tool that a later step must use, and for a later step's deadline.
    writes_tool="i4",
    reads_tool="i4",
    writes_deadline="i4",
    reads_deadline="i4",
    limit="f8",
    remaining="f8",  # expected process time from here to the end
    watched_from="i4",  # of a furnace step: the first step whose lots are in its forecast
    lots=LINE,  # all that are at this step, or on their way to it
    queued="i4",
    pushed_at="f8",
)
GROUP = record(
    first_tool="i4",
    tools="i4",
    places="i4",  # lots that a tool holds at once
    load="f8",
    unload="f8",
    location="i4",
    by_priority="?",
    by_setup="?",
    by_ratio="?",
    wakes_by_setup="?",
    keeps_runs="?",
    furnace="i4",  # its number among the furnace groups, or NONE
    first_product="i4",  # of a furnace group: its place in the arrays that all share
    products="i4",
    first_furnace="i4",
    asks="?",  # a policy runs it
    queue=LINE,  # by priority, if that counts, and then by arrival
    queued="i8",
    empty=LINE,  # tools that can take a lot, the longest idle first
    half_full=LINE,
    pending="?",
    next_pending="i4",
    pulled_at="f8",
    arrivals="i8",
    queue_area="f8",  # less `queued` x the time now
    batches="i8",
    fill="f8",
    busy_time="f8",
    down_time="f8",
)
RUN = record(lots="i4", ends="f8")  # a lot in a tool, or the first of a batch
TOOL = record(
    group="i4",
    first=RUN,  # the one to end first
    second=RUN,
    held="i4",
    gate="f8",  # when its next lot may begin
    started="f8",  # of its last run, moved on by any pauses
    setup="i4",
    run_left="i4",  # lots until it may change its setup
    wafers="f8",
    outage="i4",  # the calendar of its present one, or NONE
    up_at="f8",
    fails_at="f8",
    stops_at="f8",
    stops_at_wafers="f8",
    status="i4",
    since="f8",
    listed="i4",  # how many lots it held when it joined the line of available tools; NONE if it is in none
    earlier="i4",
    later="i4",
)
OUTAGE = record(kind="i8", first=TIME, interval=TIME, duration=TIME, due="f8", stream=STREAM)  # one tool's calendar
ORDER = record(
    step="i4",
    initial="?",  # in the fab at time 0
    priority="f8",
    hot="?",
    wafers="f8",
    start="f8",
    gap=TIME,
    repeats="i8",
    lots="i8",  # in each repeat
    due_after="f8",
    made="i8",  # repeats so far
    stream=STREAM,
    done="i8",
    on_time="i8",
    flow_time="f8",
)
LOT = record(
    step="i4",
    earlier="i4",  # its neighbours in the queue
    later="i4",
    behind="i4",  # the next lot of its batch, or the next free one
    priority="f8",
    due="f8",
    since="f8",  # when its stage began
    pace="f8",  # it is predicted at any milestone at that one's time plus this
    passed="f8",  # the milestone up to which it may get in no time
    released="f8",
    wafers="f8",
    key="u8",
    number="i4",
    order="i4",
    reworks="i4",
    hot="i1",
    stage="i1",
)
LINKS = record(earlier="i4", later="i4")
STAGES = record(moving="f8", queued="f8", started="f8", ended="f8")
TIMES = record(  # of one step, for ordinary or for hot lots
    milestone=STAGES,  # the mean time from release to each stage, learned in earlier running
    spent=STAGES,  # summed over the visits
    visits="i8",
)
APPOINTMENT = record(time="f8", who="i8")
MARK = record(time="f8", lot="i4", step="i4", tool="i4", stage="i1", hot="i1")  # a lot enters a stage
CLOCK = record(
    now="f8",
    until="f8",
    key="u8",
    notice="f8",  # how long before their release planned lots are known
    draw=STREAM,
    pending="i8",  # the first of the groups where something happened at this instant
    free_lot="i8",
    pool_used="i8",
    lots_made="i8",
    in_system="i8",
    system_area="f8",  # less `in_system` x the time now
    limited="i8",  # steps started under a queue-time limit
    late="i8",
    illegal="i8",
    marks="i8",
)


class FabState(NamedTuple):
    """Everything about one run."""

    clock: np.ndarray  # one record
    steps: np.ndarray
    groups: np.ndarray
    tools: np.ndarray
    outages: np.ndarray  # tools x calendars
    orders: np.ndarray
    setups: np.ndarray  # minutes from each setup to each; the last row is from none
    min_runs: np.ndarray
    transport: np.ndarray  # between locations
    products: np.ndarray  # the furnace groups' steps
    times: np.ndarray  # (ordinary, hot) x steps
    lots: np.ndarray
    places: np.ndarray  # the lots' LINKS in the lines of their steps
    notes: np.ndarray  # lots x places; infinity where nothing is noted
    agenda: np.ndarray
    trail: np.ndarray  # empty unless marks are kept


@inline
def draw(stream: Record, time: Record) -> float:
    """A draw of a TIME."""
    return duration(stream, time.distribution, time.mean, time.spread)


@inline
def stream_for(clock: Record, lot: Record, purpose: int) -> Record:
    """The stream of a draw that belongs to the lot and its step, whenever and wherever it is made."""
    clock.draw.state = substream(lot.key, lot.reworks * 2**32 + 4 * lot.step + purpose)
    return clock.draw


@inline
def schedule(agenda: np.ndarray, who: int, time: float) -> None:
    """Set the time of someone's next event. Tools come first, then orders, then lots.

    The agenda is a knock-out tournament with a leaf for each; the earliest of all stands at index 1.
    """
    node = np.uint64(len(agenda) // 2 + who)
    while node:
        agenda[node].time, agenda[node].who = time, who
        rival = agenda[node ^ np.uint64(1)]
        loses = (rival.time < time) | ((rival.time == time) & (rival.who < who))
        time, who, node = rival.time if loses else time, rival.who if loses else who, node >> np.uint64(1)


@inline
def mark_pending(clock: Record, groups: np.ndarray, g: int) -> None:
    """Have the group look at its queue once every event of this instant has been applied."""
    if not groups[g].pending:
        groups[g].pending, groups[g].next_pending, clock.pending = True, clock.pending, g
