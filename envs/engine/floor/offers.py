"""Offering the idle furnaces one at a time, the least flexible first.

Waiting passes to the next idle furnace that differs, in its kind or in what it is set up for, or else to the next
event. After a load, the offers begin again.
"""

from furnace_gym.envs.engine.events import pass_on
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.jit import inline, overrides
from furnace_gym.envs.engine.legality import can_load, can_wait, is_draining, offer_furnace
from furnace_gym.envs.engine.state import IDLE, NONE


@overrides(offer_furnace)
def _offer_furnace(state: FloorState) -> bool:
    clock = state.clock
    floor = clock.floor
    if floor.offers_at != clock.now:
        floor.offers_at = clock.now
        floor.place = 0
    place = _next_offer(state, floor.place)
    if place == NONE:
        return False
    floor.place = place
    floor.offered = state.offer_order[place]
    return True


@overrides(pass_on)
def _pass_on(state: FloorState) -> None:
    state.clock.floor.place += 1


@overrides(can_load)
def _can_load(state: FloorState, j: int) -> bool:
    return _could_load(state, state.furnaces[state.clock.floor.offered].kind, j)


@overrides(can_wait)
def _can_wait(state: FloorState) -> bool:
    """With no lot left to come, a batch may still be left to a tube that suits it better, now or once it is free."""
    clock = state.clock
    if not is_draining(clock):
        return True
    tubes_differ = len(state.capacities) > 1 or state.area.has_setups
    if not tubes_differ:
        return False
    return clock.furnace_group.busy > 0 or _next_offer(state, clock.floor.place + 1) != NONE


@inline
def _next_offer(state: FloorState, first_place: int) -> int:
    """The first place in the order of offers, from this one on, whose furnace could start a batch; or NONE."""
    if state.clock.counts.queued == 0:
        return NONE
    for place in range(first_place, len(state.offer_order)):
        furnace = state.furnaces[state.offer_order[place]]
        if furnace.status != IDLE or _has_idle_twin(state, place):
            continue
        for j in range(len(state.queues)):
            if _could_load(state, furnace.kind, j):
                return place
    return NONE


@inline
def _has_idle_twin(state: FloorState, place: int) -> bool:
    """Whether an idle furnace that is earlier in the order is just like this one."""
    furnace = state.furnaces[state.offer_order[place]]
    for earlier in range(place - 1, -1, -1):
        other = state.furnaces[state.offer_order[earlier]]
        if other.kind != furnace.kind:  # the order keeps each kind together
            break
        if other.status == IDLE and other.family == furnace.family:
            return True
    return False


@inline
def _could_load(state: FloorState, kind: int, j: int) -> bool:
    """A tube that is smaller than the minimum batch may start when it is full."""
    queue = state.queues[j]
    capacity = state.capacities[kind, j]
    if capacity == 0 or queue.length == 0:
        return False
    if queue.length >= min(state.products[j].min_batch, capacity):
        return True
    return queue.timeout_at <= state.clock.now or is_draining(state.clock)
