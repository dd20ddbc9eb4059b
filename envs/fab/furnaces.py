"""A furnace group under a policy: when it is asked, what it sees, and what its actions do."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline, view
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.state import NONE, insert_sorted
from furnace_gym.envs.engine.streams import expected_remaining
from furnace_gym.envs.fab.dispatch import first_in_rank, load
from furnace_gym.envs.fab.state import QUEUED, FabState
from furnace_gym.envs.fab.tools import is_due


@view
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


@inline
def can_load(fab: FabState, group: Record, j: int) -> bool:
    """Whether a furnace is idle, and product j has its minimum batch."""
    step = fab.steps[fab.products[group.first_product + j]]
    return group.empty.first != NONE and step.queued >= step.min_batch


@inline
def needs_decision(fab: FabState, group: Record) -> bool:
    """Whether any batch could start."""
    for j in range(group.products):  # noqa: SIM110, as compiled code has no generator expressions
        if can_load(fab, group, j):
            return True
    return False


@helper
def load_product(fab: FabState, group: Record, j: int) -> None:
    """Start product j in the furnace that has been idle longest."""
    t = group.empty.first
    s = fab.products[group.first_product + j]
    group.pulled_at = fab.clock[0].now
    load(fab, t, first_in_rank(fab, group, t, s))


@helper
def observe(fab: FabState, group: Record, obs: Observation) -> None:
    """Fill in the same observation as an area gives. No drawn time gets into it."""
    now = fab.clock[0].now
    obs.action_mask[WAIT] = 1
    for j in range(group.products):
        s = fab.products[group.first_product + j]
        step = fab.steps[s]
        obs.queue[j] = step.queued
        obs.action_mask[j + 1] = can_load(fab, group, j)
        obs.arrived[j] = step.pushed_at == now and group.pulled_at != now
        obs.oldest[j] = _forecast(fab, s, obs.forecast[j])
    for m in range(group.tools):
        obs.furnace_free[m] = np.inf
    for t in range(group.first_tool, group.first_tool + group.tools):
        is_available = fab.tools[t].listed == 0
        insert_sorted(obs.furnace_free, 0.0 if is_available else _expected_free(fab, group, t))


@inline
def _forecast(fab: FabState, target: int, row: np.ndarray) -> float:
    """Fill `row` with the times until lots reach a furnace step. Return how long the oldest in its queue has waited."""
    now = fab.clock[0].now
    oldest = 0.0
    for i in range(len(row)):
        row[i] = np.inf
    for s in range(target, fab.steps[target].watched_from - 1, -1):
        index = fab.steps[s].lots.first
        while index != NONE:
            lot = fab.lots[index]
            if s < target or lot.stage < QUEUED:
                arrival = fab.times[lot.hot, target].milestone.queued
                predicted = lot.milestone_offset + arrival - now
                least = arrival - lot.reachable_milestone
                insert_sorted(row, max(predicted, least, 0.0))
            elif lot.stage == QUEUED:
                oldest = max(oldest, now - lot.since)
            index = fab.step_links[index].later
    return oldest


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
