"""Tools: setups, processing, cascading, failures and maintenance.

A cascading tool begins its next lot an interval after the last, before that has left. If it has slots, as in the
official data sets, it chooses that lot only when the interval is over, and a setup does not add to the interval.
Otherwise it chooses as soon as it has room, and the interval begins after the setup.

A failure pauses what is in the tool. Maintenance waits until the tool is empty. Outages never overlap, and one that has
to wait moves none of the later ones, so every policy meets the same failures.
"""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import BUSY, DOWN, IDLE, NONE, append, unlink
from furnace_gym.envs.engine.streams import duration
from furnace_gym.envs.fab.event_queue import schedule
from furnace_gym.envs.fab.lots import move_on
from furnace_gym.envs.fab.state import BY_TIME, BY_WAFERS, FAILURE, PROCESS, FabState, draw, mark_pending, stream_for


@inline
def needs_setup(step: Record, tool: Record) -> bool:
    """Whether the tool must be set up for the step."""
    return step.setup != NONE and (step.setup_always or step.setup != tool.setup)


@inline
def setup_time(setups: np.ndarray, step: Record, tool: Record) -> float:
    """How long it takes on average to set the tool up for the step."""
    if not needs_setup(step, tool):
        return 0.0
    return setups[tool.setup, step.setup] if np.isnan(step.setup_time) else step.setup_time


@inline
def _draw_setup(fab: FabState, stream: Record, step: Record, tool: Record) -> float:
    if not needs_setup(step, tool):
        return 0.0
    shape = fab.setup_shapes[tool.setup, step.setup] if np.isnan(step.setup_time) else step.setup_shape
    return duration(stream, shape.distribution, setup_time(fab.setups, step, tool), shape.spread)


@inline
def start(fab: FabState, t: int, index: int) -> None:
    """Process a lot that the tool has taken, and those `behind` it."""
    clock = fab.clock[0]
    tool = fab.tools[t]
    lot = fab.lots[index]
    step = fab.steps[lot.step]
    group = fab.groups[tool.group]
    stream = stream_for(clock, lot, PROCESS)
    time = draw(stream, step.time)
    set_up_at = clock.now + _draw_setup(fab, stream, step, tool)
    if group.has_slots:
        tool.set_up_at = max(set_up_at, tool.set_up_at)
        begins = tool.set_up_at + group.load
        interval_begins = clock.now
    else:
        begins = max(set_up_at + group.load, tool.next_start)
        interval_begins = begins
    if step.setup != NONE:
        if step.setup != tool.setup:
            tool.setup = step.setup
            tool.run_left = fab.min_runs[step.setup] if group.keeps_runs else 0
        tool.run_left = max(tool.run_left - 1, 0)

    if step.wafer_interval:
        time += (lot.wafers - 1) * step.interval
        tool.next_start = interval_begins + lot.wafers * step.interval
    else:
        if step.per_wafer:
            time *= lot.wafers
        tool.next_start = interval_begins + (step.interval if step.interval > 0 else time)
    tool.started = clock.now
    _add_run(tool, index, begins + time + group.unload)
    refresh(fab, t)


@inline
def _add_run(tool: Record, index: int, ends: float) -> None:
    """Give the tool a run, so that its `first` is still the one to end first."""
    tool.held += 1
    if ends < tool.first.ends:
        tool.second.lot = tool.first.lot
        tool.second.ends = tool.first.ends
        tool.first.lot = index
        tool.first.ends = ends
    else:
        tool.second.lot = index
        tool.second.ends = ends


@inline
def _end_first_run(tool: Record) -> int:
    """Take the first run out of the tool, and return its lot."""
    index = tool.first.lot
    tool.held -= 1
    tool.first.lot = tool.second.lot
    tool.first.ends = tool.second.ends
    tool.second.ends = np.inf
    return index


@inline
def tool_event(fab: FabState, t: int) -> None:
    """A run or an outage ends, or an outage falls due."""
    tool = fab.tools[t]
    now = fab.clock[0].now
    if tool.first.ends <= now:
        index = _end_first_run(tool)
        while index != NONE:
            following = fab.lots[index].behind
            move_on(fab, index)
            index = following
    if tool.up_at <= now:
        tool.outage = NONE
        if tool.fails_at <= now or (tool.held == 0 and _is_due_to_stop(tool, now)):
            _go_down(fab.outages[t], tool, now)
    refresh(fab, t)


