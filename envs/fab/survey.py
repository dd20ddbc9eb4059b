"""Earlier running under the data set's own rule: mean times for forecasts, and each furnace group as an area."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import REVISION, ArrivalLog
from furnace_gym.envs.area.description import Forecast
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import DISTRIBUTIONS
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.lots import outlook
from furnace_gym.envs.fab.simulator import FabSimulator, Outlook
from furnace_gym.envs.fab.state import BY_TIME, DAY, FAILURE, PLANNED, QUEUED, STAGES
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Task

_STEPS = 4_000_000  # lot-steps that a survey records, unless its groups have seen enough lots before
_VISITS = 20_000
_MOST_DAYS = 1500
_STRIDE = 10  # days


class Survey(NamedTuple):
    """What is known of a fab before a policy runs it."""

    outlook: Outlook
    areas: dict[str, Scenario]  # each furnace group, replaying its recorded arrivals and forecasts


@lru_cache(maxsize=2)
def survey(fab: Fab) -> Survey:
    """Learn from a run on a validation seed."""
    marks, times = _record(fab, seeds_for(Purpose.VALIDATION, 0, 1)[0])
    milestones = _milestones(fab, times)
    watched = np.arange(len(fab.steps))
    starts = np.flatnonzero(np.append(True, fab.steps["following"][:-1] == NONE))
    for g in fab.furnace_groups.values():
        for s in fab.products(g):
            first = starts[starts <= s].max()
            too_far = np.flatnonzero(milestones[0, s]["queued"] - milestones[0, first:s]["ended"] > fab.reach(g))
            watched[s] = first + too_far.max(initial=-1) + 1
    areas = _areas(fab, marks, Outlook(milestones, watched, 1))
    lookahead = max((area.lookahead for area in areas.values()), default=1)
    return Survey(Outlook(milestones, watched, lookahead), _looking(areas, lookahead))


def recorded_areas(fab: Fab, seed: int) -> dict[str, Scenario]:
    """The furnace groups in another run, with the survey's forecasts."""
    known = survey(fab).outlook
    return _looking(_areas(fab, _record(fab, seed)[0], known), known.lookahead)


def _looking(areas: dict[str, Scenario], lookahead: int) -> dict[str, Scenario]:
    return {name: area.replace(forecast=Forecast(lookahead=lookahead)) for name, area in areas.items()}


