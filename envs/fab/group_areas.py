"""Each furnace group of a recorded run as an area, which replays the group's arrivals and their forecasts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, REVISION, ArrivalLog
from furnace_gym.envs.area.scenario import IN_MEMORY, Scenario
from furnace_gym.envs.area.smt2020_group import FailureCalendar, FurnaceGroup, FurnaceStep, MaintenanceCalendar
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.streams import DISTRIBUTIONS
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.forecast_basis import release_lead
from furnace_gym.envs.fab.lots import forecast_terms
from furnace_gym.envs.fab.state import BY_TIME, FAILURE, PLANNED, QUEUED
from furnace_gym.envs.reading.errors import InputError


class RecordedGroup(NamedTuple):
    """What a furnace group saw in a run."""

    area: Scenario  # as the files have it
    is_hot: np.ndarray  # for each lot of its log

    def area_in(self, fab: Fab, lookahead: int) -> Scenario:
        """The area under the fab's minimum batch, cost of a batch and weight of a hot lot."""
        area = self.area.replace(forecast={"lookahead": lookahead})
        if fab.min_batch is not None:
            area = area.with_batching(min_batch=min(fab.min_batch, int(area.column("capacity").max())))
        if fab.batch_cost:
            area = area.with_batching(batch_cost=fab.batch_cost)
        if fab.hot_weight == 1:
            return area
        priorities = np.zeros(len(self.is_hot), PRIORITY)
        priorities["weight"] = np.where(self.is_hot, fab.hot_weight, 1.0)
        priorities["due"] = np.nan
        priorities["lot_class"] = NO_CLASS
        assert area.log is not None
        return area.with_log(replace(area.log, priorities=priorities))


def recorded_groups(
    fab: Fab, log: np.ndarray, milestones: np.ndarray, watched_from: np.ndarray
) -> dict[str, RecordedGroup]:
    """The groups by name, from a run's stage log and the milestones and watched steps of a `ForecastBasis`."""
    queued = np.flatnonzero(log["stage"] == QUEUED)
    release_leads = _release_leads(fab)
    groups = {}
    for name, g in fab.furnace_groups.items():
        visits = queued[fab.steps["group"][log["step"][queued]] == g]
        if not len(visits):
            raise InputError(f"{fab.name}: no lot reaches the furnace group {name}, so no policy can be made for it")
        count = _trace_forecasts(log, visits, milestones, watched_from, release_leads, np.zeros(0, REVISION))
        revisions = np.zeros(count, REVISION)
        _trace_forecasts(log, visits, milestones, watched_from, release_leads, revisions)

        steps = fab.products(g)
        products = np.searchsorted(steps, fab.product_of_step[log["step"][visits]])
        times = log["time"][visits]
        arrivals = ArrivalLog.of(times, products, len(steps), revisions=revisions)
        keys = _furnace_group(fab, g).scenario_keys() | {"arrivals": {"log": IN_MEMORY}}
        in_order_of_log = visits[np.lexsort((products, times))]  # as `ArrivalLog.of` sorts them
        area = Scenario.of(keys, f"{fab.name}: {name}", arrivals)
        groups[name] = RecordedGroup(area, is_hot=log["hot"][in_order_of_log] == 1)
    return groups


def _release_leads(fab: Fab) -> np.ndarray:
    """For each step, how long ahead the lots that are released there are known: not at all, if they come at random."""
    at_random = fab.orders["gap"]["distribution"] != DISTRIBUTIONS["constant"]
    leads = np.full(len(fab.steps), release_lead(fab), float)
    leads[fab.orders["step"][at_random]] = 0.0
    return leads


@kernel
def _trace_forecasts(
    log: np.ndarray,
    visits: np.ndarray,
    milestones: np.ndarray,
    watched_from: np.ndarray,
    release_leads: np.ndarray,
    out: np.ndarray,
) -> int:
    """Follow each visit's lot upstream, for the forecasts that it had. Count them, and fill `out` if it has room.

    A visit is given as the position in the log at which its lot joins the furnaces' queue.
    """
    count = 0
    for visit, position in enumerate(visits):
        target = log[position]
        arrival = milestones[target.hot, target.step].queued
        latest_step = target.step
        for k in range(position - 1, -1, -1):
            change = log[k]
            if change.lot != target.lot or not watched_from[target.step] <= change.step <= latest_step:
                break
            latest_step = change.step
            if change.stage == QUEUED:  # which changes no forecast
                continue
            if count < len(out):
                offset, reachable = forecast_terms(milestones[change.hot, change.step], change.stage, change.time)
                lead = release_leads[change.step] if change.stage == PLANNED else 0.0
                revision = out[count]
                revision.lot = visit
                revision.issued = change.time - lead
                revision.predicted = offset + arrival
                revision.least = max(arrival - reachable, 0.0)
            count += 1
            latest_step = min(latest_step, target.step - 1)  # an earlier visit, before rework, is not this one
    return count


def _furnace_group(fab: Fab, g: int) -> FurnaceGroup:
    """What a scenario can say of a furnace group. Maintenance that is due by wafers has no place in it."""
    failures = None
    maintenance = []
    for outage in fab.calendars[g]:
        interval = outage["interval"]["mean"]
        duration = outage["duration"]
        if outage["kind"] == FAILURE:
            failures = FailureCalendar(mean_time_to_failure=interval, mean_repair_time=duration["mean"])
        elif outage["kind"] == BY_TIME:
            first = outage["first"]["mean"]
            maintenance.append(MaintenanceCalendar(interval, duration["mean"], duration["spread"], first))
    distributions = fab.steps["time"]["distribution"][fab.products(g)]
    return FurnaceGroup(
        name=fab.group_names[g],
        furnaces=int(fab.groups[g]["tools"]),
        steps=[_furnace_step(fab, s) for s in fab.products(g)],
        failures=failures,
        maintenance=maintenance,
        exponential=bool((distributions == DISTRIBUTIONS["exponential"]).all()),
    )


def _furnace_step(fab: Fab, s: int) -> FurnaceStep:
    step = fab.steps[s]
    group = fab.groups[step["group"]]
    time = step["time"]
    with_handling = time["mean"] + group["load"] + group["unload"]
    return FurnaceStep(
        name=fab.step_names[s],
        process_time=with_handling,
        spread=time["spread"] * time["mean"] / with_handling,
        capacity=int(step["capacity"]),
        min_batch=int(step["min_batch"]),
    )
