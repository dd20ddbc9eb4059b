"""A lot's way: release, then at each step sampling, transport and the queue; after the tool, rework or the next."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import NONE, append, link, unlink
from furnace_gym.envs.engine.streams import CONSTANT, substream, uniform
from furnace_gym.envs.fab.event_queue import lot_as_owner, schedule, schedule_order
from furnace_gym.envs.fab.state import (
    GONE,
    LOT_STREAMS,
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
    stream_for,
)


@inline
def forecast_terms(milestone: Record, stage: int, time: float) -> tuple[float, float]:
    """The `milestone_offset` and `reachable_milestone` of a lot that enters a stage at `time`.

    Only mean times go into a forecast.
    """
    if stage == PLANNED:
        return time - milestone.queued, milestone.queued
    if stage == MOVING:
        return time - milestone.moving, milestone.started
    return time - milestone.started, milestone.ended


@inline
def enter(fab: FabState, index: int, stage: int, time: float, t: int) -> None:
    """The lot begins a stage at its step, in tool t or NONE."""
    clock = fab.clock[0]
    lot = fab.lots[index]
    lot.stage = stage
    lot.since = time
    if stage != QUEUED:
        milestone = fab.times[lot.hot, lot.step].milestone
        lot.milestone_offset, lot.reachable_milestone = forecast_terms(milestone, stage, time)
    if len(fab.stage_log):
        change = fab.stage_log[clock.logged]
        change.time = time
        change.lot = lot.number
        change.step = lot.step
        change.tool = t
        change.stage = stage
        change.hot = lot.hot
        clock.logged += 1


@inline
def planning_time(clock: Record, order: Record) -> float:
    """When the lots of an order's next repeat become known. Those that come at random are not known ahead."""
    lead = clock.release_lead if order.gap.distribution == CONSTANT else 0.0
    return max(order.start - lead, clock.now)


@helper
def plan_lots(fab: FabState, o: int) -> None:
    """Create the lots of an order's next repeat."""
    clock = fab.clock[0]
    order = fab.orders[o]
    for k in range(order.lots):
        index = _claim_from_pool(clock, fab.lots)
        lot = fab.lots[index]
        _fill_in_lot(clock, lot, order, o, k)
        for column in range(fab.constraints.shape[1]):
            fab.constraints[index, column] = np.inf
        if not order.initial:
            _skip_unsampled(fab, index)
        if lot.step != NONE:
            append(fab.step_links, fab.steps[lot.step].lots, index)
            enter(fab, index, PLANNED, order.start, NONE)
        schedule(fab.event_queue, lot_as_owner(fab, index), order.start)
    order.made += 1
    order.start += draw(order.stream, order.gap)
    next_repeat = planning_time(clock, order) if order.made < order.repeats else np.inf
    schedule_order(fab, o, next_repeat)


@inline
def _claim_from_pool(clock: Record, lots: np.ndarray) -> int:
    """The index for a new lot: one that was given back, or else the next unused one."""
    index = clock.free_lot
    if index == NONE:
        index = clock.pool_used
        clock.pool_used += 1
    else:
        clock.free_lot = lots[index].behind
    return index


@inline
def _fill_in_lot(clock: Record, lot: Record, order: Record, o: int, k: int) -> None:
    """Make this the kth lot of the order's next repeat."""
    order_key = substream(substream(clock.key, LOT_STREAMS), o)
    lot.key = substream(order_key, order.made * order.lots + k)
    lot.number = clock.lots_made
    clock.lots_made += 1
    lot.order = o
    lot.step = order.step
    lot.reworks = 0
    lot.priority = order.priority
    lot.hot = order.hot
    lot.reserves = order.reserves
    lot.reserved_tool = NONE
    lot.wafers = order.wafers
    lot.released = order.start
    lot.due = order.start + order.due_after


@inline
def is_sampled(clock: Record, lot: Record, step: Record) -> bool:
    """Whether a lot takes the step that it is at. Asking again gives the same answer."""
    return step.chance >= 1 or uniform(stream_for(clock, lot, SAMPLING)) < step.chance


@inline
def needs_rework(clock: Record, lot: Record, step: Record) -> bool:
    """Whether a lot goes back after the step that it is at. Asking again gives the same answer."""
    return step.rework_chance > 0 and uniform(stream_for(clock, lot, REWORK)) < step.rework_chance


@inline
def _skip_unsampled(fab: FabState, index: int) -> None:
    """Move a lot past the steps that only a sample of the lots take, until it is in the sample."""
    lot = fab.lots[index]
    while lot.step != NONE and not is_sampled(fab.clock[0], lot, fab.steps[lot.step]):
        step = fab.steps[lot.step]
        if step.reads_deadline != NONE:
            fab.constraints[index, step.reads_deadline] = np.inf
        lot.step = step.following


