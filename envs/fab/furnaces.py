"""A furnace group under a policy: when it is asked, what it sees, and what its actions do."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline, view
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, insert_sorted
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import expected_remaining
from furnace_gym.envs.fab.dispatch import first_in_rank, load
from furnace_gym.envs.fab.state import QUEUED, FabState
from furnace_gym.envs.fab.tools import is_due


@view
def observation_at(all_groups: Observation, group: Record) -> Observation:
    """A view of one group's part of the arrays that all share."""
    first, last = group.first_product, group.first_product + group.products
    return Observation(
        all_groups.queue[first:last],
        all_groups.forecast[first:last],
        all_groups.oldest[first:last],
        all_groups.arrived[first:last],
        all_groups.furnace_free[group.first_furnace : group.first_furnace + group.tools],
        all_groups.serial_backlog,
        all_groups.action_mask[first + group.furnace : last + group.furnace + 1],
    )


@inline
def can_load(fab: FabState, group: Record, j: int) -> bool:
    """Whether a furnace is idle, and product j has its minimum batch."""
    step = fab.steps[fab.products[group.first_product + j]]
    return group.empty.first != NONE and step.queued >= step.min_batch


@inline
def needs_decision(fab: FabState, group: Record) -> bool:
    """Whether any batch could start."""
    possible = False
    for j in range(group.products):
        possible |= can_load(fab, group, j)
    return possible


@helper
def load_product(fab: FabState, group: Record, j: int) -> None:
    """Start product j in the furnace that has been idle longest."""
    t, group.pulled_at = group.empty.first, fab.clock[0].now
    load(fab, t, first_in_rank(fab, group, t, fab.products[group.first_product + j]))


@helper
def observe(fab: FabState, group: Record, obs: Observation) -> None:
    """Fill in the usual observation. No drawn time gets into it."""
    now, obs.action_mask[WAIT] = fab.clock[0].now, 1
    for j in range(group.products):
        s = fab.products[group.first_product + j]
        step = fab.steps[s]
        obs.queue[j], obs.action_mask[j + 1] = step.queued, can_load(fab, group, j)
        obs.arrived[j] = step.pushed_at == now and group.pulled_at != now
        obs.oldest[j] = _forecast(fab, s, obs.forecast[j])
    for m in range(group.tools):
        obs.furnace_free[m] = np.inf
    for t in range(group.first_tool, group.first_tool + group.tools):
        insert_sorted(obs.furnace_free, 0.0 if fab.tools[t].listed == 0 else _expected_free(fab, group, t))


@inline
def _forecast(fab: FabState, target: int, row: np.ndarray) -> float:
    """Predict the lots upstream of a furnace step. Return how long the oldest in its queue has waited."""
    now, oldest = fab.clock[0].now, 0.0
    for i in range(len(row)):
        row[i] = np.inf
    for s in range(target, fab.steps[target].watched_from - 1, -1):
        index = fab.steps[s].lots.first
        while index != NONE:
            lot = fab.lots[index]
            if s < target or lot.stage < QUEUED:
                arrival = fab.times[lot.hot, target].milestone.queued
                insert_sorted(row, max(lot.pace + arrival - now, arrival - lot.passed, 0.0))
            elif lot.stage == QUEUED:
                oldest = max(oldest, now - lot.since)
            index = fab.places[index].later
    return oldest


@inline
def _expected_free(fab: FabState, group: Record, t: int) -> float:
    tool, now, free = fab.tools[t], fab.clock[0].now, 0.0
    if tool.outage != NONE:
        time = fab.outages[t, tool.outage].duration
        free = expected_remaining(time.distribution, time.mean, time.spread, now - tool.since)
    if tool.held:
        time, worked = fab.steps[fab.lots[tool.first.lots].step].time, max(now, tool.up_at) - tool.started
        mean = time.mean + group.load + group.unload
        free += expected_remaining(time.distribution, mean, time.spread * time.mean / mean, worked)
    for outage in fab.outages[t]:
        if is_due(outage, tool, now + free):
            free += outage.duration.mean
    return free
