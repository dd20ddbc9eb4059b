"""Tools: setups, processing, cascading, failures and maintenance.

A failure pauses what is in the tool. Maintenance waits until the tool is empty. Outages never overlap, and one that
has to wait moves none of the later ones, so every policy meets the same failures.
"""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import BUSY, DOWN, IDLE, NONE, append, unlink
from furnace_gym.envs.fab.lots import move_on
from furnace_gym.envs.fab.state import (
    BY_TIME,
    BY_WAFERS,
    FAILURE,
    PROCESS,
    FabState,
    draw,
    mark_pending,
    schedule,
    stream_for,
)


@inline
def needs_setup(step: Record, tool: Record) -> bool:
    """Whether the tool must be set up for the step."""
    return step.setup != NONE and (step.setup_always or step.setup != tool.setup)


@inline
def setup_time(setups: np.ndarray, step: Record, tool: Record) -> float:
    """How long that takes."""
    if not needs_setup(step, tool):
        return 0.0
    return setups[tool.setup, step.setup] if np.isnan(step.setup_time) else step.setup_time


@inline
def start(fab: FabState, t: int, index: int) -> None:
    """Process a lot that the tool has taken, and those `behind` it."""
    clock, tool, lot = fab.clock[0], fab.tools[t], fab.lots[index]
    step, group = fab.steps[lot.step], fab.groups[tool.group]
    begins = max(clock.now + setup_time(fab.setups, step, tool) + group.load, tool.gate)
    if step.setup != NONE:
        if step.setup != tool.setup:
            tool.setup, tool.run_left = step.setup, fab.min_runs[step.setup] * group.keeps_runs
        tool.run_left = max(tool.run_left - 1, 0)
    time = draw(stream_for(clock, lot, PROCESS), step.time)
    if step.wafer_interval:
        time, tool.gate = time + (lot.wafers - 1) * step.interval, begins + lot.wafers * step.interval
    else:
        time *= lot.wafers if step.per_wafer else 1.0
        tool.gate = begins + (step.interval if step.interval > 0 else time)
    ends, tool.started, tool.held = begins + time + group.unload, clock.now, tool.held + 1
    if ends < tool.first.ends:
        tool.second.lots, tool.second.ends, tool.first.lots, tool.first.ends = (
            tool.first.lots,
            tool.first.ends,
            index,
            ends,
        )
    else:
        tool.second.lots, tool.second.ends = index, ends
    refresh(fab, t)


@inline
def tool_event(fab: FabState, t: int) -> None:
    """A run or an outage ends, or an outage falls due."""
    tool, now = fab.tools[t], fab.clock[0].now
    if tool.first.ends <= now:
        index, tool.held = tool.first.lots, tool.held - 1
        tool.first.lots, tool.first.ends, tool.second.ends = tool.second.lots, tool.second.ends, np.inf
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
    return tool.stops_at <= now or tool.stops_at_wafers <= tool.wafers


@inline
def is_due(outage: Record, tool: Record, time: float) -> bool:
    """Whether this maintenance will have fallen due by then, if the tool takes no more lots."""
    return (outage.kind == BY_TIME and outage.due <= time) or (outage.kind == BY_WAFERS and outage.due <= tool.wafers)


@helper
def _go_down(outages: np.ndarray, tool: Record, now: float) -> None:
    for k, outage in enumerate(outages):
        if (outage.kind == FAILURE and outage.due <= now) if tool.fails_at <= now else is_due(outage, tool, now):
            time = draw(outage.stream, outage.duration)
            outage.due += draw(outage.stream, outage.interval) + time * (outage.kind == FAILURE)
            tool.outage, tool.up_at = k, now + time
            tool.first.ends, tool.second.ends = tool.first.ends + time, tool.second.ends + time
            tool.started, tool.gate = tool.started + time, tool.gate + time
            break
    note_next_outages(outages, tool)


@helper
def note_next_outages(outages: np.ndarray, tool: Record) -> None:
    """Keep the earliest of each kind with the tool."""
    tool.fails_at = tool.stops_at = tool.stops_at_wafers = np.inf
    for outage in outages:
        if outage.kind == FAILURE:
            tool.fails_at = min(tool.fails_at, outage.due)
        elif outage.kind == BY_TIME:
            tool.stops_at = min(tool.stops_at, outage.due)
        elif outage.kind == BY_WAFERS:
            tool.stops_at_wafers = min(tool.stops_at_wafers, outage.due)


@inline
def refresh(fab: FabState, t: int) -> None:
    """After any change to a tool: its books, its place among the available ones, and its next event."""
    clock, tool = fab.clock[0], fab.tools[t]
    group, down = fab.groups[tool.group], tool.outage != NONE
    status = DOWN if down else BUSY if tool.held else IDLE
    if status != tool.status or down:
        group.busy_time += (clock.now - tool.since) * (tool.status == BUSY)
        group.down_time += (clock.now - tool.since) * (tool.status == DOWN)
        tool.status, tool.since = status, clock.now
    listed = NONE if down or tool.held == group.places or _is_due_to_stop(tool, clock.now) else tool.held
    if listed != tool.listed:
        if tool.listed != NONE:
            unlink(fab.tools, group.half_full if tool.listed else group.empty, t)
        if listed != NONE:
            append(fab.tools, group.half_full if listed else group.empty, t)
            group.pulled_at = clock.now
            mark_pending(clock, fab.groups, tool.group)
        tool.listed = listed
    stop = tool.stops_at if tool.stops_at > clock.now else np.inf
    schedule(fab.agenda, t, tool.up_at if down else min(tool.first.ends, tool.fails_at, stop))
