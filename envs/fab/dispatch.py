"""Which lot goes next, and on which tool: the data set's own rules."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.loading import batch_size
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.lots import take
from furnace_gym.envs.fab.state import FabState
from furnace_gym.envs.fab.tools import needs_setup, setup_time, start

ANY = -1  # in place of a step


@inline
def dispatch(fab: FabState, group: Record) -> None:
    """Start all that can be started. Empty tools choose first, the longest idle first."""
    for held in range(group.lots_per_tool):
        t = group.half_full.first if held else group.empty.first
        while t != NONE and group.queued:
            following = fab.tools[t].later
            index = first_in_rank(fab, group, t, ANY)
            if index == NONE:
                t = following
                continue
            chosen = _least_setup(fab, t, index) if group.wakes_by_setup else t
            load(fab, chosen, index)
            if chosen == t:  # otherwise t is still available, and chooses again
                t = following


@helper
def load(fab: FabState, t: int, index: int) -> None:
    """Start a lot. A batch is filled with the others of its step, in order of rank."""
    s = fab.lots[index].step
    step = fab.steps[s]
    group = fab.groups[fab.tools[t].group]
    size = batch_size(step, step.queued)
    member = index
    for taken in range(1, size + 1):
        take(fab, member, t)
        fab.lots[member].behind = first_in_rank(fab, group, t, s) if taken < size else NONE
        member = fab.lots[member].behind
    group.batches += 1
    group.fill += size / step.capacity
    start(fab, t, index)


@inline
def first_in_rank(fab: FabState, group: Record, t: int, only_step: int) -> int:
    """The best lot that tool t may take: of one step, or of ANY that has its minimum batch.

    Lots rank by priority, then setup time, then critical ratio, as far as the group heeds these. Ties go by arrival.
    """
    tool = fab.tools[t]
    now = fab.clock[0].now
    best = NONE
    best_setup = np.inf
    best_ratio = 0.0
    index = group.queue.first
    while index != NONE:
        lot = fab.lots[index]
        if best != NONE and group.by_priority and lot.priority < fab.lots[best].priority:
            break  # the queue is in order of priority
        step = fab.steps[lot.step]
        is_candidate = step.queued >= step.min_batch if only_step == ANY else lot.step == only_step
        if is_candidate and _may_take(fab, t, index):
            setup = 0.0
            if group.by_setup and needs_setup(step, tool):
                setup = fab.setups[tool.setup, step.setup]  # a step's own setup time does not count here
            if setup == 0 and not group.by_ratio:
                return index  # no later lot can rank higher
            ratio = (lot.due - now) / step.remaining if group.by_ratio else 0.0
            if setup < best_setup or (setup == best_setup and ratio < best_ratio):
                best = index
                best_setup = setup
                best_ratio = ratio
        index = lot.later
    return best


@inline
def _may_take(fab: FabState, t: int, index: int) -> bool:
    """Whether tool t may take a lot: not if it is dedicated to another tool, or would break a minimum run."""
    step = fab.steps[fab.lots[index].step]
    if step.reads_tool != NONE:
        dedicated_to = fab.constraints[index, step.reads_tool]
        if dedicated_to < np.inf and dedicated_to != t:
            return False
    tool = fab.tools[t]
    return tool.run_left == 0 or step.setup == NONE or step.setup == tool.setup


@helper
def _least_setup(fab: FabState, first: int, index: int) -> int:
    """Of tool `first` and those after it in its line, the one that is soonest set up for the lot."""
    step = fab.steps[fab.lots[index].step]
    best = first
    t = fab.tools[first].later
    while t != NONE:
        quicker = setup_time(fab.setups, step, fab.tools[t]) < setup_time(fab.setups, step, fab.tools[best])
        if quicker and _may_take(fab, t, index):
            best = t
        t = fab.tools[t].later
    return best
