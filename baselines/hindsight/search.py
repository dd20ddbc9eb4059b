"""Dynamic programming over lots served, for one furnace with known arrivals and constant process times.

A partial schedule is summed up by the lots that it served, when the furnace is free, and its cost. Schedules that
served equally many lots form a layer. One that is later and dearer than another with the same lots served is
dropped, which loses nothing. Layers are also cut to `width`; the least bound among those cut makes the result a
proven lower bound as well as a schedule, and the two are equal when nothing that mattered was cut.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.jit import allocating_kernel, inline
from furnace_gym.envs.engine.loading import batch_size
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import scramble

_SCHEDULE = np.dtype(
    [
        ("cost", "f8"),
        ("free", "f8"),  # when the furnace is free
        ("parent", "i8"),  # the schedule without the last batch, as a row of `_Kept`
        ("product", "i4"),  # of the last batch
        ("size", "i4"),
    ],
    align=True,
)
# The last batch of every schedule that was ever kept stays in a tree, from which the best one is read at the end.
_NODE = np.dtype([("parent", "i4"), ("product", "i4"), ("size", "i4")])
_FIRST_NODES = 1024  # the tree doubles whenever it is full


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


class _Offers(NamedTuple):
    """Schedules offered to the coming layers. A batch spans at most `capacity` layers, so a ring of slots serves."""

    schedules: np.ndarray  # slots x room
    bounds: np.ndarray  # for each, a lower bound on the cost of any whole schedule that begins so
    counts: np.ndarray  # by slot


class _Kept(NamedTuple):
    """The schedules that the recent layers have kept. Each slot has `width` rows."""

    schedules: np.ndarray
    served: np.ndarray  # rows x products
    arrived: np.ndarray  # rows x products: the lots that have come when the furnace is free
    nodes: np.ndarray  # each row's place in the tree
    # A hash table of the present layer's rows, by their lots served:
    buckets: np.ndarray  # each bucket's first row
    next_in_bucket: np.ndarray  # by row


class _Bounding(NamedTuple):
    """What is needed to bound a schedule's cost, and to drop it for that."""

    wspt_order: np.ndarray  # the products, by process time per weighted lot of a full load
    tail_bounds: np.ndarray
    ceiling: float


def arrange(times: np.ndarray, products: np.ndarray, count: int, joined: bool = False) -> Lots:
    """Index sorted arrivals for `search`. `products` has each lot's product, of which there are `count`."""
    times = times - times[0]
    by_product = times[np.argsort(products, kind="stable")]
    sums = np.concatenate([[0.0], np.cumsum(by_product)])
    starts = np.concatenate([[0], np.cumsum(np.bincount(products, minlength=count))])
    return Lots(times, by_product, sums, starts, joined)


@allocating_kernel
def search(products: np.ndarray, lots: Lots, width: int, ceiling: float, tail_bounds: np.ndarray) -> Found:
    """Find the cheapest schedule below `ceiling`.

    `tail_bounds[i]` is a lower bound on the cost of the lots from the i-th on, if there were no others.
    """
    offers, kept = _work_space(products, width)
    time_per_lot = np.array([each.process_time / (each.capacity * each.holding_cost) for each in products])
    bounding = _Bounding(np.argsort(time_per_lot), tail_bounds, ceiling)
    tree = np.empty(_FIRST_NODES, _NODE)
    node_count = 0

    lower_bound = ceiling
    least_cost = np.inf
    best_node = NONE
    last_layer = len(lots.times)
    for layer in range(last_layer + 1):
        slot = layer % len(offers.counts)
        best_first = np.argsort(offers.bounds[slot, : offers.counts[slot]])
        kept_count, least_bound_cut = _keep_best(offers, kept, slot, best_first, width)
        lower_bound = min(lower_bound, least_bound_cut)

        while node_count + kept_count > len(tree):
            tree = np.concatenate((tree, tree))
        for row in range(slot * width, slot * width + kept_count):
            _add_node(tree, node_count, kept, row)
            if layer == last_layer and kept.schedules[row].cost < least_cost:
                least_cost = kept.schedules[row].cost
                best_node = node_count
            node_count += 1
            _offer_next_batches(products, lots, bounding, kept, row, layer, offers)
    return Found(least_cost, min(least_cost, lower_bound), _batches_up_to(tree, best_node))


