"""A lot's way through the area: the furnace queue, the serial machine, the way back, and out."""

import numpy as np

from furnace_gym.envs.engine.jit import helper, inline
from furnace_gym.envs.engine.state import AT_SERIAL, GONE, MOVING, NONE, QUEUED, State, Tally, join, leave
from furnace_gym.envs.engine.tally import count_exit, count_wait, is_measured


@inline
def enqueue(state: State, index: int) -> None:
    """A lot joins its product's queue for the furnaces."""
    clock, lot = state.clock, state.lots[index]
    queue, product = state.queues[lot.product], state.products[lot.product]
    lot.stage, lot.since, lot.late = QUEUED, clock.now, False
    join(state.lots, queue.lots, index)
    queue.length += 1
    queue.pushed_at = clock.now
    if queue.first_on_time == NONE:
        queue.first_on_time = index
    clock.queued += 1
    clock.ready += queue.length == product.min_batch
    clock.cost_rate += product.holding_cost
    clock.ask = True


@helper
def charge_violations(state: State) -> None:
    """Mark, and charge once, each queued lot that has waited longer than its product allows."""
    for j in range(len(state.queues)):
        queue, product = state.queues[j], state.products[j]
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
    if state.products[state.lots[index].product].serial_time > 0:
        _reach_serial(state, tally, index)
    else:
        _move_on(state, tally, index)


@helper
def _reach_serial(state: State, tally: Tally, index: int) -> None:
    clock, lot = state.clock, state.lots[index]
    product = state.products[lot.product]
    lot.stage, lot.since = AT_SERIAL, clock.now
    join(state.lots, clock.serial_line, index)
    clock.serial_clear = max(clock.serial_clear, clock.now) + product.serial_time
    clock.cost_rate += product.holding_cost
    if clock.serial_lot == NONE:
        _start_serial(state, tally)


@inline
def _start_serial(state: State, tally: Tally) -> None:
    clock = state.clock
    clock.serial_lot = leave(state.lots, clock.serial_line)
    lot = state.lots[clock.serial_lot]
    count_wait(state, tally, lot)
    lot.stage = MOVING
    clock.serial_ends = clock.now + state.products[lot.product].serial_time
    clock.cost_rate -= state.products[lot.product].holding_cost


@helper
def finish_serial(state: State, tally: Tally) -> None:
    """The serial machine finishes its lot and takes the next."""
    clock = state.clock
    _move_on(state, tally, clock.serial_lot)
    clock.serial_lot, clock.serial_ends = NONE, np.inf
    if clock.serial_line.first != NONE:
        _start_serial(state, tally)


@inline
def _move_on(state: State, tally: Tally, index: int) -> None:
    clock, lot = state.clock, state.lots[index]
    product = state.products[lot.product]
    if product.successor != NONE:
        lot.stage, lot.since = MOVING, clock.now + product.travel_time
        join(state.lots, state.queues[lot.product].travelling, index)
        if lot.since < next_return_time(state):
            clock.next_return = lot.product
        return
    if is_measured(state.plan, lot):
        count_exit(state, tally, lot)
        clock.outstanding -= 1
    clock.in_system -= 1
    lot.stage, lot.behind = GONE, clock.free_lot
    clock.free_lot = index


@inline
def next_return_time(state: State) -> float:
    """When the next travelling lot reaches the furnaces."""
    source = state.clock.next_return
    return np.inf if source == NONE else state.lots[state.queues[source].travelling.first].since


@helper
def come_back(state: State) -> None:
    """The next travelling lot joins the queue as its product's successor."""
    clock = state.clock
    index = leave(state.lots, state.queues[clock.next_return].travelling)
    state.lots[index].product = state.products[clock.next_return].successor
    clock.returning -= 1
    enqueue(state, index)
    clock.next_return = NONE
    for j in range(len(state.queues)):
        first = state.queues[j].travelling.first
        if first != NONE and state.lots[first].since < next_return_time(state):
            clock.next_return = j
