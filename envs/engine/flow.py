"""A lot's way through the area: the furnace queue, the serial machine, the way back, and out.

A lot is passed around as `index`, its place in the pool.
"""

import numpy as np

from furnace_gym.envs.engine.arrivals import free_place
from furnace_gym.envs.engine.jit import Record, helper, inline, overridable
from furnace_gym.envs.engine.state import AT_SERIAL, MOVING, NONE, QUEUED, State, Tally, join, leave, weight_of
from furnace_gym.envs.engine.tally import count_exit, count_wait, is_measured


@inline
def enqueue(state: State, tally: Tally, index: int) -> None:
    """A lot joins its product's queue for the furnaces."""
    clock = state.clock
    lot = state.lots[index]
    queue = state.queues[lot.product]
    product = state.products[lot.product]

    lot.stage = QUEUED
    lot.since = clock.now
    lot.late = False

    ahead = queue.lots.last if queue.length else NONE
    join(state.lots, queue.lots, index)
    queue.length += 1
    queue.joined_at = clock.now
    if queue.first_on_time == NONE:
        queue.first_on_time = index

    clock.counts.queued += 1
    if queue.length == product.min_batch:
        clock.counts.ready_products += 1
    clock.cost_rate += product.holding_cost * weight_of(state, lot)
    clock.decision_pending = True
    note_joining(state, tally, index, ahead)


@overridable
def note_joining(state: State, tally: Tally, index: int, ahead: int) -> None:
    """On a real floor, rank a lot that has joined a queue behind `ahead`. It may start a timeout, and be recorded."""


@helper
def charge_violations(state: State) -> None:
    """Mark, and charge once, each queued lot that has waited longer than its product allows."""
    for j in range(len(state.queues)):
        queue = state.queues[j]
        product = state.products[j]
        while queue.first_on_time != NONE:
            lot = state.lots[queue.first_on_time]
            if state.clock.now - lot.since <= product.max_wait:
                break
            lot.late = True
            state.clock.cost += product.violation_cost
            queue.first_on_time = lot.behind


@inline
def unload(state: State, tally: Tally, index: int) -> None:
    """A lot leaves a furnace."""
    product = state.products[state.lots[index].product]
    if product.serial_time > 0:
        _reach_serial(state, tally, index)
    else:
        _move_on(state, tally, index)


@helper
def _reach_serial(state: State, tally: Tally, index: int) -> None:
    """A lot joins the line for the serial machine."""
    clock = state.clock
    serial = clock.serial
    lot = state.lots[index]
    product = state.products[lot.product]
    lot.stage = AT_SERIAL
    lot.since = clock.now
    join(state.lots, serial.line, index)
    serial.clear_at = max(serial.clear_at, clock.now) + product.serial_time
    clock.cost_rate += product.holding_cost * weight_of(state, lot)
    if serial.lot == NONE:
        _start_serial(state, tally)


@inline
def _start_serial(state: State, tally: Tally) -> None:
    """The serial machine takes the first lot of its line."""
    clock = state.clock
    serial = clock.serial
    serial.lot = leave(state.lots, serial.line)
    lot = state.lots[serial.lot]
    product = state.products[lot.product]
    count_wait(state, tally, lot)
    lot.stage = MOVING
    serial.ends_at = clock.now + product.serial_time
    clock.cost_rate -= product.holding_cost * weight_of(state, lot)


@helper
def finish_serial(state: State, tally: Tally) -> None:
    """The serial machine finishes its lot and takes the next."""
    serial = state.clock.serial
    _move_on(state, tally, serial.lot)
    serial.lot = NONE
    serial.ends_at = np.inf
    if serial.line.first != NONE:
        _start_serial(state, tally)


@inline
def _move_on(state: State, tally: Tally, index: int) -> None:
    """A lot that has finished a visit sets out for its next one, or leaves the area."""
    clock = state.clock
    lot = state.lots[index]
    product = state.products[lot.product]
    if product.successor != NONE:
        lot.stage = MOVING
        lot.since = clock.now + product.travel_time
        join(state.lots, state.queues[lot.product].travelling, index)
        if lot.since < next_return_time(state):
            clock.next_return = lot.product
        return

    charge_tardiness(state, lot)
    if is_measured(state.plan, lot):
        count_exit(state, tally, lot)
        clock.counts.measured_to_leave -= 1
    clock.counts.in_system -= 1
    free_place(clock, state.lots, index)


@overridable
def charge_tardiness(state: State, lot: Record) -> None:
    """On a real floor, charge for a lot's time past its due date that has not been charged yet."""


@overridable
def charge_late_lots(state: State) -> None:
    """On a real floor, bring the tardiness of the lots in the area up to date, so that it accrues step by step."""


@inline
def next_return_time(state: State) -> float:
    """When the next travelling lot reaches the furnaces."""
    j = state.clock.next_return
    if j == NONE:
        return np.inf
    return state.lots[state.queues[j].travelling.first].since


@helper
def come_back(state: State, tally: Tally) -> None:
    """The next travelling lot joins the queue as its product's successor."""
    clock = state.clock
    index = leave(state.lots, state.queues[clock.next_return].travelling)
    state.lots[index].product = state.products[clock.next_return].successor
    clock.counts.returning -= 1
    enqueue(state, tally, index)

    # Find the lot that comes back after it.
    clock.next_return = NONE
    for j in range(len(state.queues)):
        first = state.queues[j].travelling.first
        if first != NONE and state.lots[first].since < next_return_time(state):
            clock.next_return = j
