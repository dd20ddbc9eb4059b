"""What the policy of a furnace group sees: the observation that an area gives. No drawn time gets into it.

The groups' observations lie end to end in one set of arrays, plain ones or those of a real floor.
"""

import numpy as np

from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.observing import insert_forecast, sort_forecast_ties
from furnace_gym.envs.engine.jit import Record, inline, kernel, overridable, overridable_view, overrides
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.state import NONE, insert_sorted
from furnace_gym.envs.engine.streams import expected_remaining
from furnace_gym.envs.fab.furnaces import can_load
from furnace_gym.envs.fab.state import QUEUED, FabState
from furnace_gym.envs.fab.tools import is_due


@overridable_view
def observation_at(all_groups: Observation, group: Record) -> Observation:
    """A view of one group's part of the arrays that all share."""
    first = group.first_product
    end = first + group.products
    first_action = first + group.furnace  # each earlier group has one more action than products: to wait
    return Observation(
        all_groups.queue[first:end],
        all_groups.forecast[first:end],
        all_groups.oldest[first:end],
        all_groups.arrived[first:end],
        all_groups.furnace_free[group.first_furnace : group.first_furnace + group.tools],
        all_groups.serial_backlog,
        all_groups.action_mask[first_action : first_action + group.products + 1],
    )


