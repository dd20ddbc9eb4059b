"""Beam search over sequences of batches for one future.

Plans that have served the same number of lots form a layer. Each layer keeps its most promising plans, and drops
any that is later and dearer than another with the same lots served. A plan may stop at any point; it then pays
for the waiting of every unserved lot up to the horizon, so plans of all layers can be compared.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.planner.estimates import closing_cost, plan_rank
from furnace_gym.baselines.planner.futures import MAX_LOTS, Future, tapered, weight_at
from furnace_gym.envs.engine.jit import Record, allocating_kernel, helper, inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import scramble

ANY = -1  # in place of a first action: let the search choose it

PLAN = np.dtype(
    [
        ("rank", "f8"),  # lower is more promising
        ("cost", "f8"),  # sum of holding cost x start time over served lots, plus serial and lateness costs
        ("served_cost", "f8"),  # sum of holding costs of served lots
        ("work", "f8"),  # furnace time of served lots at full loads
        ("start", "f8"),  # of the last batch
        ("free", "f8"),  # when the next furnace is free
        ("mean_free", "f8"),
        ("serial_free", "f8"),
        ("key", "u8"),  # a hash of the lots served
        ("parent", "i4"),  # a row of `served` and `free`
        ("product", "i2"),  # of the last batch
        ("size", "i2"),
        ("first_action", "i4"),
    ],
    align=True,
)


class Beam(NamedTuple):
    """Work space. A batch spans at most `capacity` layers, so layers are kept in a ring."""

    plans: np.ndarray  # ring x width, each layer sorted by rank
    counts: np.ndarray
    candidate: np.ndarray  # one plan
    served: np.ndarray  # for each expanded plan, lots by product
    free: np.ndarray  # and sorted furnace times


@allocating_kernel
def blank_beam(shop: Shop, furnaces: int, width: int) -> Beam:
    """Room for a search that keeps `width` plans a layer."""
    ring = 2
    for product in shop.products:
        while ring <= product.capacity:
            ring *= 2
    rows = ring * width + 1  # the last is the state now
    served = np.empty((rows, len(shop.products)), np.int64)
    plans = np.empty((ring, width), PLAN)
    return Beam(plans, np.empty(ring, np.int64), np.empty(1, PLAN), served, np.empty((rows, furnaces)))


@helper
def search(shop: Shop, obs: Observation, future: Future, beam: Beam, first_action: int) -> tuple[float, int]:
    """The least cost found for plans that begin with `first_action`, and the first action of the best plan."""
    ring, width = beam.plans.shape
    _plant_root(obs, future, beam, first_action)
    least, best_action, pending = np.inf, first_action, 1
    for layer in range(MAX_LOTS):
        slot = layer & (ring - 1)
        for place in range(beam.counts[slot]):
            plan, row = beam.plans[slot, place], slot * width + place
            _unfold(shop, beam, plan, row)
            forced = first_action if layer == 0 else ANY
            if layer > 0 or first_action <= WAIT:
                cost = closing_cost(shop, future, plan, beam.free[row])
                if cost < least:
                    least, best_action = cost, plan.first_action
            for j in range(len(shop.products)):
                if forced <= WAIT or j == forced - 1:
                    pending += _branch(shop, obs, future, beam, plan, row, layer, j, forced > WAIT)
        pending -= beam.counts[slot]
        beam.counts[slot] = 0
        if pending == 0:
            break
    return least, max(best_action, WAIT)


@inline
def _plant_root(obs: Observation, future: Future, beam: Beam, first_action: int) -> None:
    earliest = 0.0
    if first_action == WAIT:  # nothing starts before the next event
        earliest = future.horizon
        for j in range(len(obs.queue)):
            earliest = min(earliest, future.ready[j, min(obs.queue[j], future.ready.shape[1] - 1)])
        for time in obs.furnace_free:
            if time > 0:
                earliest = min(earliest, time)
    root = beam.plans[0, 0]
    root.cost = root.served_cost = root.work = 0.0
    root.start, root.serial_free, root.key = earliest, obs.serial_backlog[0], 0
    root.parent, root.product, root.size, root.first_action = len(beam.served) - 1, NONE, 0, first_action
    for slot in range(len(beam.counts)):
        beam.counts[slot] = slot == 0
    for j in range(len(obs.queue)):
        beam.served[-1, j] = 0
    for m in range(len(obs.furnace_free)):
        beam.free[-1, m] = obs.furnace_free[m]


@inline
def _unfold(shop: Shop, beam: Beam, plan: Record, row: int) -> None:
    """Work out a plan's lots served and furnace times. Most plans are dropped before this is needed."""
    served, free = beam.served[row], beam.free[row]
    for j in range(len(served)):
        served[j] = beam.served[plan.parent, j]
    for m in range(len(free)):
        free[m] = max(beam.free[plan.parent, m], plan.start)
    if plan.product != NONE:
        served[plan.product] += plan.size
        end, m = plan.start + shop.products[plan.product].process_time, 0
        while m + 1 < len(free) and free[m + 1] < end:
            free[m] = free[m + 1]
            m += 1
        free[m] = end


