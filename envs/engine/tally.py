"""Adding up the results of a measured run. Only lots in the measured range count, and all of them do."""

import math

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline, kernel, overridable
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
    state_of,
    weight_of,
)

# Waits fall in bins 0.5% wide, from a millionth of a process time to many millions of them.
_BINS = 6400
_BINS_PER_LOG = 200.0
_SHORTEST_WAIT = 1e-6  # in mean process times


def new_tally(products: int) -> Tally:
    """An empty tally."""
    return Tally(
        totals=np.zeros(1, TOTALS),
        products=np.zeros(products, BY_PRODUCT),
        segments=np.zeros(SEGMENTS, BY_SEGMENT),
        waits=np.zeros(_BINS, BIN),
    )


@inline
def is_measured(plan: Record, lot: Record) -> bool:
    """Whether the lot counts in the results."""
    return plan.keep_tally and 0 <= lot.number - plan.first_measured < plan.measured_count


@inline
def segment_of(plan: Record, lot: Record) -> int:
    """Which of the consecutive parts of the measured lots holds this one."""
    return int((lot.number - plan.first_measured + 0.5) * SEGMENTS / plan.measured_count)


@inline
def start_or_stop_measuring(totals: Record, clock: Record, plan: Record) -> None:
    """As a lot enters: time and batches are tallied from the first measured lot until the one after the last."""
    if plan.keep_tally and clock.entered == plan.first_measured:
        clock.measuring = True
        totals.backlog_before = clock.counts.in_system
    elif clock.entered - plan.first_measured == plan.measured_count:
        clock.measuring = False
        totals.backlog_after = clock.counts.in_system


@inline
def count_time(totals: Record, clock: Record, furnaces: int, elapsed: float) -> None:
    """Add to the time averages."""
    busy = clock.furnace_group.busy
    down = furnaces - busy - clock.furnace_group.idle
    totals.duration += elapsed
    totals.queue_area += elapsed * clock.counts.queued
    totals.system_area += elapsed * clock.counts.in_system
    totals.busy_area += elapsed * busy
    totals.down_area += elapsed * down
    if clock.serial.lot != NONE:
        totals.serial_area += elapsed


@inline
def count_wait(state: State, tally: Tally, lot: Record) -> None:
    """End a lot's wait for a furnace or for the serial machine."""
    if not is_measured(state.plan, lot):
        return
    product = state.products[lot.product]
    wait = state.clock.now - lot.since
    lot.waited += wait
    cost = wait * product.holding_cost * weight_of(state, lot)
    if lot.stage == QUEUED:
        by_product = tally.products[lot.product]
        by_product.visits += 1
        by_product.wait += wait
        if lot.late:
            by_product.violations += 1
            cost += product.violation_cost
    else:
        tally.totals[0].serial_wait += wait
    tally.segments[segment_of(state.plan, lot)].cost += cost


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

    segment = tally.segments[segment_of(state.plan, lot)]
    segment.lots += 1
    segment.wait += lot.waited
    segment.flow_time += flow_time

    route = tally.products[lot.route]
    route.route_lots += 1
    route.route_time += flow_time

    relative_wait = max(lot.waited / (_SHORTEST_WAIT * state.area.mean_process_time), 1.0)
    bin_number = min(int(math.log(relative_wait) * _BINS_PER_LOG), _BINS - 1)
    wait_bin = tally.waits[bin_number]
    wait_bin.lots += 1
    wait_bin.longest = max(wait_bin.longest, lot.waited)
    count_priority(state, tally, lot)


@overridable
def count_priority(state: State, tally: Tally, lot: Record) -> None:
    """On a real floor, record the class and the tardiness of a measured lot that leaves."""


@overridable
def count_setups(state: State, tally: Tally, elapsed: float) -> None:
    """On a real floor, add the setups under way to the time averages."""


@helper
def _count_unfinished(state: State, tally: Tally, lot: Record) -> None:
    if lot.stage in (QUEUED, AT_SERIAL):
        count_wait(state, tally, lot)
    count_exit(state, tally, lot)
    tally.products[lot.product].unfinished += 1


@kernel
def count_unfinished_lots(states: State, tally: Tally) -> None:
    """Charge the measured lots that never left with all their waiting so far."""
    state = state_of(states, 0)
    for index in range(state.clock.pool_used):
        lot = state.lots[index]
        if lot.stage not in (GONE, COMING) and is_measured(state.plan, lot):
            _count_unfinished(state, tally, lot)
