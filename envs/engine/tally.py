"""Book-keeping for measured runs. Only lots in the measured range count, and all of them do."""

import math

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline, kernel
from furnace_gym.envs.engine.state import (
    AT_SERIAL,
    BIN,
    BY_PRODUCT,
    BY_SEGMENT,
    COMING,
    GONE,
    NONE,
    QUEUED,
    SEGMENTS,
    TOTALS,
    State,
    Tally,
    copy_of,
)

# Waits fall in bins 0.5% wide, from a millionth of a process time to many millions of them.
_BINS, _BINS_PER_LOG, _SHORTEST = 6400, 200.0, 1e-6


def new_tally(products: int) -> Tally:
    """An empty tally."""
    totals = np.zeros(1, TOTALS)
    return Tally(totals, np.zeros(products, BY_PRODUCT), np.zeros(SEGMENTS, BY_SEGMENT), np.zeros(_BINS, BIN))


@inline
def is_measured(plan: Record, lot: Record) -> bool:
    """Whether the lot counts in the results."""
    return plan.keep_tally and 0 <= lot.number - plan.first_measured < plan.measured


@inline
def _segment(plan: Record, tally: Tally, lot: Record) -> Record:
    return tally.segments[int((lot.number - plan.first_measured + 0.5) * SEGMENTS / plan.measured)]


@inline
def count_time(state: State, totals: Record, elapsed: float) -> None:
    """Add to the time averages."""
    clock = state.clock
    totals.duration += elapsed
    totals.queue_area += elapsed * clock.queued
    totals.system_area += elapsed * clock.in_system
    totals.busy_area += elapsed * clock.busy
    totals.down_area += elapsed * (len(state.furnaces) - clock.busy - clock.idle)
    totals.serial_area += elapsed * (clock.serial_lot != NONE)


@inline
def count_wait(state: State, tally: Tally, lot: Record) -> None:
    """End a lot's wait for a furnace or for the serial machine."""
    if is_measured(state.plan, lot):
        wait, product = state.clock.now - lot.since, state.products[lot.product]
        lot.waited += wait
        cost = wait * product.holding_cost
        if lot.stage == QUEUED:
            counts = tally.products[lot.product]
            counts.visits += 1
            counts.wait += wait
            counts.violations += lot.late
            cost += lot.late * product.violation_cost
        else:
            tally.totals[0].serial_wait += wait
        _segment(state.plan, tally, lot).cost += cost


@inline
def count_batch(totals: Record, now: float, size: int, capacity: int) -> None:
    """Record a batch that leaves a furnace. Its lots depart with gaps of zero between them."""
    if totals.batches:
        totals.gap_squares += (now - totals.last_departure) ** 2
    else:
        totals.first_departure = now
    totals.last_departure = now
    totals.departures += size
    totals.batches += 1
    totals.fill += size / capacity


@inline
def count_exit(state: State, tally: Tally, lot: Record) -> None:
    """Record a measured lot that leaves the area."""
    flow_time = state.clock.now - lot.entered
    segment, route = _segment(state.plan, tally, lot), tally.products[lot.route]
    segment.lots += 1
    segment.wait += lot.waited
    segment.flow_time += flow_time
    route.route_lots += 1
    route.route_time += flow_time
    relative = max(lot.waited / (_SHORTEST * state.area.mean_process_time), 1.0)
    wait_bin = tally.waits[min(int(math.log(relative) * _BINS_PER_LOG), _BINS - 1)]
    wait_bin.lots += 1
    wait_bin.longest = max(wait_bin.longest, lot.waited)


@helper
def _count_unfinished(state: State, tally: Tally, lot: Record) -> None:
    if lot.stage in (QUEUED, AT_SERIAL):
        count_wait(state, tally, lot)
    count_exit(state, tally, lot)
    tally.products[lot.product].unfinished += 1


@kernel
def close_books(states: State, tally: Tally) -> None:
    """Charge the measured lots that never left with all their waiting so far."""
    state = copy_of(states, 0)
    for index in range(state.clock.pool_used):
        lot = state.lots[index]
        if lot.stage not in (GONE, COMING) and is_measured(state.plan, lot):
            _count_unfinished(state, tally, lot)
