"""A lot's way: release, then at each step sampling, transport and the queue; after the tool, rework or the next."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import NONE, append, link, unlink
from furnace_gym.envs.engine.streams import CONSTANT, substream, uniform
from furnace_gym.envs.fab.state import (
    GONE,
    MOVING,
    PLANNED,
    QUEUED,
    REWORK,
    SAMPLING,
    STARTED,
    TRANSPORT,
    FabState,
    draw,
    mark_pending,
    schedule,
    stream_for,
)


@inline
def outlook(milestone: Record, stage: int, time: float) -> tuple[float, float]:
    """The `pace` and `passed` of a lot that enters a stage at `time`. Only mean times go into a forecast."""
    if stage == PLANNED:
        return time - milestone.queued, milestone.queued
    if stage == MOVING:
        return time - milestone.moving, milestone.started
    return time - milestone.started, milestone.ended


@inline
def enter(fab: FabState, index: int, stage: int, time: float, tool: int) -> None:
    """The lot begins a stage at its step."""
    clock, lot = fab.clock[0], fab.lots[index]
    lot.stage, lot.since = stage, time
    if stage != QUEUED:
        lot.pace, lot.passed = outlook(fab.times[lot.hot, lot.step].milestone, stage, time)
    if len(fab.trail):
        mark = fab.trail[clock.marks]
        mark.time, mark.lot, mark.step, mark.tool, mark.stage, mark.hot = (
            time,
            lot.number,
            lot.step,
            tool,
            stage,
            lot.hot,
        )
        clock.marks += 1


@inline
def notice_of(clock: Record, order: Record) -> float:
    """How long ahead an order's lots are known. Those that come at random are a surprise."""
    return clock.notice if order.gap.distribution == CONSTANT else 0.0


@helper
def plan_lots(fab: FabState, o: int) -> None:
    """Create the lots of an order's next repeat."""
    clock, order = fab.clock[0], fab.orders[o]
    for k in range(order.lots):
        index = clock.free_lot
        if index == NONE:
            index, clock.pool_used = clock.pool_used, clock.pool_used + 1
        else:
            clock.free_lot = fab.lots[index].behind
        lot = fab.lots[index]
        lot.key = substream(substream(substream(clock.key, 0), o), order.made * order.lots + k)
        lot.number, lot.order, lot.step, lot.reworks = clock.lots_made, o, order.step, 0
        lot.priority, lot.hot, lot.wafers = order.priority, order.hot, order.wafers
        lot.released, lot.due = order.start, order.start + order.due_after
        clock.lots_made += 1
        for place in range(fab.notes.shape[1]):
            fab.notes[index, place] = np.inf
        if not order.initial:
            _skip_unsampled(fab, index)
        if lot.step != NONE:
            append(fab.places, fab.steps[lot.step].lots, index)
            enter(fab, index, PLANNED, order.start, NONE)
        schedule(fab.agenda, len(fab.tools) + len(fab.orders) + index, order.start)
    order.made += 1
    order.start += draw(order.stream, order.gap)
    due = max(order.start - notice_of(clock, order), clock.now)
    schedule(fab.agenda, len(fab.tools) + o, due if order.made < order.repeats else np.inf)


@inline
def _skip_unsampled(fab: FabState, index: int) -> None:
    lot = fab.lots[index]
    while lot.step != NONE and fab.steps[lot.step].chance < 1:
        step = fab.steps[lot.step]
        if uniform(stream_for(fab.clock[0], lot, SAMPLING)) < step.chance:
            break
        if step.reads_deadline != NONE:
            fab.notes[index, step.reads_deadline] = np.inf
        lot.step = step.following


@inline
def arrive(fab: FabState, index: int) -> None:
    """A lot is released, or ends its transport, and joins a queue."""
    clock, lot = fab.clock[0], fab.lots[index]
    schedule(fab.agenda, len(fab.tools) + len(fab.orders) + index, np.inf)
    if lot.step == NONE or lot.stage == PLANNED:
        clock.in_system, clock.system_area = clock.in_system + 1, clock.system_area - clock.now
    if lot.step == NONE:  # every step was skipped
        _leave(fab, index)
        return
    step = fab.steps[lot.step]
    group = fab.groups[step.group]
    fab.times[lot.hot, lot.step].spent.moving += clock.now - lot.since
    enter(fab, index, QUEUED, clock.now, NONE)
    before, after = group.queue.last, NONE
    while group.by_priority and before != NONE and fab.lots[before].priority < lot.priority:
        before, after = fab.lots[before].earlier, before
    link(fab.lots, group.queue, before, index)
    link(fab.lots, group.queue, index, after)
    step.queued, step.pushed_at = step.queued + 1, clock.now
    group.queued, group.arrivals, group.queue_area = group.queued + 1, group.arrivals + 1, group.queue_area - clock.now
    mark_pending(clock, fab.groups, step.group)


@inline
def take(fab: FabState, index: int, tool: int) -> None:
    """A lot leaves its queue for a tool."""
    clock, lot = fab.clock[0], fab.lots[index]
    step, notes = fab.steps[lot.step], fab.notes[index]
    group = fab.groups[step.group]
    unlink(fab.lots, group.queue, index)
    step.queued -= 1
    group.queued, group.queue_area = group.queued - 1, group.queue_area + clock.now
    fab.times[lot.hot, lot.step].spent.queued += clock.now - lot.since
    enter(fab, index, STARTED, clock.now, tool)
    fab.tools[tool].wafers += lot.wafers
    if step.writes_tool != NONE:
        notes[step.writes_tool] = tool
    if step.reads_deadline != NONE and notes[step.reads_deadline] < np.inf:
        clock.limited, clock.late = clock.limited + 1, clock.late + (clock.now > notes[step.reads_deadline])
        notes[step.reads_deadline] = np.inf


@inline
def move_on(fab: FabState, index: int) -> None:
    """A lot leaves a tool."""
    clock, lot = fab.clock[0], fab.lots[index]
    done, times = fab.steps[lot.step], fab.times[lot.hot, lot.step]
    times.spent.started, times.visits = times.spent.started + clock.now - lot.since, times.visits + 1
    unlink(fab.places, done.lots, index)
    if done.writes_deadline != NONE:
        fab.notes[index, done.writes_deadline] = min(fab.notes[index, done.writes_deadline], clock.now + done.limit)
    if done.rework_chance > 0 and uniform(stream_for(clock, lot, REWORK)) < done.rework_chance:
        lot.step, lot.reworks = done.rework_step, lot.reworks + 1
    else:
        lot.step = done.following
    _skip_unsampled(fab, index)
    if lot.step == NONE:
        _leave(fab, index)
        return
    step = fab.steps[lot.step]
    append(fab.places, step.lots, index)
    enter(fab, index, MOVING, clock.now, NONE)
    way = fab.transport[fab.groups[done.group].location, fab.groups[step.group].location]
    schedule(
        fab.agenda, len(fab.tools) + len(fab.orders) + index, clock.now + draw(stream_for(clock, lot, TRANSPORT), way)
    )


@helper
def _leave(fab: FabState, index: int) -> None:
    clock, lot = fab.clock[0], fab.lots[index]
    order = fab.orders[lot.order]
    order.done, order.on_time = order.done + 1, order.on_time + (clock.now <= lot.due)
    order.flow_time += clock.now - lot.released
    clock.in_system, clock.system_area = clock.in_system - 1, clock.system_area + clock.now
    enter(fab, index, GONE, clock.now, NONE)
    lot.behind, clock.free_lot = clock.free_lot, index
