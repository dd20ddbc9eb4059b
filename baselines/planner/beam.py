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
from furnace_gym.envs.engine.loading import WAIT, batch_size, occupy_first_free
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import scramble

ANY = -1  # in place of a first action: let the search choose it

PLAN = np.dtype(
    [
        ("rank", "f8"),  # lower is more promising
        ("cost", "f8"),  # sum of holding cost x start time over served lots, plus serial and violation costs
        ("served_cost", "f8"),  # sum of holding costs of served lots
        ("work", "f8"),  # furnace time of served lots at full loads
        ("start", "f8"),  # of the last batch
        ("free", "f8"),  # when the next furnace is free
        ("mean_free", "f8"),  # when the furnaces are free, on average
        ("serial_free", "f8"),  # when the serial machine is free
        ("key", "u8"),  # a hash of the lots served
        ("parent", "i4"),  # the plan without the last batch, as a row of `Beam.served` and `Beam.free`
        ("product", "i2"),  # of the last batch
        ("size", "i2"),  # of the last batch
        ("first_action", "i4"),
    ],
    align=True,
)


class Beam(NamedTuple):
    """Work space. A batch spans at most `capacity` layers, so a ring of slots holds all the layers still needed."""

    plans: np.ndarray  # slots x width, each layer sorted by rank
    counts: np.ndarray  # of the plans in each slot
    candidate: np.ndarray  # one plan, which is about to be admitted or dropped
    # A row for each plan that has been unfolded, and a last one for the state now:
    served: np.ndarray  # lots by product
    free: np.ndarray  # when each furnace is free, sorted


@allocating_kernel
def blank_beam(shop: Shop, furnaces: int, width: int) -> Beam:
    """Room for a search that keeps `width` plans a layer."""
    slots = 2  # a power of two, so that `_slot_of` needs no division
    for product in shop.products:
        while slots <= product.capacity:
            slots *= 2
    rows = slots * width + 1
    return Beam(
        plans=np.empty((slots, width), PLAN),
        counts=np.empty(slots, np.int64),
        candidate=np.empty(1, PLAN),
        served=np.empty((rows, len(shop.products)), np.int64),
        free=np.empty((rows, furnaces)),
    )


@helper
def search(shop: Shop, obs: Observation, future: Future, beam: Beam, first_action: int) -> tuple[float, int]:
    """The least cost found for plans that begin with `first_action`, and the first action of the best plan."""
    width = beam.plans.shape[1]
    _begin_with_empty_plan(obs, future, beam, first_action)
    plans_left = 1
    least_cost = np.inf
    best_action = first_action
    for layer in range(MAX_LOTS):
        slot = _slot_of(layer, len(beam.counts))
        must_load_now = layer == 0 and first_action > WAIT
        for place in range(beam.counts[slot]):
            plan = beam.plans[slot, place]
            row = slot * width + place
            _unfold(shop, beam, plan, row)
            if not must_load_now:
                cost = closing_cost(shop, future, plan, beam.free[row])
                if cost < least_cost:
                    least_cost = cost
                    best_action = plan.first_action
            for j in range(len(shop.products)):
                if not must_load_now or j + 1 == first_action:
                    plans_left += _branch(shop, obs, future, beam, plan, row, layer, j, must_load_now)
        plans_left -= beam.counts[slot]
        beam.counts[slot] = 0
        if plans_left == 0:
            break
    if best_action == ANY:  # the best plan loads nothing
        best_action = WAIT
    return least_cost, best_action


@inline
def _slot_of(layer: int, slots: int) -> int:
    """The layer modulo the number of slots."""
    return layer & (slots - 1)


@inline
def _begin_with_empty_plan(obs: Observation, future: Future, beam: Beam, first_action: int) -> None:
    """Clear the beam, but for one plan without batches."""
    earliest_start = 0.0
    if first_action == WAIT:  # nothing starts before the next event
        earliest_start = future.horizon
        for j in range(len(obs.queue)):
            next_lot = min(obs.queue[j], future.ready.shape[1] - 1)
            earliest_start = min(earliest_start, future.ready[j, next_lot])
        for time in obs.furnace_free:
            if time > 0:
                earliest_start = min(earliest_start, time)

    state_now = len(beam.served) - 1
    for j in range(len(obs.queue)):
        beam.served[state_now, j] = 0
    for m in range(len(obs.furnace_free)):
        beam.free[state_now, m] = obs.furnace_free[m]

    for slot in range(len(beam.counts)):
        beam.counts[slot] = 0
    beam.counts[0] = 1
    plan = beam.plans[0, 0]
    plan.cost = 0.0
    plan.served_cost = 0.0
    plan.work = 0.0
    plan.start = earliest_start
    plan.serial_free = obs.serial_backlog[0]
    plan.key = 0
    plan.parent = state_now
    plan.product = NONE
    plan.size = 0
    plan.first_action = first_action


