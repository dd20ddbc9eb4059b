"""The planner's model of the floor: a simulator's arrays, which replay a drawn future from what is observed now.

The model has no outages besides those that `tube_free` shows, and knows nothing of the lots that are in a tube now,
unless they are forecast to return.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.planner.floor.futures import Future
from furnace_gym.envs.engine.events import advance, time_out
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.state import (
    BY_CLASS,
    FLOOR_CLOCK,
    FLOOR_FURNACE,
    FLOOR_LOT,
    FLOOR_QUEUE,
    FLOOR_TOTALS,
    LOT_CLASS,
    VISIT,
    FloorState,
    FloorTally,
)
from furnace_gym.envs.engine.flow import charge_late_lots
from furnace_gym.envs.engine.furnaces import find_next_furnace
from furnace_gym.envs.engine.jit import allocating_kernel, helper, inline
from furnace_gym.envs.engine.restart import restart
from furnace_gym.envs.engine.shop import AREA, FloorShop
from furnace_gym.envs.engine.state import (
    BIN,
    BUSY,
    BY_PRODUCT,
    BY_SEGMENT,
    DECISION,
    FORECAST_UPDATE,
    MOVING,
    NEVER,
    NONE,
    OUTAGE,
    PLAN,
    TOTALS,
    clear,
)
from furnace_gym.envs.engine.streams import duration

_BACKLOG_LOT = 0  # the place in the pool of the lot that stands for the serial machine's backlog


class Model(NamedTuple):
    """The arrays of a simulator with one copy."""

    states: FloorState
    tally: FloorTally
    seen: FloorObservation  # by the rule, as a playout goes on


@allocating_kernel
def blank_model(shop: FloorShop, obs: FloorObservation, future: Future, lookahead: int) -> Model:
    """A model that replays whatever is drawn into `future`."""
    products = len(shop.products)
    tubes = len(shop.tube_kinds)
    depth = obs.queue_weight.shape[1]
    states = FloorState(  # type: ignore[call-arg]
        area=np.empty(1, AREA),
        products=shop.products.copy(),
        plan=np.zeros(1, PLAN),
        log=future.log,
        forecast_updates=np.empty(0, FORECAST_UPDATE),
        clock=np.zeros(1, FLOOR_CLOCK),
        queues=np.empty((1, products), FLOOR_QUEUE),
        furnaces=np.empty((1, tubes), FLOOR_FURNACE),
        outages=np.empty((1, tubes, 0), OUTAGE),
        forecast=np.empty((1, products, lookahead)),
        lots=np.empty((1, len(future.log) + 1), FLOOR_LOT),
        forecasts_in_force=np.empty((1, 0), FORECAST_UPDATE),
        forecast_lots=np.empty((1, products, lookahead), np.int32),
        forecast_weights=np.empty((1, products, lookahead)),
        forecast_dues=np.empty((1, products, lookahead)),
        fronts=np.empty((1, products, depth), np.int32),
        capacities=shop.capacities,
        setups=shop.setups,
        offer_order=np.empty(tubes, np.int64),
        classes=np.empty(0, LOT_CLASS),
        logged_priorities=future.priorities,
    )
    _describe_floor(shop, states)
    tally = FloorTally(  # type: ignore[call-arg]
        totals=np.empty(1, TOTALS),  # nothing is measured
        products=np.empty(0, BY_PRODUCT),
        segments=np.empty(0, BY_SEGMENT),
        waits=np.empty(0, BIN),
        floor=np.empty(1, FLOOR_TOTALS),
        classes=np.empty(0, BY_CLASS),
        visits=np.empty(0, VISIT),
    )
    seen = FloorObservation(  # type: ignore[call-arg]
        queue=np.empty(products, np.int64),
        forecast=np.empty((products, lookahead)),
        oldest=np.empty(products),
        arrived=np.empty(products, np.int8),
        furnace_free=np.empty(tubes),
        serial_backlog=np.empty(1),
        action_mask=np.empty(products + 1, np.int8),
        offered=np.empty(1, np.int64),
        capacity=np.empty(products, np.int64),
        setup=np.empty(products),
        timed_out=np.empty(products, np.int8),
        draining=np.empty(1, np.int8),
        total_weight=np.empty(products),
        queue_weight=np.empty((products, depth)),
        queue_due=np.empty((products, depth)),
        queue_age=np.empty((products, depth)),
        forecast_weight=np.empty((products, lookahead)),
        forecast_due=np.empty((products, lookahead)),
        tube_free=np.empty(tubes),
        tube_family=np.empty(tubes, np.int64),
    )
    return Model(states, tally, seen)


@helper
def _describe_floor(shop: FloorShop, states: FloorState) -> None:
    """Fill in what no playout changes."""
    states.area[0] = shop.area
    plan = states.plan[0]
    plan.queue_limit = NEVER
    plan.measured_count = NEVER
    plan.give_up_at = NEVER
    for product in states.products:  # the product that a queued lot entered as is not observed
        product.tardiness_cost = product.visit_tardiness_cost
    place = 0
    for kind in range(len(shop.capacities)):
        for m in range(len(shop.tube_kinds)):
            if shop.tube_kinds[m] == kind:
                states.furnaces[0, m].kind = kind
                states.offer_order[place] = m
                place += 1


@helper
def run_on(state: FloorState, tally: FloorTally) -> int:
    """`advance`, compiled once for all its callers."""
    return advance(state, tally)


@helper
def restore_present(
    state: FloorState, tally: FloorTally, obs: FloorObservation, future: Future, seed: np.uint64
) -> None:
    """Bring the model to the decision that is observed, at time 0 and with no cost so far."""
    clock = state.clock
    _describe_log(state, future)
    clock.seed = seed
    clock.episode = 0
    restart(state)
    clock.pool_used = _BACKLOG_LOT + 1

    # The queued lots arrive while no tube is there to take them.
    clock.furnace_group.idle = 0
    clock.ends_at = 0.0
    run_on(state, tally)

    _restore_tubes(state, obs)
    _restore_serial_machine(state, obs.serial_backlog[0])
    for j in range(len(state.queues)):
        if obs.timed_out[j]:  # whatever rounding made of the oldest lot's age
            state.queues[j].timeout_at = 0.0
    time_out(state)
    charge_late_lots(state)
    clock.cost = 0.0
    clock.status = DECISION


@inline
def _describe_log(state: FloorState, future: Future) -> None:
    """Note what the simulator must know of a log in order to read it just far enough ahead."""
    for j in range(len(state.queues)):
        state.queues[j].last_lot = NONE
    error_margin = 0.0
    for row in range(future.progress[0].lots):
        lot = future.log[row]
        state.queues[lot.product].last_lot = row
        if lot.time > lot.predicted:
            error_margin = max(error_margin, lot.time - lot.predicted)
    state.plan.error_margin = error_margin


@inline
def _restore_tubes(state: FloorState, obs: FloorObservation) -> None:
    clock = state.clock
    clock.floor.offered = obs.offered[0]
    clock.floor.offers_at = 0.0
    for place in range(len(state.offer_order)):
        m = state.offer_order[place]
        state.furnaces[m].family = obs.tube_family[m]
        if m == obs.offered[0]:
            clock.floor.place = place
        if m == obs.offered[0] or obs.tube_free[m] == 0:
            clock.furnace_group.idle += 1
        else:
            _occupy(state, m, obs.tube_free[m])
    find_next_furnace(state)


@inline
def _occupy(state: FloorState, m: int, expected: float) -> None:
    """Keep tube m busy with an empty batch, which is expected to end after this time."""
    area = state.area
    group = state.clock.furnace_group
    likeliest = 0
    for j in range(len(state.products)):
        if abs(state.products[j].process_time - expected) < abs(state.products[likeliest].process_time - expected):
            likeliest = j
    furnace = state.furnaces[m]
    furnace.status = BUSY
    furnace.product = likeliest
    furnace.size = 0
    clear(furnace.lots)
    furnace.started = expected - state.products[likeliest].process_time
    furnace.until = duration(group.stream, area.process_distribution, expected, area.process_spread)
    group.busy += 1


@inline
def _restore_serial_machine(state: FloorState, backlog: float) -> None:
    """One lot that costs nothing, and then leaves the area, takes as long as the whole backlog."""
    clock = state.clock
    last_visit = 0
    while state.products[last_visit].successor != NONE:
        last_visit = state.products[last_visit].successor
    lot = state.lots[_BACKLOG_LOT]
    lot.product = last_visit
    lot.route = last_visit
    lot.stage = MOVING
    lot.since = 0.0
    lot.weight = 0.0
    lot.due = np.inf
    lot.tardiness_charged = 0.0
    if backlog > 0:
        clock.serial.lot = _BACKLOG_LOT
        clock.serial.ends_at = backlog
        clock.serial.clear_at = backlog
        clock.counts.in_system += 1
