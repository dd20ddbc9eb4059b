"""The fab's event queue, which holds the next event of every tool, of the orders, and of every lot.

Those are the events' owners, and are numbered in that order. The queue is a tournament tree in an array: its second
half has a leaf for each owner, and node k holds the earlier of nodes 2k and 2k + 1. Ties go to the lower owner.
The orders have a queue of their own, so that a long list of them does not slow down every other event.
"""

import numpy as np

from furnace_gym.envs.engine.jit import choose, inline
from furnace_gym.envs.engine.state import record
from furnace_gym.envs.fab.state import FabState

EVENT = record(time="f8", owner="i8")  # the time is infinite for an owner without an event
EARLIEST = 1  # the root of the tree


@inline
def orders_as_owner(fab: FabState) -> int:
    """The number in the event queue that all orders share. A tool's is its own index."""
    return len(fab.tools)


@inline
def lot_as_owner(fab: FabState, index: int) -> int:
    """A lot's number in the event queue."""
    return len(fab.tools) + 1 + index


@inline
def schedule(queue: np.ndarray, owner: int, time: float) -> None:
    """Set the time of an owner's next event, and update the nodes from its leaf to the root.

    The fab spends much of its time here. Times are never negative, so their bits compare as integers, which is quicker.
    """
    one = np.uint64(1)  # unsigned indices need no check for wrapping
    node = np.uint64(len(queue) // 2 + owner)
    bits = np.float64(time).view(np.int64)
    while node:
        queue[node].time = np.int64(bits).view(np.float64)
        queue[node].owner = owner
        sibling = queue[node ^ one]
        sibling_bits = np.float64(sibling.time).view(np.int64)
        # The sibling of an odd node has the lower owners, and so wins a tie.
        sibling_is_first = sibling_bits - np.int64(node & one) < bits
        bits = choose(sibling_is_first, sibling_bits, bits)
        owner = choose(sibling_is_first, sibling.owner, np.int64(owner))
        node >>= one


@inline
def schedule_order(fab: FabState, o: int, time: float) -> None:
    """Set the time of an order's next event."""
    schedule(fab.order_queue, o, time)
    schedule(fab.event_queue, orders_as_owner(fab), fab.order_queue[EARLIEST].time)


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