def _record(fab: Fab, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The marks and TIMES after the warm-up; or from the start, if the orders run out before long."""
    simulator, furnaces = FabSimulator(fab, seed, trail=True), list(fab.furnace_groups.values())
    day = first = fab.warm_up_days * (fab.last_release > 2 * fab.warm_up_days * DAY)
    with Task(f"surveying {fab.name}"):
        for lead_in in range(first):  # the lots that come first after it were forecast during its last days
            simulator.run(lead_in * DAY)
            simulator.trails[:] = [each for each in simulator.trails if each["time"][-1] > (first - 2 * _STRIDE) * DAY]
        simulator.run(first * DAY)
        times, before = simulator.state.times, simulator.state.groups["arrivals"][furnaces]
        times["spent"] = times["visits"] = 0
        while day < first + _MOST_DAYS and times["visits"].sum() < _STEPS:
            day += _STRIDE
            simulator.run(day * DAY)
            if (simulator.state.groups["arrivals"][furnaces] - before).min(initial=_VISITS) >= _VISITS:
                break
        marks = simulator.trail()
    return marks[(marks["stage"] != QUEUED) | (marks["time"] >= first * DAY)], times


def _milestones(fab: Fab, times: np.ndarray) -> np.ndarray:
    """Add up the mean times along the routes. Where hot lots were hardly seen, ordinary lots' times stand in."""
    means = {}
    for stage in ("moving", "queued", "started"):
        each = times["spent"][stage] / np.maximum(times["visits"], 1)
        means[stage] = np.where(times["visits"] >= 10, each, each[0])
    chance = np.where(fab.groups["furnace"][fab.steps["group"]] == NONE, fab.steps["chance"], 1)
    milestones = np.zeros(times.shape, STAGES)
    time = milestones["ended"] = np.cumsum(chance * sum(means.values()), axis=1)
    for stage in reversed(means):
        time = milestones[stage] = time - means[stage]
    return milestones


def _areas(fab: Fab, marks: np.ndarray, known: Outlook) -> dict[str, Scenario]:
    areas, queued = {}, np.flatnonzero(marks["stage"] == QUEUED)
    notice = max(map(fab.reach, fab.furnace_groups.values()), default=0)
    surprise = fab.orders["step"][fab.orders["gap"]["distribution"] != DISTRIBUTIONS["constant"]]
    notices = np.where(np.isin(np.arange(len(fab.steps)), surprise), 0.0, notice)
    for name, g in fab.furnace_groups.items():
        visits = queued[fab.steps["group"][marks["step"][queued]] == g]
        if not len(visits):
            raise InputError(f"{fab.name}: no lot reaches the furnace group {name}, so no policy can be made for it")
        arguments = marks, visits, known.milestones, known.watched_from, notices
        revisions = np.zeros(_trace_forecasts(*arguments, np.zeros(0, REVISION)), REVISION)
        _trace_forecasts(*arguments, revisions)
        steps = fab.products(g)
        log = ArrivalLog.of(
            marks["time"][visits], np.searchsorted(steps, marks["step"][visits]), len(steps), revisions=revisions
        )
        areas[name] = Scenario.of(_describe(fab, name, g), f"{fab.name}: {name}", log)
    return areas


@kernel
def _trace_forecasts(
    marks: np.ndarray,
    visits: np.ndarray,
    milestones: np.ndarray,
    watched_from: np.ndarray,
    notices: np.ndarray,
    out: np.ndarray,
) -> int:
    """Follow each visit's lot upstream, for the forecasts that it had. Count them, and fill `out` if it has room."""
    count = 0
    for visit, last in enumerate(visits):
        target, k = marks[last], last - 1
        arrival, latest = milestones[target.hot, target.step].queued, target.step
        while k >= 0 and marks[k].lot == target.lot and watched_from[target.step] <= marks[k].step <= latest:
            mark, k = marks[k], k - 1
            latest = mark.step
            if mark.stage == QUEUED:
                continue
            if count < len(out):
                pace, passed = outlook(milestones[mark.hot, mark.step], mark.stage, mark.time)
                out[count].lot, out[count].issued = visit, mark.time - notices[mark.step] * (mark.stage == PLANNED)
                out[count].predicted, out[count].least = pace + arrival, max(arrival - passed, 0.0)
            count += 1
            latest = min(latest, target.step - 1)  # an earlier visit, before rework, is not this one
    return count


def _describe(fab: Fab, name: str, g: int) -> dict[str, Any]:
    """The scenario keys of a furnace group. Maintenance that is due by wafers has no place in them."""
    group, steps = fab.groups[g], fab.steps[fab.products(g)]
    times = steps["time"]["mean"] + group["load"] + group["unload"]
    products = [
        {
            "name": fab.step_names[s],
            "process_time": time,
            "capacity": int(step["capacity"]),
            "min_batch": int(step["min_batch"]),
        }
        for s, step, time in zip(fab.products(g), steps, times, strict=True)
    ]
    keys: dict[str, Any] = {"name": name, "furnaces": int(group["tools"]), "products": products, "maintenance": []}
    keys["arrivals"] = {"log": f"({fab.name})"}
    if (steps["time"]["distribution"] == DISTRIBUTIONS["exponential"]).all():
        keys["process"] = {"distribution": "exponential"}
    elif spread := round(float(np.mean(steps["time"]["spread"] * steps["time"]["mean"] / times)), 4):
        keys["process"] = {"distribution": "uniform", "spread": spread}
    for outage in fab.calendars[g]:
        interval, (_, duration, spread) = outage["interval"]["mean"], outage["duration"]
        if outage["kind"] == FAILURE:
            keys["failures"] = {"mean_time_to_failure": interval, "mean_repair_time": duration}
        elif outage["kind"] == BY_TIME:
            keys["maintenance"].append(
                {
                    "interval": interval,
                    "duration": duration,
                    "spread": spread,
                    "first": outage["first"]["mean"] or interval,
                }
            )
    return keys
