"""Lots' classes, weights and due dates, and what lateness costs."""

import math

import numpy as np

from furnace_gym.envs.area.arrival_log import UNSTATED_CLASS
from furnace_gym.envs.engine.arrivals import set_priority
from furnace_gym.envs.engine.floor.state import FloorState, FloorTally
from furnace_gym.envs.engine.flow import charge_late_lots, charge_tardiness
from furnace_gym.envs.engine.jit import Record, inline, overrides
from furnace_gym.envs.engine.state import COMING, GONE, NONE, weight_of
from furnace_gym.envs.engine.streams import substream
from furnace_gym.envs.engine.tally import count_priority, segment_of

# k of the ATC index by which a batch is filled: a lot's priority falls by a factor of e for each so many mean process
# times of slack.
ATC_LOOKAHEAD = 2.0


@inline
def class_and_weight(state: FloorState, number: int) -> tuple[int, float]:
    """Those of the lot with this number. A drawn class depends on the seed and the number alone."""
    lot_class = UNSTATED_CLASS
    weight = np.nan
    if len(state.logged_priorities):
        lot_class = state.logged_priorities[number].lot_class
        weight = state.logged_priorities[number].weight
    if lot_class == UNSTATED_CLASS:
        lot_class = _draw_class(state.classes, substream(state.clock.floor.class_seed, number))
    if np.isnan(weight):
        weight = 1.0 if lot_class == NONE else state.classes[lot_class].weight
    return lot_class, weight


@inline
def _draw_class(classes: np.ndarray, random_bits: np.uint64) -> int:
    pick = float(np.int64(random_bits >> np.uint64(11))) / 2.0**53  # from [0, 1)
    for lot_class in range(len(classes)):
        if pick < classes[lot_class].cumulative_share:
            return lot_class
    return NONE


@inline
def logged_due(state: FloorState, number: int) -> float:
    """The due date that the log gives the lot with this number, or NaN."""
    return state.logged_priorities[number].due if len(state.logged_priorities) else np.nan


@overrides(set_priority)
def _set_priority(state: FloorState, lot: Record) -> None:
    product = state.products[lot.route]
    lot_class, weight = class_and_weight(state, lot.number)
    lot.lot_class = lot_class
    lot.weight = weight
    lot.due = logged_due(state, lot.number)
    lot.due_is_logged = not np.isnan(lot.due)
    if not lot.due_is_logged:
        lot.due = lot.entered + product.due_after
    urgency = weight * product.tardiness_cost
    lot.log_urgency = math.log(urgency) if urgency > 0 else -np.inf
    lot.tardiness_charged = 0.0


@overrides(weight_of)
def _weight_of(state: FloorState, lot: Record) -> float:
    return lot.weight


@inline
def _tardiness(state: FloorState, lot: Record) -> float:
    return max(state.clock.now - lot.due, 0.0)


@overrides(charge_tardiness)
def _charge_tardiness(state: FloorState, lot: Record) -> None:
    tardiness = _tardiness(state, lot)
    state.clock.cost += lot.weight * state.products[lot.route].tardiness_cost * (tardiness - lot.tardiness_charged)
    lot.tardiness_charged = tardiness


@overrides(charge_late_lots)
def _charge_late_lots(state: FloorState) -> None:
    if not state.area.has_due_dates:
        return
    for index in range(state.clock.pool_used):
        lot = state.lots[index]
        if lot.stage != GONE and lot.stage != COMING:
            charge_tardiness(state, lot)


@overrides(count_priority)
def _count_priority(state: FloorState, tally: FloorTally, lot: Record) -> None:
    tally.classes[lot.lot_class].lots += 1
    tally.classes[lot.lot_class].wait += lot.waited
    if lot.due == np.inf:
        return
    totals = tally.floor[0]
    tardiness = _tardiness(state, lot)
    totals.lots_with_due_dates += 1
    if tardiness == 0:
        totals.lots_on_time += 1
    totals.tardiness += lot.weight * tardiness
    cost = lot.weight * state.products[lot.route].tardiness_cost * tardiness
    tally.segments[segment_of(state.plan, lot)].cost += cost
