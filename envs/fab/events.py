"""The fab's event loop."""

import numpy as np

from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM, NONE, TRUNCATED
from furnace_gym.envs.engine.streams import CONSTANT, substream
from furnace_gym.envs.fab.dispatch import dispatch
from furnace_gym.envs.fab.furnaces import load_product, needs_decision, observation_at, observe
from furnace_gym.envs.fab.lots import arrive, notice_of, plan_lots
from furnace_gym.envs.fab.state import FAILURE, FabState, draw, schedule
from furnace_gym.envs.fab.tools import note_next_outages, tool_event

GO_ON = -1  # in place of an action


@kernel
def begin(fab: FabState, seed: np.uint64, episode: int) -> None:
    """Seed a fresh state, and give every tool and order its first event."""
    clock, calendars = fab.clock[0], fab.outages.shape[1]
    clock.key = substream(seed, episode)
    for t, tool in enumerate(fab.tools):
        group = fab.groups[tool.group]
        for k, outage in enumerate(fab.outages[t]):
            outage.stream.state = substream(substream(clock.key, 1), t * calendars + k)
            outage.due = draw(outage.stream, outage.first)
            if outage.kind != FAILURE and outage.first.distribution == CONSTANT:
                outage.due *= (t - group.first_tool + 1) / group.tools
        note_next_outages(fab.outages[t], tool)
        schedule(fab.agenda, t, 0.0)
    for o, order in enumerate(fab.orders):
        order.stream.state = substream(substream(clock.key, 2), o)
        schedule(fab.agenda, len(fab.tools) + o, max(order.start - notice_of(clock, order), 0.0))


@kernel
def advance(fab: FabState, all_groups: Observation, action: int) -> int:
    """Apply a legal action at the pending group, then run until a group needs a decision or the time is up."""
    clock = fab.clock[0]
    if action == WAIT:
        _settle(fab)
    elif action != GO_ON:
        load_product(fab, fab.groups[clock.pending], action - 1)
    while True:
        time, who = fab.agenda[1].time, fab.agenda[1].who
        if len(fab.trail) and clock.marks + 2 * len(fab.lots) > len(fab.trail):
            return NEEDS_ROOM
        if time > clock.now:  # every event of this instant has been applied
            if clock.pending != NONE:
                group = fab.groups[clock.pending]
                if not group.asks:
                    dispatch(fab, group)
                elif needs_decision(fab, group):
                    observe(fab, group, observation_at(all_groups, group))
                    return DECISION
                _settle(fab)
                continue
            clock.now = min(time, clock.until)
            if time >= clock.until:
                return TRUNCATED
        o = who - len(fab.tools)
        if o < 0:
            tool_event(fab, who)
        elif o >= len(fab.orders):
            arrive(fab, o - len(fab.orders))
        elif clock.pool_used + fab.orders[o].lots > len(fab.lots):
            return NEEDS_ROOM
        else:
            plan_lots(fab, o)


@inline
def _settle(fab: FabState) -> None:
    group = fab.groups[fab.clock[0].pending]
    group.pending, fab.clock[0].pending = False, group.next_pending


@kernel
def look(fab: FabState, all_groups: Observation, g: int) -> None:
    """Observe a group between its decisions."""
    observe(fab, fab.groups[g], observation_at(all_groups, fab.groups[g]))
