"""The fab's records. Each holds what the files say of a thing, then what changes as the fab runs. Times are minutes.

A group is a set of like tools with one queue, and a furnace group is one that runs batches. Throughout the fab's code,
g is the index of a group, t of a tool, s of a step, o of an order, and `index` of a lot in the pool.

A fab's digest, which training runs store, covers the values of STEP, GROUP, OUTAGE and ORDER in the order given here.
So a new field of theirs goes into an `_ADDED_TO` table, is 0 unless the files need it, and counts only if they do.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.state import LINE, extended, record
from furnace_gym.envs.engine.streams import STREAM, duration, substream

DAY = 1440.0
GONE, PLANNED, MOVING, QUEUED, STARTED = range(5)  # a lot's stage at its step; a planned lot is not yet released
UNUSED, FAILURE, BY_TIME, BY_WAFERS = range(4)  # kinds of outage; the last two are maintenance
LOT_STREAMS, OUTAGE_STREAMS, ORDER_STREAMS = range(3)  # a run's families of random streams
SAMPLING, TRANSPORT, PROCESS, REWORK = range(4)  # a lot's draws at each step
_DRAWS_PER_STEP = 4
_DRAWS_PER_PASS = 2**32  # each rework begins a new pass over the steps, with draws of its own

TIME = record(distribution="i8", mean="f8", spread="f8")  # a random time; the spread is relative to the mean
SHAPE = record(distribution="i8", spread="f8")  # a TIME without its mean; all 0 for a constant one
_FIRST_STEP = record(
    group="i4",
    following="i4",  # NONE at the end of a route
    time=TIME,
    per_wafer="?",  # each wafer takes the time
    interval="f8",  # after which a cascading tool takes the next unit; 0 if it does not
    wafer_interval="?",  # that unit is a wafer, not a lot
    chance="f8",  # of being done at all
    rework_chance="f8",
    rework_step="i4",
    setup="i4",  # or NONE
    setup_always="?",  # even if the tool has this setup already
    setup_time="f8",  # NaN where the table of setups applies
    min_batch="i4",  # lots
    capacity="i4",
    # A step can bind a later one to the same tool, or to a deadline. The earlier step writes that into a column of
    # `FabState.constraints`, and the later one reads it there. These are the columns, or NONE.
    writes_tool="i4",
    reads_tool="i4",
    writes_deadline="i4",
    reads_deadline="i4",
    limit="f8",  # the queue-time limit: the deadline is this long after the step ends
    remaining="f8",  # expected process time from here to the end
    watched_from="i4",  # of a furnace step: the first step whose lots are in its forecast
    lots=LINE,  # all that are at this step, or on their way to it
    queued="i4",  # lots of its product, if it is that product's first step
    pushed_at="f8",  # when a lot last joined those
)
_ADDED_TO_STEP = dict(
    setup_shape=SHAPE,  # of `setup_time`
    # Steps whose lots may share a batch make one product, which is known by the first of them.
    steps_after_product="i4",  # how far this step's index lies beyond that one's
    product="i4",  # that index, in a run
    next_of_product="i4",  # the product's next step or NONE, in a run
    # Where a product's lots differ in size, wafers limit a batch. `min_batch` and `capacity` then count full lots.
    min_wafers="f8",
    max_wafers="f8",
    queued_wafers="f8",  # as `queued`
    # Where a route's lots differ in size, `remaining` is that of a lot of so many wafers. Each further wafer adds this.
    remaining_for_wafers="f8",
    remaining_per_wafer="f8",
)
_FIRST_GROUP = record(
    first_tool="i4",
    tools="i4",
    lots_per_tool="i4",  # held at once: 2 if the tools cascade, or else 1. A batch counts as one
    load="f8",  # the time to load a tool
    unload="f8",
    location="i4",
    # What ranks the queue, in this order, before the time of arrival does.
    by_priority="?",
    by_setup="?",
    by_ratio="?",  # the critical ratio: time until due, over the remaining process time
    wakes_by_setup="?",  # of the available tools, a lot gets the one with the least setup time
    keeps_runs="?",  # a tool keeps each setup for that setup's minimum run
    furnace="i4",  # its number among the furnace groups, or NONE
    first_product="i4",  # of a furnace group: where its part begins in the arrays that all share
    products="i4",
    first_furnace="i4",
    under_policy="?",  # a policy runs it, and not the data set's own rule
    queue=LINE,  # by priority, if that counts, and then by arrival
    queued="i8",
    empty=LINE,  # tools that can take a lot, the longest idle first
    half_full=LINE,  # likewise, cascading tools that hold one
    pending="?",  # something happened here at this instant, and the group has yet to act on it
    next_pending="i4",
    pulled_at="f8",  # when a tool last became available, or a policy last loaded one
    arrivals="i8",
    queue_area="f8",  # the time that lots have queued, less `queued` x the time now
    batches="i8",
    fill="f8",  # size over capacity, summed over the batches
    busy_time="f8",
    down_time="f8",
)
_ADDED_TO_GROUP = dict(
    takes_reservations="?",  # a lot may reserve one of its tools
    has_slots="?",  # its tools cascade through two slots, as `tools` explains
    newest="i4",  # the lot that joined the queue last
    depth="i4",  # of a furnace group: how many lots of each queue a policy sees one by one
    hot_queued="i8",  # as `queued`, of the hot lots alone
    hot_queue_area="f8",  # likewise
)
RUN = record(lot="i4", ends="f8")  # a lot in a tool, or the first of a batch
TOOL = record(
    group="i4",
    first=RUN,  # the one to end first
    second=RUN,
    held="i4",  # how many runs it has
    next_start="f8",  # when its next lot may begin
    started="f8",  # of its last run, moved on by any pauses
    setup="i4",
    set_up_at="f8",  # when its last setup ends, if it has slots
    run_left="i4",  # lots until it may change its setup
    wafers="f8",  # taken so far
    outage="i4",  # the calendar of its present one, or NONE
    up_at="f8",
    fails_at="f8",
    stops_at="f8",  # for maintenance
    stops_at_wafers="f8",
    status="i4",
    since="f8",  # when that status began
    listed="i4",  # how many lots it held when it joined a line of available tools; NONE if it is in none
    earlier="i4",  # its neighbours in that line
    later="i4",
    reserved="?",  # it takes nothing until the lot that reserved it has come
    passed_over="i8",  # it is available, and may take none of so many first arrivals at its group; or NONE
)
OUTAGE = record(  # one tool's calendar of failures or of maintenance
    kind="i8",
    first=TIME,
    interval=TIME,
    duration=TIME,
    due="f8",  # a time; or for BY_WAFERS a count of wafers, as `first` and `interval` then are
    stream=STREAM,
)
_FIRST_ORDER = record(
    step="i4",  # where its lots begin
    initial="?",  # in the fab at time 0
    priority="f8",
    hot="?",  # its priority is above the lowest
    wafers="f8",
    start="f8",  # of its next repeat
    gap=TIME,
    repeats="i8",
    lots="i8",  # in each repeat
    due_after="f8",
    made="i8",  # repeats so far
    stream=STREAM,
    done="i8",  # lots that have left the fab
    on_time="i8",
    flow_time="f8",
)
_ADDED_TO_ORDER = dict(reserves="?")  # its lots reserve their next tool

STEP = extended(_FIRST_STEP, **_ADDED_TO_STEP)
GROUP = extended(_FIRST_GROUP, **_ADDED_TO_GROUP)
ORDER = extended(_FIRST_ORDER, **_ADDED_TO_ORDER)
ADDED_FIELDS = {*_ADDED_TO_STEP, *_ADDED_TO_GROUP, *_ADDED_TO_ORDER}

LOT = record(
    step="i4",
    earlier="i4",  # its neighbours in the queue
    later="i4",
    behind="i4",  # the next lot of its batch, or the next free one
    priority="f8",
    due="f8",
    since="f8",  # when its stage began
    milestone_offset="f8",  # it is predicted at any milestone at that one's time plus this
    reachable_milestone="f8",  # it could be at this one at any moment, and needs the mean times from there on
    released="f8",
    wafers="f8",
    key="u8",  # seeds its draws
    number="i4",
    order="i4",
    reworks="i4",
    reserved_tool="i4",  # at its next step, or NONE
    reserves="?",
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
STAGE_CHANGE = record(time="f8", lot="i4", step="i4", tool="i4", stage="i1", hot="i1")  # a lot enters a stage
CLOCK = record(
    now="f8",
    until="f8",
    key="u8",  # seeds all the run's streams
    release_lead="f8",  # how long before their release planned lots are known
    draw=STREAM,  # lent out by `stream_for`
    pending="i8",  # the first of the groups where something happened at this instant
    free_lot="i8",  # the first of the pool's entries that lots have given back
    pool_used="i8",
    lots_made="i8",
    in_system="i8",
    system_area="f8",  # the time that lots have been in the fab, less `in_system` x the time now
    limited="i8",  # steps started under a queue-time limit
    late="i8",  # those that missed it
    illegal="i8",  # actions
    logged="i8",  # entries in the stage log
    hot_weight="f8",  # what policies are told that a hot lot weighs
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
    min_runs: np.ndarray  # by setup
    transport: np.ndarray  # between locations
    products: np.ndarray  # the furnace groups' steps
    times: np.ndarray  # (ordinary, hot) x steps
    lots: np.ndarray  # the pool
    step_links: np.ndarray  # the lots' LINKS in the lines of their steps
    constraints: np.ndarray  # a row for each lot, of tools and deadlines for its later steps; infinity for none
    event_queue: np.ndarray
    stage_log: np.ndarray  # of STAGE_CHANGEs; empty unless they are logged
    setup_shapes: np.ndarray  # a SHAPE for each of `setups`
    order_queue: np.ndarray  # an event queue of the orders alone, of which there may be one for each lot


@inline
def draw(stream: Record, time: Record) -> float:
    """A draw of a TIME."""
    return duration(stream, time.distribution, time.mean, time.spread)


@inline
def stream_for(clock: Record, lot: Record, purpose: int) -> Record:
    """The stream of a draw that belongs to the lot and its step, whenever and wherever it is made."""
    clock.draw.state = substream(lot.key, lot.reworks * _DRAWS_PER_PASS + _DRAWS_PER_STEP * lot.step + purpose)
    return clock.draw


@inline
def mark_pending(clock: Record, groups: np.ndarray, g: int) -> None:
    """Have the group act on its queue once every event of this instant has been applied."""
    group = groups[g]
    if not group.pending:
        group.pending = True
        group.next_pending = clock.pending
        clock.pending = g