@inline
def _branch(
    shop: Shop, obs: Observation, future: Future, beam: Beam, plan: Record, row: int, layer: int, j: int, now: bool
) -> int:
    """Offer each next batch of product j: at once, or at one of its arrivals. Return how many plans were added."""
    product, free, child = shop.products[j], beam.free[row], beam.candidate[0]
    done, ready, added = beam.served[row, j], future.ready[j], 0
    first, last = product.min_batch if obs.action_mask[WAIT] else 1, min(product.capacity, len(ready) - 1 - done)
    if now:
        first = last = min(obs.queue[j], product.capacity)
    for size in range(first, last + 1):
        start = max(free[0], ready[done + size - 1])
        if start >= future.horizon:
            break
        if size < last and ready[done + size] <= start:  # a load takes as many lots as fit
            continue
        _extend(shop, future, plan, free, j, size, start, child)
        if product.violation_cost > 0:  # a deadline before the horizon counts as missed until its lot is loaded
            for i in range(done, done + size):
                child.cost -= product.violation_cost * (start <= ready[i] + product.max_wait < future.horizon)
        child.rank = plan_rank(shop, future, child, len(free))
        slot = (layer + size) & (len(beam.counts) - 1)
        if beam.counts[slot] < beam.plans.shape[1] or child.rank < beam.plans[slot, -1].rank:
            child.key = plan.key + np.uint64(size) * scramble(np.uint64(j + 1))
            child.parent, child.product, child.size, child.first_action = row, j, size, plan.first_action
            if plan.first_action == ANY:
                child.first_action = j + 1 if start == 0 and size <= obs.queue[j] else WAIT
            added += _admit(beam, slot)
    return added


@inline
def _extend(
    shop: Shop, future: Future, plan: Record, free: np.ndarray, j: int, size: int, start: float, child: Record
) -> None:
    """Make `child` the plan that adds one batch."""
    product = shop.products[j]
    weight, end = size * product.holding_cost, start + product.process_time
    total_free = end
    for m in range(1, len(free)):
        total_free += max(free[m], start)
    child.start, child.mean_free = start, total_free / len(free)
    child.free = min(end, max(free[1], start)) if len(free) > 1 else end
    child.cost, child.served_cost = plan.cost + weight * tapered(future, start), plan.served_cost + weight
    child.work = plan.work + size * product.process_time / product.capacity
    child.serial_free = plan.serial_free
    if product.serial_time > 0:
        wait = max(plan.serial_free - end, 0.0)
        child.cost += weight_at(future, start) * weight * (wait + product.serial_time * (size - 1) / 2)
        child.serial_free = end + wait + size * product.serial_time


@inline
def _admit(beam: Beam, slot: int) -> int:
    """Put the candidate in its layer, unless a plan there beats it. Return 1 if the layer grew."""
    plans, count, child = beam.plans[slot], beam.counts[slot], beam.candidate[0]
    place = min(count, len(plans) - 1)
    for other in range(count):
        if plans[other].key == child.key:
            if _dominates(plans[other], child):
                return 0
            if child.rank <= plans[other].rank and _dominates(child, plans[other]):
                place = other
                break
    grew = int(place == count)
    beam.counts[slot] += grew
    while place > 0 and plans[place - 1].rank > child.rank:
        plans[place] = plans[place - 1]
        place -= 1
    plans[place] = child
    return grew


@inline
def _dominates(a: Record, b: Record) -> bool:
    return a.cost <= b.cost and a.free <= b.free and a.mean_free <= b.mean_free and a.serial_free <= b.serial_free