def floor_observation_at(all_groups: FloorObservation, group: Record) -> FloorObservation:
    """`observation_at`, for the arrays of a real floor.

    The groups differ in the depth of their queues, so those arrays are flat, with room for the greatest depth.
    """
    first = group.first_product
    end = first + group.products
    first_action = first + group.furnace
    first_tube = group.first_furnace
    end_tube = first_tube + group.tools
    first_place = first * (len(all_groups.queue_weight) // len(all_groups.queue))
    end_place = first_place + group.products * group.depth
    places = (np.int64(group.products), np.int64(group.depth))
    return FloorObservation(  # type: ignore[call-arg]
        all_groups.queue[first:end],
        all_groups.forecast[first:end],
        all_groups.oldest[first:end],
        all_groups.arrived[first:end],
        all_groups.furnace_free[first_tube:end_tube],
        all_groups.serial_backlog,
        all_groups.action_mask[first_action : first_action + group.products + 1],
        all_groups.offered[group.furnace : group.furnace + 1],
        all_groups.capacity[first:end],
        all_groups.setup[first:end],
        all_groups.timed_out[first:end],
        all_groups.draining,
        all_groups.total_weight[first:end],
        all_groups.queue_weight[first_place:end_place].reshape(places),
        all_groups.queue_due[first_place:end_place].reshape(places),
        all_groups.queue_age[first_place:end_place].reshape(places),
        all_groups.forecast_weight[first:end],
        all_groups.forecast_due[first:end],
        all_groups.tube_free[first_tube:end_tube],
        all_groups.tube_family[first_tube:end_tube],
    )


overrides(observation_at)(floor_observation_at)


@kernel
def observe_group(all_groups: Observation, fab: FabState, g: int) -> None:
    """Fill in a group's observation."""
    _observe(observation_at(all_groups, fab.groups[g]), fab, fab.groups[g])


@inline
def _observe(obs: Observation, fab: FabState, group: Record) -> None:
    """Apart from its caller, in which Numba would take the writes through a view for dead code."""
    now = fab.clock[0].now
    obs.action_mask[WAIT] = 1
    for j in range(group.products):
        product = fab.steps[fab.products[group.first_product + j]]
        obs.queue[j] = product.queued
        obs.action_mask[j + 1] = can_load(fab, group, j)
        obs.arrived[j] = product.pushed_at == now and group.pulled_at != now
        obs.oldest[j] = 0.0
        for i in range(obs.forecast.shape[1]):
            obs.forecast[j, i] = np.inf
        s = product.product
        while s != NONE:
            _show_lots_of_step(obs, fab, j, s)
            s = fab.steps[s].next_of_product
    for m in range(group.tools):
        obs.furnace_free[m] = np.inf
    for m in range(group.tools):
        t = group.first_tool + m
        is_available = fab.tools[t].listed == 0
        _show_furnace(obs, m, 0.0 if is_available else _expected_free(fab, group, t))
    _show_floor(obs, fab, group)


@inline
def _show_lots_of_step(obs: Observation, fab: FabState, j: int, target: int) -> None:
    """Add the lots that are on their way to a furnace step, or queued there, to what is shown of product j."""
    clock = fab.clock[0]
    for s in range(target, fab.steps[target].watched_from - 1, -1):
        index = fab.steps[s].lots.first
        while index != NONE:
            lot = fab.lots[index]
            if s < target or lot.stage < QUEUED:
                arrival = fab.times[lot.hot, target].milestone.queued
                predicted = lot.milestone_offset + arrival - clock.now
                least = arrival - lot.reachable_milestone
                _show_coming_lot(obs, j, max(predicted, least, 0.0), _weight(clock, lot))
            elif lot.stage == QUEUED:
                obs.oldest[j] = max(obs.oldest[j], clock.now - lot.since)
            index = fab.step_links[index].later


@inline
def _weight(clock: Record, lot: Record) -> float:
    return clock.hot_weight if lot.hot else 1.0


@overridable
def _show_coming_lot(obs: Observation, j: int, time: float, weight: float) -> None:
    insert_sorted(obs.forecast[j], time)


@overrides(_show_coming_lot)
def _show_coming_lot_on_floor(obs: FloorObservation, j: int, time: float, weight: float) -> None:
    insert_forecast(obs, j, obs.forecast.shape[1], time, weight, np.inf)


@overridable
def _show_furnace(obs: Observation, m: int, free_in: float) -> None:
    insert_sorted(obs.furnace_free, free_in)


@overrides(_show_furnace)
def _show_furnace_on_floor(obs: FloorObservation, m: int, free_in: float) -> None:
    insert_sorted(obs.furnace_free, free_in)
    obs.tube_free[m] = free_in


@overridable
def _show_floor(obs: Observation, fab: FabState, group: Record) -> None:
    """Fill in the rest of what a real floor shows. A fab's furnaces have no setups, timeouts or due dates."""


@overrides(_show_floor)
def _show_offer_and_weights(obs: FloorObservation, fab: FabState, group: Record) -> None:
    obs.offered[0] = max(group.empty.first - group.first_tool, 0)  # between decisions, none may be idle
    for j in range(group.products):
        s = fab.products[group.first_product + j]
        obs.capacity[j] = fab.steps[s].capacity
        _show_queue(obs, fab, group, j, s)
        for i in range(obs.forecast.shape[1]):
            if obs.forecast[j, i] == np.inf:
                obs.forecast_weight[j, i] = 0.0
        sort_forecast_ties(obs, j)


@inline
def _show_queue(obs: FloorObservation, fab: FabState, group: Record, j: int, s: int) -> None:
    """The queued lots of product j, whose first step is s: by priority if the group heeds that, and then by age."""
    clock = fab.clock[0]
    for place in range(group.depth):
        obs.queue_weight[j, place] = 0.0
        obs.queue_age[j, place] = 0.0
    obs.total_weight[j] = 0.0
    place = 0
    index = group.queue.first
    while index != NONE:
        lot = fab.lots[index]
        if fab.steps[lot.step].product == s:
            obs.total_weight[j] += _weight(clock, lot)
            if place < group.depth:
                obs.queue_weight[j, place] = _weight(clock, lot)
                obs.queue_age[j, place] = clock.now - lot.since
            place += 1
        index = lot.later


@inline
def _expected_free(fab: FabState, group: Record, t: int) -> float:
    """The expected time until a furnace is through its outage, its batch, and the maintenance that is due by then."""
    tool = fab.tools[t]
    now = fab.clock[0].now
    free = 0.0
    if tool.outage != NONE:
        downtime = fab.outages[t, tool.outage].duration
        free = expected_remaining(downtime.distribution, downtime.mean, downtime.spread, now - tool.since)
    if tool.held:
        process = fab.steps[fab.lots[tool.first.lot].step].time
        worked = max(now, tool.up_at) - tool.started
        mean = process.mean + group.load + group.unload
        spread = process.spread * process.mean / mean
        free += expected_remaining(process.distribution, mean, spread, worked)
    for outage in fab.outages[t]:
        if is_due(outage, tool, now + free):
            free += outage.duration.mean
    return free
