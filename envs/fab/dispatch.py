"""Which lot goes next, and on which tool: the data set's own rules."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.lots import take
from furnace_gym.envs.fab.state import FabState
from furnace_gym.envs.fab.tools import needs_setup, setup_time, start

ANY = -1  # in place of a step


@inline
def dispatch(fab: FabState, group: Record) -> None:
    """Start all that can be started. Empty tools choose first, the longest idle first."""
    for half_full in range(group.places):
        t = group.half_full.first if half_full else group.empty.first
        while t != NONE and group.queued:
            index = first_in_rank(fab, group, t, ANY)
            chosen = _least_setup(fab, group, t, index) if index != NONE and group.wakes_by_setup else t
            following = fab.tools[t].later
            if index != NONE:
                load(fab, chosen, index)
            t = following if chosen == t else t


@helper
def load(fab: FabState, t: int, index: int) -> None:
    """Start a lot. A batch is filled with the others of its step, in order of rank."""
    s, group = fab.lots[index].step, fab.groups[fab.tools[t].group]
    step, last = fab.steps[s], index
    size = min(step.queued, step.capacity)
    for count in range(size, 0, -1):
        take(fab, last, t)
        fab.lots[last].behind = first_in_rank(fab, group, t, s) if count > 1 else NONE
        last = fab.lots[last].behind
    group.batches, group.fill = group.batches + 1, group.fill + size / step.capacity
    start(fab, t, index)


@inline
def first_in_rank(fab: FabState, group: Record, t: int, only: int) -> int:
    """The best lot that tool t may take: of step `only`, or of any that has its minimum batch. Ties go by arrival."""
    tool, now = fab.tools[t], fab.clock[0].now
    best, least, index = NONE, (np.inf, 0.0), group.queue.first
    while index != NONE:
        lot = fab.lots[index]
        if best != NONE and group.by_priority and lot.priority < fab.lots[best].priority:
            break
        step = fab.steps[lot.step]
        if (step.queued >= step.min_batch if only == ANY else lot.step == only) and _may_take(fab, t, index):
            listed = group.by_setup and needs_setup(step, tool)  # a step's own setup time does not count here
            setup = fab.setups[tool.setup, step.setup] if listed else 0.0
            if setup == 0 and not group.by_ratio:
                return index
            rank = (setup, (lot.due - now) / step.remaining if group.by_ratio else 0.0)
            if rank < least:
                best, least = index, rank
        index = lot.later
    return best


@inline
def _may_take(fab: FabState, t: int, index: int) -> bool:
    """Not a lot that is dedicated to another tool, nor one that would break a minimum run."""
    step, tool = fab.steps[fab.lots[index].step], fab.tools[t]
    if (
        step.reads_tool != NONE
        and fab.notes[index, step.reads_tool] < np.inf
        and fab.notes[index, step.reads_tool] != t
    ):
        return False
    return tool.run_left == 0 or step.setup == NONE or step.setup == tool.setup


@helper
def _least_setup(fab: FabState, group: Record, first: int, index: int) -> int:
    """Of tool `first` and the others that are as idle, the one that is soonest set up for the lot."""
    step, best, t = fab.steps[fab.lots[index].step], first, fab.tools[first].later
    while t != NONE:
        quicker = setup_time(fab.setups, step, fab.tools[t]) < setup_time(fab.setups, step, fab.tools[best])
        if quicker and _may_take(fab, t, index):
            best = t
        t = fab.tools[t].later
    return best
