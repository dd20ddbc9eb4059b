"""Super hot lots. As one starts a step, it reserves a tool for its next, which then waits for it."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.lots import is_sampled, needs_rework
from furnace_gym.envs.fab.state import FabState
from furnace_gym.envs.fab.tools import refresh


@helper
def reserve_next_tool(fab: FabState, first: int) -> None:
    """Make the reservations of a lot that has just started, and of those `behind` it. A policy's furnaces take none."""
    index = first
    while index != NONE:
        lot = fab.lots[index]
        s = _next_step(fab, lot) if lot.reserves else NONE
        if s != NONE:
            group = fab.groups[fab.steps[s].group]
            if group.takes_reservations and not group.under_policy:
                lot.reserved_tool = _first_free_tool(fab, group, fab.steps[s], index)
        if lot.reserved_tool != NONE:
            fab.tools[lot.reserved_tool].reserved = True
            refresh(fab, lot.reserved_tool)
        index = lot.behind


@helper
def end_reservation(fab: FabState, lot: Record) -> None:
    """The lot has come, and its tool is available again. Its priority then gets it that tool."""
    fab.tools[lot.reserved_tool].reserved = False
    refresh(fab, lot.reserved_tool)
    lot.reserved_tool = NONE


@inline
def _next_step(fab: FabState, lot: Record) -> int:
    """The step that a lot will go on to; NONE if it leaves the fab or goes back for rework."""
    clock = fab.clock[0]
    present = lot.step
    if needs_rework(clock, lot, fab.steps[present]):
        return NONE
    lot.step = fab.steps[present].following  # for a moment, since a lot's draws go by its step
    while lot.step != NONE and not is_sampled(clock, lot, fab.steps[lot.step]):
        lot.step = fab.steps[lot.step].following
    following = lot.step
    lot.step = present
    return following


@inline
def _first_free_tool(fab: FabState, group: Record, step: Record, index: int) -> int:
    """Of the tools that may run the lot and are not reserved, the one that can first take a lot; or NONE."""
    dedicated_to = np.inf if step.reads_tool == NONE else fab.constraints[index, step.reads_tool]
    now = fab.clock[0].now
    best = NONE
    best_time = np.inf
    for t in range(group.first_tool, group.first_tool + group.tools):
        tool = fab.tools[t]
        if tool.reserved or dedicated_to not in (np.inf, float(t)):
            continue
        time = max(now, tool.up_at)
        if tool.held == group.lots_per_tool:
            time = tool.first.ends
        if time < best_time:
            best = t
            best_time = time
    return best