@inline
def arrive(fab: FabState, index: int) -> None:
    """A lot is released, or ends its transport, and joins a queue."""
    clock = fab.clock[0]
    lot = fab.lots[index]
    schedule(fab.event_queue, lot_as_owner(fab, index), np.inf)
    skips_every_step = lot.step == NONE
    if skips_every_step or lot.stage == PLANNED:
        clock.in_system += 1
        clock.system_area -= clock.now
    if skips_every_step:
        _leave(fab, index)
        return
    step = fab.steps[lot.step]
    group = fab.groups[step.group]
    fab.times[lot.hot, lot.step].spent.moving += clock.now - lot.since
    enter(fab, index, QUEUED, clock.now, NONE)
    _join_queue(fab.lots, group, index)
    product = fab.steps[step.product]
    _count_queued(product, group, lot, clock.now, 1)
    product.pushed_at = clock.now
    group.arrivals += 1
    group.newest = index
    mark_pending(clock, fab.groups, step.group)


@inline
def _count_queued(product: Record, group: Record, lot: Record, now: float, change: int) -> None:
    """A lot joins its queue, with a `change` of 1, or leaves it, with -1."""
    product.queued += change
    product.queued_wafers += change * lot.wafers
    group.queued += change
    group.queue_area -= change * now
    if lot.hot:
        group.hot_queued += change
        group.hot_queue_area -= change * now


@inline
def has_minimum_batch(product: Record) -> bool:
    """Whether enough is queued for a product to start. `product` is its first step."""
    return product.queued >= product.min_batch and product.queued_wafers >= product.min_wafers


@inline
def _join_queue(lots: np.ndarray, group: Record, index: int) -> None:
    """Put a lot at the back of the queue; or, where priority counts, ahead of all with a lower one."""
    before = group.queue.last
    after = NONE
    while group.by_priority and before != NONE and lots[before].priority < lots[index].priority:
        after = before
        before = lots[before].earlier
    link(lots, group.queue, before, index)
    link(lots, group.queue, index, after)


@inline
def take(fab: FabState, index: int, t: int) -> None:
    """A lot leaves its queue for tool t."""
    clock = fab.clock[0]
    lot = fab.lots[index]
    step = fab.steps[lot.step]
    group = fab.groups[step.group]
    unlink(fab.lots, group.queue, index)
    _count_queued(fab.steps[step.product], group, lot, clock.now, -1)
    fab.times[lot.hot, lot.step].spent.queued += clock.now - lot.since
    enter(fab, index, STARTED, clock.now, t)
    fab.tools[t].wafers += lot.wafers

    constraints = fab.constraints[index]
    if step.writes_tool != NONE:
        constraints[step.writes_tool] = t
    if step.reads_deadline != NONE and constraints[step.reads_deadline] < np.inf:
        clock.limited += 1
        if clock.now > constraints[step.reads_deadline]:
            clock.late += 1
        constraints[step.reads_deadline] = np.inf


@inline
def move_on(fab: FabState, index: int) -> None:
    """A lot leaves a tool, for its next step or out of the fab."""
    clock = fab.clock[0]
    lot = fab.lots[index]
    done = fab.steps[lot.step]
    times = fab.times[lot.hot, lot.step]
    times.spent.started = times.spent.started + clock.now - lot.since
    times.visits += 1
    unlink(fab.step_links, done.lots, index)
    if done.writes_deadline != NONE:
        earlier_deadline = fab.constraints[index, done.writes_deadline]
        fab.constraints[index, done.writes_deadline] = min(earlier_deadline, clock.now + done.limit)

    if needs_rework(clock, lot, done):
        lot.step = done.rework_step
        lot.reworks += 1
    else:
        lot.step = done.following
    _skip_unsampled(fab, index)
    if lot.step == NONE:
        _leave(fab, index)
        return

    step = fab.steps[lot.step]
    append(fab.step_links, step.lots, index)
    enter(fab, index, MOVING, clock.now, NONE)
    transport = fab.transport[fab.groups[done.group].location, fab.groups[step.group].location]
    arrival = clock.now + draw(stream_for(clock, lot, TRANSPORT), transport)
    schedule(fab.event_queue, lot_as_owner(fab, index), arrival)


@inline
def _leave(fab: FabState, index: int) -> None:
    """A lot leaves the fab, and gives its index back to the pool."""
    clock = fab.clock[0]
    lot = fab.lots[index]
    order = fab.orders[lot.order]
    order.done += 1
    if clock.now <= lot.due:
        order.on_time += 1
    order.flow_time += clock.now - lot.released
    clock.in_system -= 1
    clock.system_area += clock.now
    enter(fab, index, GONE, clock.now, NONE)
    lot.behind = clock.free_lot
    clock.free_lot = index