@allocating_kernel
def _work_space(products: np.ndarray, width: int) -> tuple[_Offers, _Kept]:
    """Room for a search, with the empty schedule offered to the first layer."""
    largest_batch = 0
    for product in products:
        largest_batch = max(largest_batch, product.capacity)
    slots = largest_batch + 1
    room = width * len(products) * largest_batch
    offers = _Offers(
        schedules=np.empty((slots, room), _SCHEDULE),
        bounds=np.empty((slots, room)),
        counts=np.zeros(slots, np.int64),
    )
    rows = slots * width
    kept = _Kept(
        schedules=np.empty(rows, _SCHEDULE),
        served=np.zeros((rows, len(products)), np.int64),
        arrived=np.zeros((rows, len(products)), np.int64),
        nodes=np.empty(rows, np.int64),
        buckets=np.empty(2 * width + 1, np.int64),
        next_in_bucket=np.empty(rows, np.int64),
    )
    empty = offers.schedules[0, 0]
    empty.cost = 0.0
    empty.free = 0.0
    empty.parent = NONE
    empty.product = 0
    empty.size = 0
    offers.bounds[0, 0] = 0.0
    offers.counts[0] = 1
    return offers, kept


@inline
def _keep_best(offers: _Offers, kept: _Kept, slot: int, best_first: np.ndarray, width: int) -> tuple[int, float]:
    """Keep up to `width` of a layer's offers, none of them dominated by an earlier one.

    Return how many were kept, and the least bound of those for which there was no room.
    """
    # The slot is emptied here and not in `search`, where Numba takes a write through a local tuple for dead code.
    offers.counts[slot] = 0
    bucket_count = min(len(kept.buckets), 2 * len(best_first) + 1)
    for bucket in range(bucket_count):
        kept.buckets[bucket] = NONE
    count = 0
    for offer in best_first:
        if count == width:
            return count, offers.bounds[slot, offer]
        row = slot * width + count
        kept.schedules[row] = offers.schedules[slot, offer]
        own_bucket = _unfold(kept, row) % np.uint64(bucket_count)
        if not _is_dominated(kept, row, kept.buckets[own_bucket]):
            kept.next_in_bucket[row] = kept.buckets[own_bucket]
            kept.buckets[own_bucket] = row
            count += 1
    return count, np.inf


@inline
def _unfold(kept: _Kept, row: int) -> np.uint64:
    """Work out the lots that a schedule served from its parent's, and return their hash."""
    schedule = kept.schedules[row]
    key = np.uint64(0)
    if schedule.parent == NONE:
        return key
    for j in range(kept.served.shape[1]):
        served = kept.served[schedule.parent, j]
        if j == schedule.product:
            served += schedule.size
        kept.served[row, j] = served
        kept.arrived[row, j] = kept.arrived[schedule.parent, j]  # `_offer_next_batches` counts on from here
        key = scramble(key + np.uint64(served + 1))
    return key


@inline
def _is_dominated(kept: _Kept, row: int, first_in_bucket: int) -> bool:
    """Whether a schedule in the bucket served the same lots as this row's, no later and no dearer."""
    schedule = kept.schedules[row]
    other = first_in_bucket
    while other != NONE:
        dominates = kept.schedules[other].free <= schedule.free and kept.schedules[other].cost <= schedule.cost
        for j in range(kept.served.shape[1]):
            if kept.served[other, j] != kept.served[row, j]:
                dominates = False
        if dominates:
            return True
        other = kept.next_in_bucket[other]
    return False


@inline
def _add_node(tree: np.ndarray, node: int, kept: _Kept, row: int) -> None:
    """Write a kept schedule's last batch into the tree."""
    schedule = kept.schedules[row]
    tree[node].parent = NONE if schedule.parent == NONE else kept.nodes[schedule.parent]
    tree[node].product = schedule.product
    tree[node].size = schedule.size
    kept.nodes[row] = node


