"""Dynamic programming over lots served, for one furnace with known arrivals and constant process times.

A partial schedule is summed up by the lots that it served, when the furnace is free, and its cost. Schedules that
served equally many lots form a layer. One that is later and dearer than another with the same lots served is
dropped, which loses nothing. Layers are also cut to `width`; the least bound among those cut makes the result a
proven lower bound as well as a schedule, and the two are equal when nothing that mattered was cut.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.jit import allocating_kernel, inline
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import scramble

_CANDIDATE = np.dtype([("cost", "f8"), ("free", "f8"), ("parent", "i8"), ("product", "i4"), ("size", "i4")], align=True)


class Lots(NamedTuple):
    """Arrivals in time order, and again by product."""

    times: np.ndarray
    by_product: np.ndarray  # product j's times are by_product[starts[j] : starts[j + 1]]
    sums: np.ndarray  # running sums of by_product, from 0
    starts: np.ndarray
    joined: bool  # whether earlier lots, which are not scheduled, may share each product's first batch


class Found(NamedTuple):
    """The best schedule found, as (product, size) rows, and a bound that no schedule beats."""

    cost: float
    lower_bound: float
    batches: np.ndarray


def arrange(times: np.ndarray, products: np.ndarray, count: int, joined: bool = False) -> Lots:
    """Index sorted arrivals for `search`."""
    times = times - times[0]
    by_product = times[np.argsort(products, kind="stable")]
    starts = np.concatenate([[0], np.cumsum(np.bincount(products, minlength=count))])
    return Lots(times, by_product, np.concatenate([[0.0], np.cumsum(by_product)]), starts, joined)


@allocating_kernel
def search(products: np.ndarray, lots: Lots, width: int, ceiling: float, tail_bounds: np.ndarray) -> Found:
    """Find the cheapest schedule below `ceiling`.

    `tail_bounds[i]` is a lower bound on the cost of the lots from the i-th on, if there were no others.
    """
    count, total = len(products), len(lots.times)
    ring = 1
    for product in products:
        ring = max(ring, product.capacity + 1)
    room = width * count * (ring - 1)
    candidates, bounds = np.empty((ring, room), _CANDIDATE), np.empty((ring, room))
    waiting = np.zeros(ring, np.int64)
    # Kept schedules: the recent ones in full, and all of them as a tree for reading off the best.
    served, arrived = np.zeros((ring * width, count), np.int64), np.zeros((ring * width, count + 1), np.int64)
    kept, node = np.empty(ring * width, _CANDIDATE), np.empty(ring * width, np.int64)
    tree, nodes = np.empty((1024, 3), np.int32), 0
    buckets, chain = np.empty(2 * width + 1, np.int64), np.empty(ring * width, np.int64)
    order = np.argsort(np.array([p.process_time / (p.capacity * p.holding_cost) for p in products]))
    root = candidates[0, 0]
    root.cost, root.free, root.parent, root.product, root.size = 0.0, 0.0, NONE, 0, 0
    bounds[0, 0], waiting[0] = 0.0, 1
    lower_bound, cost, best = ceiling, np.inf, NONE
    for layer in range(total + 1):
        slot = layer % ring
        row, modulus = slot * width, min(len(buckets), 2 * waiting[slot] + 1)
        buckets[:modulus] = NONE
        for k in np.argsort(bounds[slot, : waiting[slot]]):
            if row == (slot + 1) * width:
                lower_bound = min(lower_bound, bounds[slot, k])
                break
            kept[row] = candidates[slot, k]
            schedule = kept[row]
            bucket = _unfold(schedule, served, arrived, row) % np.uint64(modulus)
            if _is_dominated(kept, served, chain, buckets[bucket], row):
                continue
            chain[row], buckets[bucket] = buckets[bucket], row
            if nodes == len(tree):
                tree = np.concatenate((tree, tree))
            tree[nodes, 0] = NONE if schedule.parent == NONE else node[schedule.parent]
            tree[nodes, 1], tree[nodes, 2], node[row] = schedule.product, schedule.size, nodes
            nodes += 1
            if layer == total and schedule.cost < cost:
                cost, best = schedule.cost, node[row]
            _count_arrivals(lots, arrived[row], schedule.free)
            for j in range(count):
                first = lots.starts[j] + served[row, j]
                most = min(products[j].capacity, lots.starts[j + 1] - first)
                free_size = lots.joined and served[row, j] == 0 and products[j].min_batch > 1
                for size in range(1, most + 1):
                    start = max(schedule.free, lots.by_product[first + size - 1])
                    if size < products[j].min_batch and not free_size:  # minimum batches lapse with the last arrival
                        start = max(start, lots.times[-1])
                    if size < most and lots.by_product[first + size] <= start and not free_size:
                        continue
                    into = (layer + size) % ring
                    child = candidates[into, waiting[into]]
                    child.parent, child.product, child.size, child.free = row, j, size, start + products[j].process_time
                    waited = size * start - (lots.sums[first + size] - lots.sums[first])
                    child.cost = schedule.cost + products[j].holding_cost * waited
                    served[row, j] += size
                    bound = child.cost + _rest(
                        products, order, lots, served[row], arrived[row], child.free, tail_bounds
                    )
                    served[row, j] -= size
                    if bound < ceiling:
                        bounds[into, waiting[into]] = bound
                        waiting[into] += 1
            row += 1
        waiting[slot] = 0
    return Found(cost, min(cost, lower_bound), _read_off(tree, best))


@inline
def _unfold(schedule: np.void, served: np.ndarray, arrived: np.ndarray, row: int) -> np.uint64:
    """Work out the lots that a schedule served, and return their hash."""
    key, parent = np.uint64(0), schedule["parent"]
    if parent != NONE:
        for j in range(served.shape[1]):
            served[row, j] = served[parent, j] + schedule["size"] * (j == schedule["product"])
            key = scramble(key + np.uint64(served[row, j] + 1))
        for j in range(arrived.shape[1]):
            arrived[row, j] = arrived[parent, j]
    return key


@inline
def _is_dominated(kept: np.ndarray, served: np.ndarray, chain: np.ndarray, other: int, row: int) -> bool:
    while other != NONE:
        dominated = kept[other].free <= kept[row].free and kept[other].cost <= kept[row].cost
        for j in range(served.shape[1]):
            dominated &= served[other, j] == served[row, j]
        if dominated:
            return True
        other = chain[other]
    return False


@inline
def _count_arrivals(lots: Lots, arrived: np.ndarray, time: float) -> None:
    for j in range(len(lots.starts) - 1):
        arrived[j] = _arrived_before(lots, j, arrived[j], time)


@inline
def _arrived_before(lots: Lots, j: int, known: int, time: float) -> int:
    while lots.starts[j] + known < lots.starts[j + 1] and lots.by_product[lots.starts[j] + known] < time:
        known += 1
    return known


@inline
def _rest(
    products: np.ndarray,
    order: np.ndarray,
    lots: Lots,
    served: np.ndarray,
    arrived: np.ndarray,
    free: float,
    tail_bounds: np.ndarray,
) -> float:
    """A lower bound on the cost of the unserved lots: those queued at `free` by themselves, plus the later ones.

    The queued lots start no earlier than if full loads could be taken in WSPT order without gaps. In that fluid
    schedule a lot is, on average, half a process time ahead of its batch's start.
    """
    bound, position, clock, fluid = 0.0, 0, 0.0, 0.0
    for j in order:
        product, first = products[j], lots.starts[j]
        here = _arrived_before(lots, j, arrived[j], free)
        position += here
        queued = here - served[j]
        bound += product.holding_cost * (queued * free - (lots.sums[first + here] - lots.sums[first + served[j]]))
        work = queued * product.process_time / product.capacity
        fluid += product.holding_cost * queued * (clock + (work - product.process_time) / 2)
        clock += work
    return bound + max(fluid, 0.0) + tail_bounds[position]


@allocating_kernel
def _read_off(tree: np.ndarray, last: int) -> np.ndarray:
    length, node = 0, last
    while node != NONE and tree[node, 0] != NONE:
        length, node = length + 1, tree[node, 0]
    batches = np.empty((length, 2), np.int64)
    for k in range(length - 1, -1, -1):
        batches[k, 0], batches[k, 1], last = tree[last, 1], tree[last, 2], tree[last, 0]
    return batches
