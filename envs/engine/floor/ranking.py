"""The order in which a queue's lots are loaded: by ATC index where tardiness costs, then by weight, then by age.

The ATC index changes with time, and a queue may grow without end. So only the first lots, the queue's *front*, are
ranked at each decision. The others wait in two heaps, within which time changes no order: the index of a lot with
slack grows at one rate for all, and that of a lot without slack is constant.
"""

import numpy as np

from furnace_gym.envs.engine.floor.priorities import ATC_LOOKAHEAD
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import NONE


@inline
def front_length(state: FloorState, j: int) -> int:
    """How much of product j's row of `state.fronts` is filled."""
    return min(state.queues[j].length, state.fronts.shape[1])


@inline
def add_to_ranking(state: FloorState, j: int, index: int) -> None:
    """Take in a lot that has just joined product j's queue, and is counted in its length."""
    floor = state.clock.floor
    state.lots[index].ticket = floor.tickets
    floor.tickets += 1
    length = state.queues[j].length
    if length <= state.fronts.shape[1]:
        state.fronts[j, length - 1] = index
    else:
        _put_behind_front(state, j, index)


@inline
def rank_front(state: FloorState, j: int) -> None:
    """Make product j's front the first lots of its queue, in loading order as of now."""
    lots = state.lots
    for place in range(front_length(state, j)):
        index = state.fronts[j, place]
        lots[index].priority = _priority_now(state, lots[index])
        _move_up(state, j, place)
    if state.queues[j].length > state.fronts.shape[1]:
        _promote_to_front(state, j)


@helper
def _promote_to_front(state: FloorState, j: int) -> None:
    """Swap the last of a ranked front for the best lot behind it, for as long as that one goes first."""
    lots = state.lots
    last_place = state.fronts.shape[1] - 1
    while True:
        challenger = _best_behind_front(state, j)
        last = state.fronts[j, last_place]
        priority = _priority_now(state, lots[challenger])
        if not _goes_before(lots[challenger], priority, lots[last], lots[last].priority):
            break
        state.fronts[j, last_place] = _take_best_behind_front(state, j)
        _put_behind_front(state, j, last)
        _move_up(state, j, last_place)


@inline
def drop_from_ranking(state: FloorState, j: int, size: int) -> None:
    """Forget the first lots of product j's front. They have left its queue, and are no longer counted in its length."""
    depth = state.fronts.shape[1]
    for place in range(front_length(state, j)):
        if place + size < depth:
            state.fronts[j, place] = state.fronts[j, place + size]
        else:
            state.fronts[j, place] = _take_best_behind_front(state, j)


@inline
def _slack(state: FloorState, lot: Record) -> float:
    return lot.due - (state.clock.now + state.products[lot.product].time_to_exit)


@inline
def _priority(state: FloorState, lot: Record, slack: float) -> float:
    """The logarithm of the ATC index, but for the process time, which a queue's lots share.

    It is minus infinity for a lot that has no due date, or whose tardiness costs nothing.
    """
    return lot.log_urgency - slack / (ATC_LOOKAHEAD * state.area.mean_process_time)


@inline
def _priority_now(state: FloorState, lot: Record) -> float:
    return _priority(state, lot, max(_slack(state, lot), 0.0))


@inline
def _goes_before(lot: Record, priority: float, other: Record, other_priority: float) -> bool:
    if priority != other_priority:
        return priority > other_priority
    if lot.weight != other.weight:
        return lot.weight > other.weight
    return lot.ticket < other.ticket


@inline
def _outranks(lot: Record, other: Record) -> bool:
    """Compare two lots of one front, or of one heap."""
    return _goes_before(lot, lot.priority, other, other.priority)


@inline
def _move_up(state: FloorState, j: int, place: int) -> None:
    """Sort a lot of the front in among those before it."""
    index = state.fronts[j, place]
    while place > 0 and _outranks(state.lots[index], state.lots[state.fronts[j, place - 1]]):
        state.fronts[j, place] = state.fronts[j, place - 1]
        place -= 1
    state.fronts[j, place] = index


@helper
def _put_behind_front(state: FloorState, j: int, index: int) -> None:
    queue = state.queues[j]
    lot = state.lots[index]
    lot.left = NONE
    lot.right = NONE
    if _slack(state, lot) > 0:
        lot.priority = _priority(state, lot, lot.due)  # as of one fixed time, which is the same for the whole heap
        queue.with_slack = _merge(state.lots, queue.with_slack, index)
    else:
        lot.priority = lot.log_urgency
        queue.without_slack = _merge(state.lots, queue.without_slack, index)


@helper
def _best_behind_front(state: FloorState, j: int) -> int:
    """The lot that is next after the front. It is at the top of its heap."""
    queue = state.queues[j]
    lots = state.lots
    # The heap overrates a lot whose slack has run out, which matters only once that lot is at the top.
    while queue.with_slack != NONE and _slack(state, lots[queue.with_slack]) <= 0:
        index = queue.with_slack
        queue.with_slack = _without_top(lots, index)
        _put_behind_front(state, j, index)
    if queue.with_slack == NONE:
        return queue.without_slack
    if queue.without_slack == NONE:
        return queue.with_slack
    early = lots[queue.with_slack]
    late = lots[queue.without_slack]
    if _goes_before(early, _priority_now(state, early), late, late.priority):
        return queue.with_slack
    return queue.without_slack


@helper
def _take_best_behind_front(state: FloorState, j: int) -> int:
    queue = state.queues[j]
    index = _best_behind_front(state, j)
    if index == queue.with_slack:
        queue.with_slack = _without_top(state.lots, index)
    else:
        queue.without_slack = _without_top(state.lots, index)
    state.lots[index].priority = _priority_now(state, state.lots[index])
    return index


@inline
def _without_top(lots: np.ndarray, top: int) -> int:
    return _merge(lots, lots[top].left, lots[top].right)


@helper
def _merge(lots: np.ndarray, one: int, other: int) -> int:
    """Merge two skew heaps (Sleator and Tarjan, 1986), each given by its top lot or NONE. Return the new top."""
    if one == NONE:
        return other
    if other == NONE:
        return one
    if _outranks(lots[other], lots[one]):
        one, other = other, one
    top = one
    while other != NONE:  # it is merged with the right child of `one`, and the result becomes the left child
        child = lots[one].right
        if child == NONE or _outranks(lots[other], lots[child]):
            child, other = other, child
        lots[one].right = lots[one].left
        lots[one].left = child
        one = child
    return top