@inline
def _offer_next_batches(
    products: np.ndarray, lots: Lots, bounding: _Bounding, kept: _Kept, row: int, layer: int, offers: _Offers
) -> None:
    """Extend a kept schedule by each possible batch, and offer the results to their layers.

    A schedule has one furnace and no queues, only counts of lots served, so there is nothing for `load_now` to change.
    """
    schedule = kept.schedules[row]
    served = kept.served[row]
    arrived = kept.arrived[row]
    for j in range(len(products)):
        arrived[j] = _arrived_before(lots, j, arrived[j], schedule.free)

    for j in range(len(products)):
        product = products[j]
        first_lot = lots.starts[j] + served[j]
        largest = batch_size(product, lots.starts[j + 1] - first_lot)
        # Earlier lots may fill any part of the product's first batch.
        any_size_will_do = lots.joined and served[j] == 0 and product.min_batch > 1
        for size in range(1, largest + 1):
            start = max(schedule.free, lots.by_product[first_lot + size - 1])
            if not any_size_will_do:
                if size < product.min_batch:  # minimum batches lapse with the last arrival
                    start = max(start, lots.times[-1])
                if size < largest and lots.by_product[first_lot + size] <= start:  # a load takes as many lots as fit
                    continue
            waited = size * start - (lots.sums[first_lot + size] - lots.sums[first_lot])
            cost = schedule.cost + product.holding_cost * waited
            free = start + product.process_time

            served[j] += size
            bound = cost + _bound_on_unserved(products, lots, bounding, served, arrived, free)
            served[j] -= size
            if bound < bounding.ceiling:
                slot = (layer + size) % len(offers.counts)
                place = offers.counts[slot]
                offers.counts[slot] += 1
                offers.bounds[slot, place] = bound
                child = offers.schedules[slot, place]
                child.cost = cost
                child.free = free
                child.parent = row
                child.product = j
                child.size = size


@inline
def _arrived_before(lots: Lots, j: int, at_least: int, time: float) -> int:
    """How many lots of product j come before `time`, given that `at_least` do."""
    count = at_least
    while lots.starts[j] + count < lots.starts[j + 1] and lots.by_product[lots.starts[j] + count] < time:
        count += 1
    return count


@inline
def _bound_on_unserved(
    products: np.ndarray, lots: Lots, bounding: _Bounding, served: np.ndarray, arrived: np.ndarray, free: float
) -> float:
    """A lower bound on the cost of the unserved lots: those queued at `free` by themselves, plus the later ones.

    The queued lots start no earlier than if full loads could be taken in WSPT order without gaps. In that fluid
    schedule a lot is, on average, half a process time ahead of its batch's start.
    """
    cost_so_far = 0.0
    fluid_cost = 0.0
    fluid_time = 0.0
    all_arrived = 0
    for j in bounding.wspt_order:
        product = products[j]
        arrived_by_then = _arrived_before(lots, j, arrived[j], free)
        all_arrived += arrived_by_then
        queued = arrived_by_then - served[j]
        sum_of_arrival_times = lots.sums[lots.starts[j] + arrived_by_then] - lots.sums[lots.starts[j] + served[j]]
        cost_so_far += product.holding_cost * (queued * free - sum_of_arrival_times)

        work = queued * product.process_time / product.capacity
        fluid_cost += product.holding_cost * queued * (fluid_time + (work - product.process_time) / 2)
        fluid_time += work
    return cost_so_far + max(fluid_cost, 0.0) + bounding.tail_bounds[all_arrived]


@allocating_kernel
def _batches_up_to(tree: np.ndarray, last_node: int) -> np.ndarray:
    """The (product, size) rows of the schedule that ends at a node. The root is the empty schedule."""
    count = 0
    node = last_node
    while node != NONE and tree[node].parent != NONE:
        count += 1
        node = tree[node].parent

    batches = np.empty((count, 2), np.int64)
    node = last_node
    for i in range(count - 1, -1, -1):
        batches[i, 0] = tree[node].product
        batches[i, 1] = tree[node].size
        node = tree[node].parent
    return batches
