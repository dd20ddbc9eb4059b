"""Which actions are legal at a decision."""

from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.state import NONE, State


@inline
def is_draining(clock: Record) -> bool:
    """Whether no lot is left to wait for. Then waiting is illegal, and minimum batches lapse."""
    return clock.arrivals.coming.first == NONE and clock.counts.returning == 0


@inline
def can_load(state: State, j: int) -> bool:
    """Whether an idle furnace may start product j."""
    fewest_lots = 1 if is_draining(state.clock) else state.products[j].min_batch
    return state.queues[j].length >= fewest_lots


@inline
def can_load_any(clock: Record) -> bool:
    """Whether an idle furnace may start some product."""
    return clock.counts.ready_products > 0 or (clock.counts.queued > 0 and is_draining(clock))


@inline
def is_legal(state: State, action: int) -> bool:
    """Whether an action of the action space may be taken."""
    if action == WAIT:
        return not is_draining(state.clock)
    return can_load(state, action - 1)
