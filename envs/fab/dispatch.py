"""Which lot goes next, and on which tool: the data set's own rules."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.lots import has_minimum_batch, take
from furnace_gym.envs.fab.reservations import reserve_next_tool
from furnace_gym.envs.fab.state import QUEUED, FabState
from furnace_gym.envs.fab.tools import needs_setup, setup_time, start

ANY = -1  # in place of a product


@inline
def dispatch(fab: FabState, group: Record) -> None:
    """Start all that can be started. The tool that has been available longest chooses first.

    Empty tools go before those that hold a lot; or after them, if they have slots.
    """
    for turn in range(group.lots_per_tool):
        held = 1 - turn if group.has_slots else turn
        t = group.half_full.first if held else group.empty.first
        while t != NONE and group.queued:
            following = fab.tools[t].later
            index = first_in_rank(fab, group, t, ANY, np.inf) if _may_find_a_lot(fab, group, t) else NONE
            if index == NONE:
                fab.tools[t].passed_over = group.arrivals
                t = following
                continue
            chosen = _least_setup(fab, t, index) if group.wakes_by_setup else t
            has_reserved = load(fab, chosen, index)
            if has_reserved:  # perhaps a tool of this very line
                t = group.half_full.first if held else group.empty.first
            elif chosen == t:  # otherwise t is still available, and chooses again
                t = following


@inline
def _may_find_a_lot(fab: FabState, group: Record, t: int) -> bool:
    """Whether tool t need search the queue. Not if it has done so in vain, and no lot for it has come since."""
    passed_over = fab.tools[t].passed_over
    if passed_over == NONE or passed_over < group.arrivals - 1 or group.furnace != NONE:
        return True
    is_waiting = passed_over < group.arrivals and fab.lots[group.newest].stage == QUEUED
    return is_waiting and _may_take(fab, t, group.newest)


@inline
def load(fab: FabState, t: int, index: int) -> bool:
    """Start a lot, and return whether a tool was reserved. A batch is filled with its product, in order of rank."""
    s = fab.steps[fab.lots[index].step].product
    product = fab.steps[s]
    group = fab.groups[fab.tools[t].group]
    counts_wafers = product.max_wafers > 0
    full = product.max_wafers if counts_wafers else float(product.capacity)
    room = full
    member = index
    any_reserves = False
    while member != NONE:
        lot = fab.lots[member]
        take(fab, member, t)
        any_reserves |= lot.reserves
        room -= lot.wafers if counts_wafers else 1.0
        lot.behind = NONE
        if room > 0 and product.queued:
            lot.behind = first_in_rank(fab, group, t, s, room if counts_wafers else np.inf)
        member = lot.behind
    group.batches += 1
    group.fill += (full - room) / full
    start(fab, t, index)
    if any_reserves:
        reserve_next_tool(fab, index)
    return any_reserves


@inline
def first_in_rank(fab: FabState, group: Record, t: int, only_product: int, most_wafers: float) -> int:
    """The best lot that tool t may take: of one product, or of ANY that has its minimum batch.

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
        if only_product == ANY:
            is_candidate = group.furnace == NONE or has_minimum_batch(fab.steps[step.product])
        else:
            is_candidate = step.product == only_product and lot.wafers <= most_wafers
        if is_candidate and _may_take(fab, t, index):
            setup = 0.0
            if group.by_setup and needs_setup(step, tool):
                setup = fab.setups[tool.setup, step.setup]  # a step's own setup time does not count here
            if setup == 0 and not group.by_ratio:
                return index  # no later lot can rank higher
            ratio = (lot.due - now) / _remaining(step, lot) if group.by_ratio else 0.0
            if setup < best_setup or (setup == best_setup and ratio < best_ratio):
                best = index
                best_setup = setup
                best_ratio = ratio
        index = lot.later
    return best


@inline
def _remaining(step: Record, lot: Record) -> float:
    """The process time that a lot has ahead of it."""
    return step.remaining + (lot.wafers - step.remaining_for_wafers) * step.remaining_per_wafer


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


@inline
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
