"""Which actions are legal at a decision."""

from furnace_gym.envs.engine.jit import Record, inline, overridable
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.state import NONE, State


@inline
def is_draining(clock: Record) -> bool:
    """Whether no lot is left to wait for. Then waiting is illegal, and minimum batches lapse."""
    return clock.arrivals.coming.first == NONE and clock.counts.returning == 0


@overridable
def can_load(state: State, j: int) -> bool:
    """Whether an idle furnace may start product j."""
    fewest_lots = 1 if is_draining(state.clock) else state.products[j].min_batch
    return state.queues[j].length >= fewest_lots


@overridable
def offer_furnace(state: State) -> bool:
    """Find an idle furnace that may start some product, and return whether there is one. Any will do."""
    clock = state.clock
    return clock.counts.ready_products > 0 or (clock.counts.queued > 0 and is_draining(clock))


@overridable
def can_wait(state: State) -> bool:
    """Whether waiting is legal."""
    return not is_draining(state.clock)


@inline
def is_legal(state: State, action: int) -> bool:
    """Whether an action of the action space may be taken. With `max_products`, some name no product."""
    if action == WAIT:
        return can_wait(state)
    return action <= len(state.products) and can_load(state, action - 1)