@inline
def _is_due_to_stop(tool: Record, now: float) -> bool:
    """Whether any of the tool's maintenance is due."""
    return tool.stops_at <= now or tool.stops_at_wafers <= tool.wafers


@inline
def is_due(outage: Record, tool: Record, time: float) -> bool:
    """Whether this maintenance will have fallen due by then, if the tool takes no more lots."""
    if outage.kind == BY_TIME:
        return outage.due <= time
    return outage.kind == BY_WAFERS and outage.due <= tool.wafers


@helper
def _go_down(outages: np.ndarray, tool: Record, now: float) -> None:
    """Begin the first outage that is due. A failure comes before maintenance."""
    has_failed = tool.fails_at <= now
    for k, outage in enumerate(outages):
        is_due_failure = outage.kind == FAILURE and outage.due <= now
        begins = is_due_failure if has_failed else is_due(outage, tool, now)
        if not begins:
            continue
        downtime = draw(outage.stream, outage.duration)
        until_next = draw(outage.stream, outage.interval)
        if outage.kind == FAILURE:  # its interval counts from the end of the repair; maintenance's from start to start
            until_next += downtime
        outage.due += until_next
        tool.outage = k
        tool.up_at = now + downtime
        # Whatever is in the tool pauses.
        tool.first.ends += downtime
        tool.second.ends += downtime
        tool.started += downtime
        tool.next_start += downtime
        tool.set_up_at += downtime
        break
    find_next_outages(outages, tool)


@helper
def find_next_outages(outages: np.ndarray, tool: Record) -> None:
    """Store in the tool when the earliest outage of each kind is due."""
    tool.fails_at = np.inf
    tool.stops_at = np.inf
    tool.stops_at_wafers = np.inf
    for outage in outages:
        if outage.kind == FAILURE:
            tool.fails_at = min(tool.fails_at, outage.due)
        elif outage.kind == BY_TIME:
            tool.stops_at = min(tool.stops_at, outage.due)
        elif outage.kind == BY_WAFERS:
            tool.stops_at_wafers = min(tool.stops_at_wafers, outage.due)


@inline
def refresh(fab: FabState, t: int) -> None:
    """After any change to a tool, update its status, whether it is listed as available, and its next event."""
    clock = fab.clock[0]
    tool = fab.tools[t]
    group = fab.groups[tool.group]
    _update_status(tool, group, clock.now)

    slot_frees_at = _slot_frees_at(tool, group, clock.now)
    is_full = tool.held == group.lots_per_tool or slot_frees_at < np.inf
    unavailable = tool.outage != NONE or is_full or tool.reserved or _is_due_to_stop(tool, clock.now)
    listed = NONE if unavailable else tool.held
    if listed != tool.listed:
        if tool.listed != NONE:
            unlink(fab.tools, group.half_full if tool.listed else group.empty, t)
        if listed != NONE:
            append(fab.tools, group.half_full if listed else group.empty, t)
            group.pulled_at = clock.now
            mark_pending(clock, fab.groups, tool.group)
        tool.listed = listed
        tool.passed_over = NONE
    schedule(fab.event_queue, t, min(_next_event(tool, clock.now), slot_frees_at))


@inline
def _slot_frees_at(tool: Record, group: Record, now: float) -> float:
    """If a tool's one lot is still in its first slot, when the next can be loaded. Otherwise infinity."""
    is_taken = group.has_slots and tool.held == 1 and tool.next_start > now
    return tool.next_start if is_taken else np.inf


@inline
def _update_status(tool: Record, group: Record, now: float) -> None:
    """If the tool's status has changed, add the time that it had the last one to the group's totals."""
    if tool.outage != NONE:
        status = DOWN
    elif tool.held:
        status = BUSY
    else:
        status = IDLE
    if status != tool.status or status == DOWN:  # one outage can follow straight on another
        if tool.status == BUSY:
            group.busy_time += now - tool.since
        elif tool.status == DOWN:
            group.down_time += now - tool.since
        tool.status = status
        tool.since = now


@inline
def _next_event(tool: Record, now: float) -> float:
    """When the tool next needs `tool_event`."""
    if tool.outage != NONE:
        return tool.up_at
    stop = tool.stops_at if tool.stops_at > now else np.inf  # overdue maintenance waits for the end of a run
    return min(tool.first.ends, tool.fails_at, stop)
