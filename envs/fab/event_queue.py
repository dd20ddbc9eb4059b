"""The fab's event queue, which holds the next event of every tool, order and lot.

Those are the events' owners, and are numbered in that order. The queue is a tournament tree in an array: its second
half has a leaf for each owner, and node k holds the earlier of nodes 2k and 2k + 1. Ties go to the lower owner.
"""

import numpy as np

from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.state import record
from furnace_gym.envs.fab.state import FabState

EVENT = record(time="f8", owner="i8")  # the time is infinite for an owner without an event
EARLIEST = 1  # the root of the tree


@inline
def order_as_owner(fab: FabState, o: int) -> int:
    """An order's number in the event queue. A tool's is its own index."""
    return len(fab.tools) + o


@inline
def lot_as_owner(fab: FabState, index: int) -> int:
    """A lot's number in the event queue."""
    return len(fab.tools) + len(fab.orders) + index


@inline
def schedule(queue: np.ndarray, owner: int, time: float) -> None:
    """Set the time of an owner's next event, and update the nodes from its leaf to the root."""
    one = np.uint64(1)  # unsigned indices need no check for wrapping
    node = np.uint64(len(queue) // 2 + owner)
    while node:
        queue[node].time = time
        queue[node].owner = owner
        sibling = queue[node ^ one]
        # No branch could be predicted here. Written with `if`, `or` and `and`, this loop takes a quarter longer.
        sibling_is_first = (sibling.time < time) | ((sibling.time == time) & (sibling.owner < owner))
        time = sibling.time if sibling_is_first else time
        owner = sibling.owner if sibling_is_first else owner
        node >>= one


def enlarged(queue: np.ndarray, owners: int) -> np.ndarray:
    """A queue with the same events, and room for so many owners."""
    leaves = 1 << owners.bit_length()
    larger = np.zeros(2 * leaves, EVENT)
    larger["time"] = np.inf
    larger["owner"][leaves:] = np.arange(leaves)
    old_leaves = queue[len(queue) // 2 :]
    larger[leaves : leaves + len(old_leaves)] = old_leaves

    level = leaves  # the first node of a level, which is also how many it has
    while level > EARLIEST:
        left = larger[level : 2 * level : 2]
        right = larger[level + 1 : 2 * level : 2]
        larger[level // 2 : level] = np.where(right["time"] < left["time"], right, left)
        level //= 2
    return larger