@inline
def _unfold(shop: Shop, beam: Beam, plan: Record, row: int) -> None:
    """Work out a plan's lots served and furnace times from its parent's. Most plans are dropped before this."""
    served = beam.served[row]
    furnace_free = beam.free[row]
    for j in range(len(served)):
        served[j] = beam.served[plan.parent, j]
    for m in range(len(furnace_free)):
        furnace_free[m] = max(beam.free[plan.parent, m], plan.start)
    if plan.product != NONE:
        served[plan.product] += plan.size
        occupy_first_free(furnace_free, plan.start + shop.products[plan.product].process_time)


@inline
def _branch(
    shop: Shop,
    obs: Observation,
    future: Future,
    beam: Beam,
    plan: Record,
    row: int,
    layer: int,
    j: int,
    must_load_now: bool,
) -> int:
    """Offer each next batch of product j: at once, or at one of its arrivals. Return how many plans were added."""
    product = shop.products[j]
    furnace_free = beam.free[row]
    ready = future.ready[j]
    served = beam.served[row, j]
    if must_load_now:
        largest = batch_size(product, obs.queue[j])
        smallest = largest
    else:
        largest = batch_size(product, len(ready) - 1 - served)
        smallest = product.min_batch if obs.action_mask[WAIT] else 1

    child = beam.candidate[0]
    added = 0
    for size in range(smallest, largest + 1):
        start = max(furnace_free[0], ready[served + size - 1])
        if start >= future.horizon:
            break
        if size < largest and ready[served + size] <= start:  # a load takes as many lots as fit
            continue
        _extend(shop, future, plan, furnace_free, j, size, start, child)
        if product.violation_cost > 0:  # a deadline before the horizon counts as missed until its lot is loaded
            for lot in range(served, served + size):
                if start <= ready[lot] + product.max_wait < future.horizon:
                    child.cost -= product.violation_cost
        child.rank = plan_rank(shop, future, child, len(furnace_free))

        slot = _slot_of(layer + size, len(beam.counts))
        if beam.counts[slot] < beam.plans.shape[1] or child.rank < beam.plans[slot, -1].rank:
            child.key = plan.key + np.uint64(size) * scramble(np.uint64(j + 1))
            child.parent = row
            child.product = j
            child.size = size
            child.first_action = plan.first_action
            if plan.first_action == ANY:
                loads_now = start == 0 and size <= obs.queue[j]
                child.first_action = j + 1 if loads_now else WAIT
            added += _admit(beam, slot)
    return added


@inline
def _extend(
    shop: Shop, future: Future, plan: Record, furnace_free: np.ndarray, j: int, size: int, start: float, child: Record
) -> None:
    """Give `child` the times and costs of `plan` with one more batch."""
    product = shop.products[j]
    end = start + product.process_time
    child.start = start

    # Ranking needs only the first and the mean of the furnaces' times. `_unfold` occupies the furnace, for the few
    # plans that are kept.
    child.free = end
    if len(furnace_free) > 1:
        child.free = min(end, max(furnace_free[1], start))
    total_free = end
    for m in range(1, len(furnace_free)):
        total_free += max(furnace_free[m], start)
    child.mean_free = total_free / len(furnace_free)

    holding_cost = size * product.holding_cost
    child.cost = plan.cost + holding_cost * tapered(future, start)
    child.served_cost = plan.served_cost + holding_cost
    child.work = plan.work + size * product.process_time / product.capacity

    child.serial_free = plan.serial_free
    if product.serial_time > 0:
        first_wait = max(plan.serial_free - end, 0.0)
        mean_wait = first_wait + product.serial_time * (size - 1) / 2
        child.cost += weight_at(future, start) * holding_cost * mean_wait
        child.serial_free = end + first_wait + size * product.serial_time


@inline
def _admit(beam: Beam, slot: int) -> int:
    """Put the candidate in its layer, unless a plan there dominates it. Return by how many plans the layer grew."""
    plans = beam.plans[slot]
    count = beam.counts[slot]
    child = beam.candidate[0]
    place = min(count, len(plans) - 1)  # in a full layer, the worst plan makes way
    for other in range(count):
        if plans[other].key == child.key:
            if _dominates(plans[other], child):
                return 0
            if child.rank <= plans[other].rank and _dominates(child, plans[other]):
                place = other
                break
    growth = 1 if place == count else 0
    beam.counts[slot] += growth
    while place > 0 and plans[place - 1].rank > child.rank:
        plans[place] = plans[place - 1]
        place -= 1
    plans[place] = child
    return growth


@inline
def _dominates(plan: Record, other: Record) -> bool:
    """Whether a plan is no dearer than another, and leaves no machine busy for longer."""
    return (
        plan.cost <= other.cost
        and plan.free <= other.free
        and plan.mean_free <= other.mean_free
        and plan.serial_free <= other.serial_free
    )
