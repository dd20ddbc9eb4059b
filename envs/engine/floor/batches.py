"""Loading the offered furnace, its setup, and the record of visits.

A setup begins when the batch is chosen, and fixes its lots. They go on waiting until it ends.
"""

import numpy as np

from furnace_gym.envs.engine.floor.ranking import add_to_ranking, drop_from_ranking, rank_front
from furnace_gym.envs.engine.floor.state import FloorState, FloorTally
from furnace_gym.envs.engine.floor.timeouts import update_timeout
from furnace_gym.envs.engine.flow import note_joining
from furnace_gym.envs.engine.furnaces import (
    batch_capacity,
    end_setup,
    expected_batch_end,
    find_next_furnace,
    load,
    start_batch,
)
from furnace_gym.envs.engine.jit import Record, helper, inline, overrides
from furnace_gym.envs.engine.state import IN_FURNACE, NONE, clear, join
from furnace_gym.envs.engine.streams import expected_remaining
from furnace_gym.envs.engine.tally import count_setups, count_wait, is_measured, segment_of


@overrides(load)
def _load(state: FloorState, tally: FloorTally, j: int) -> None:
    clock = state.clock
    floor = clock.floor
    product = state.products[j]
    furnace = state.furnaces[floor.offered]
    size = min(state.queues[j].length, state.capacities[furnace.kind, j])
    setup = state.setups[furnace.family, j]
    _take_batch(state, furnace, j, size)
    start_batch(state, furnace, j, size, clock.now + setup)
    if state.area.has_setups:
        furnace.family = product.family
    furnace.batch_ends = furnace.until
    clock.cost += product.batch_cost
    _count_loading(state, tally, floor.offered)
    if furnace.started > clock.now:
        furnace.setting_up = True
        furnace.until = furnace.started
        floor.setups += 1
        floor.lots_in_setup += size
    else:
        _begin_processing(state, tally, furnace)
    floor.place = 0  # the furnaces that were passed over are offered again
    find_next_furnace(state)


@inline
def _take_batch(state: FloorState, furnace: Record, j: int, size: int) -> None:
    """Move the first lots in loading order from the queue to the furnace. The others keep their order of age."""
    queue = state.queues[j]
    rank_front(state, j)
    clear(furnace.lots)
    for place in range(size):
        index = state.fronts[j, place]
        _leave_queue(state.lots, queue, index)
        join(state.lots, furnace.lots, index)  # its stage is QUEUED until processing begins
    drop_from_ranking(state, j, size)
    state.clock.counts.queued -= size
    if state.products[j].successor != NONE:
        state.clock.counts.returning += size
    update_timeout(state, j)


@inline
def _leave_queue(lots: np.ndarray, queue: Record, index: int) -> None:
    """Take a lot from anywhere in its queue."""
    lot = lots[index]
    if lot.ahead == NONE:
        queue.lots.first = lot.behind
    else:
        lots[lot.ahead].behind = lot.behind
    if lot.behind == NONE:
        queue.lots.last = lot.ahead
    else:
        lots[lot.behind].ahead = lot.ahead
    if queue.first_on_time == index:
        queue.first_on_time = lot.behind
    queue.length -= 1
    queue.total_weight = max(queue.total_weight - lot.weight, 0.0)
    if queue.length == 0:
        queue.total_weight = 0.0  # sheds rounding error


@overrides(end_setup)
def _end_setup(state: FloorState, tally: FloorTally, furnace: Record) -> bool:
    if not furnace.setting_up:
        return False
    furnace.setting_up = False
    furnace.until = furnace.batch_ends
    state.clock.floor.setups -= 1
    state.clock.floor.lots_in_setup -= furnace.size
    _begin_processing(state, tally, furnace)
    find_next_furnace(state)
    return True


@helper
def _begin_processing(state: FloorState, tally: FloorTally, furnace: Record) -> None:
    """The batch's lots stop waiting. One may have passed its queue-time limit during the setup."""
    clock = state.clock
    product = state.products[furnace.product]
    index = furnace.lots.first
    while index != NONE:
        lot = state.lots[index]
        if not lot.late and clock.now - lot.since > product.max_wait:
            lot.late = True
            clock.cost += product.violation_cost
        count_wait(state, tally, lot)
        lot.stage = IN_FURNACE
        clock.cost_rate -= product.holding_cost * lot.weight
        index = lot.behind
    if clock.counts.queued == 0 and clock.floor.lots_in_setup == 0 and clock.serial.line.first == NONE:
        clock.cost_rate = 0.0  # sheds rounding error


@overrides(batch_capacity)
def _batch_capacity(state: FloorState, furnace: Record) -> int:
    return state.capacities[furnace.kind, furnace.product]


@overrides(expected_batch_end)
def _expected_batch_end(state: FloorState, m: int) -> float:
    furnace = state.furnaces[m]
    area = state.area
    elapsed = state.clock.now - furnace.started  # negative during a setup
    mean = state.products[furnace.product].process_time
    if elapsed < 0:
        return mean - elapsed
    return expected_remaining(area.process_distribution, mean, area.process_spread, elapsed)


@overrides(count_setups)
def _count_setups(state: FloorState, tally: FloorTally, elapsed: float) -> None:
    tally.floor[0].setup_area += elapsed * state.clock.floor.setups
    tally.totals[0].queue_area += elapsed * state.clock.floor.lots_in_setup


@overrides(note_joining)
def _note_joining(state: FloorState, tally: FloorTally, index: int, ahead: int) -> None:
    lot = state.lots[index]
    queue = state.queues[lot.product]
    lot.ahead = ahead
    queue.total_weight += lot.weight
    add_to_ranking(state, lot.product, index)
    if queue.length == 1:
        update_timeout(state, lot.product)
    lot.visit = NONE
    if len(tally.visits) and is_measured(state.plan, lot):
        _open_visit(tally, lot)


@inline
def _open_visit(tally: FloorTally, lot: Record) -> None:
    lot.visit = tally.floor[0].visits_recorded
    tally.floor[0].visits_recorded += 1
    visit = tally.visits[lot.visit]
    visit.lot = lot.number
    visit.product = lot.product
    visit.furnace = NONE
    visit.batch = NONE
    visit.time = lot.since
    visit.loaded = np.nan
    visit.start = np.nan
    visit.end = np.nan
    visit.weight = lot.weight
    visit.due = lot.due
    visit.lot_class = lot.lot_class


@inline
def _count_loading(state: FloorState, tally: FloorTally, m: int) -> None:
    """Share the batch and its cost among its lots, and complete their visits' records."""
    if not state.plan.keep_tally:
        return
    furnace = state.furnaces[m]
    totals = tally.floor[0]
    share = 1 / furnace.size
    index = furnace.lots.first
    while index != NONE:
        lot = state.lots[index]
        if is_measured(state.plan, lot):
            totals.batch_shares += share
            tally.segments[segment_of(state.plan, lot)].cost += share * state.products[furnace.product].batch_cost
        if lot.visit != NONE:
            visit = tally.visits[lot.visit]
            visit.furnace = m
            visit.batch = totals.batches_recorded
            visit.loaded = state.clock.now
            visit.start = furnace.started
            visit.end = furnace.batch_ends
        index = lot.behind
    totals.batches_recorded += 1
