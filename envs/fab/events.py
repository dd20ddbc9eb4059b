"""The fab's event loop."""

import numpy as np

from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM, NONE, TRUNCATED
from furnace_gym.envs.engine.streams import CONSTANT, substream
from furnace_gym.envs.fab.dispatch import dispatch
from furnace_gym.envs.fab.event_queue import EARLIEST, lot_as_owner, orders_as_owner, schedule, schedule_order
from furnace_gym.envs.fab.furnaces import load_product, needs_decision
from furnace_gym.envs.fab.lots import arrive, plan_lots, planning_time
from furnace_gym.envs.fab.reservations import end_reservation
from furnace_gym.envs.fab.state import FAILURE, ORDER_STREAMS, OUTAGE_STREAMS, FabState, draw
from furnace_gym.envs.fab.tools import find_next_outages, tool_event

GO_ON = -1  # in place of an action
_LOG_ROOM_PER_LOT = 2  # free entries that the stage log must have before each turn of the loop


@kernel
def begin(fab: FabState, seed: np.uint64, episode: int) -> None:
    """Seed a fresh state, and give every tool and order its first event."""
    clock = fab.clock[0]
    clock.key = substream(seed, episode)
    calendars = fab.outages.shape[1]
    for t, tool in enumerate(fab.tools):
        group = fab.groups[tool.group]
        for k, outage in enumerate(fab.outages[t]):
            outage.stream.state = substream(substream(clock.key, OUTAGE_STREAMS), t * calendars + k)
            outage.due = draw(outage.stream, outage.first)
            if outage.kind != FAILURE and outage.first.distribution == CONSTANT:
                outage.due *= (t - group.first_tool + 1) / group.tools  # a group's tools stop in turn
        find_next_outages(fab.outages[t], tool)
        schedule(fab.event_queue, t, 0.0)
    for o, order in enumerate(fab.orders):
        order.stream.state = substream(substream(clock.key, ORDER_STREAMS), o)
        schedule_order(fab, o, planning_time(clock, order))


@kernel
def advance(fab: FabState, action: int) -> int:
    """Apply a legal action at the pending group, then run on. Return why it stopped.

    That is DECISION if a group needs one, TRUNCATED if the time is up, or NEEDS_ROOM for lots or in the stage log.
    """
    clock = fab.clock[0]
    if action == WAIT:
        _pop_pending(fab)
    elif action != GO_ON:
        load_product(fab, fab.groups[clock.pending], action - 1)
    orders = orders_as_owner(fab)
    first_lot = lot_as_owner(fab, 0)
    while True:
        time = fab.event_queue[EARLIEST].time
        owner = fab.event_queue[EARLIEST].owner
        if len(fab.stage_log) and clock.logged + _LOG_ROOM_PER_LOT * len(fab.lots) > len(fab.stage_log):
            return NEEDS_ROOM
        if time > clock.now:  # every event of this instant has been applied
            if clock.pending != NONE:
                group = fab.groups[clock.pending]
                if not group.under_policy:
                    dispatch(fab, group)
                elif needs_decision(fab, group):
                    return DECISION
                _pop_pending(fab)
                continue
            clock.now = min(time, clock.until)
            if time >= clock.until:
                return TRUNCATED
        if owner < orders:
            tool_event(fab, owner)
        elif owner > orders:
            index = owner - first_lot
            if fab.lots[index].reserved_tool != NONE:
                end_reservation(fab, fab.lots[index])
            arrive(fab, index)
        else:
            o = fab.order_queue[EARLIEST].owner
            if clock.pool_used + fab.orders[o].lots > len(fab.lots):
                return NEEDS_ROOM
            plan_lots(fab, o)


@inline
def _pop_pending(fab: FabState) -> None:
    """The first of the pending groups has done all that it will at this instant."""
    clock = fab.clock[0]
    group = fab.groups[clock.pending]
    group.pending = False
    clock.pending = group.next_pending
