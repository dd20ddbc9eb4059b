"""A diffusion group of the SMT2020 testbed (Kopp, Hassoun, Kalir and Mönch 2020) as a scenario.

Figures are rounded, since they go into a file that people read. What a scenario cannot hold is added to `left_out`.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.smt2020_files import (
    batches_by_family,
    check_files,
    family_of,
    model_folder,
    route_rows,
    table_rows,
    tool_rows,
    unread_files,
)
from furnace_gym.envs.area.smt2020_group import FailureCalendar, FurnaceGroup, FurnaceStep, MaintenanceCalendar
from furnace_gym.envs.area.smt2020_orders import Releases, releases_by_part
from furnace_gym.envs.area.smt2020_rows import Row
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

FORECAST_ERROR = 0.3
CITATION = "SMT2020 testbed: Kopp, Hassoun, Kalir and Mönch (2020)"
_ALWAYS_LEFT_OUT = (
    "The data fix only mean rates: Poisson arrivals and a forecast error of 0.3 are assumed.",
    "The rest of the fab: each visit to the group is its own product, and rework and initial WIP are ignored.",
    "Priorities and due dates: hot lots count as ordinary lots.",
)
_SAME_SPREAD = 0.002  # spreads that differ by no more are not worth a sentence
_TIME_DIGITS = 6
_SPREAD_DIGITS = 4


class _Visit(NamedTuple):
    """A step on the group, with its route, and the lots of every part that shares its batches."""

    row: Row
    route: list[Row]
    releases: list[Releases]


def smt2020_groups(folder: str | Path) -> list[str]:
    """The names of the data set's diffusion groups."""
    return list(_diffusion_groups(model_folder(Path(folder))))


def import_smt2020(folder: str | Path, group: str) -> tuple[Scenario, list[str]]:
    """The group's scenario, in minutes, and sentences on what was left out."""
    folder = model_folder(Path(folder))
    tool_and_lists = _find_group(folder, group)
    tool = tool_and_lists[0]
    name = tool["STNFAM"]
    left_out = list(_ALWAYS_LEFT_OUT)
    steps = _read_steps(folder, tool, batches_by_family(tool_and_lists), left_out)
    if not steps:
        raise InputError(f"no ordered part visits {name}")
    furnaces = tool.number("STNQTY", 1)

    attached = _attached_calendars(folder, tool)
    downtime_left_out: list[str] = []
    failures = _read_failures(folder, attached, downtime_left_out)
    maintenance = _read_maintenance(folder, attached, downtime_left_out)
    if not attached:
        downtime_left_out.append(f"Downtime: no calendar is attached to {name}.")
    furnace_group = FurnaceGroup(name, furnaces, steps, failures, maintenance)

    if np.ptp([step.spread for step in steps]) > _SAME_SPREAD:
        left_out.append(f"Process times have different spreads; all get their mean, {furnace_group.mean_spread}.")
    left_out += downtime_left_out
    left_out.append("Interruptions: downtime that falls due during a batch starts when the batch ends.")
    keys = furnace_group.scenario_keys() | {"forecast": {"error": FORECAST_ERROR}}
    return check(Scenario, keys, f"{folder}: {name}"), left_out


def _diffusion_groups(folder: Path) -> dict[str, list[Row]]:
    """Their rows of tool.txt, by name."""
    check_files(folder)
    groups = tool_rows(folder, "STNQTY STNGRP LTIME LTUNITS ULTIME ULTUNITS")
    return {rows[0]["STNFAM"]: rows for rows in groups if rows[0].means("STNGRP", "Diffusion")}


def _find_group(folder: Path, name: str) -> list[Row]:
    groups = _diffusion_groups(folder)
    for rows in groups.values():
        if rows[0].means("STNFAM", name):
            return rows
    raise InputError(f"{folder} has no diffusion group {name!r}; {suggest(name, groups)}")


def _read_steps(folder: Path, tool: Row, by_family: bool, left_out: list[str]) -> list[FurnaceStep]:
    """The steps on the group, of all the routes that are ordered. Those that share batches become one."""
    required = "ROUTE STEP STNFAM PDIST PTIME PTUNITS BATCHMN BATCHMX"
    visits: dict[object, _Visit] = {}
    ordered = releases_by_part(folder, left_out)
    _, unread = unread_files(folder, {part["ROUTEFILE"] for part in ordered})
    if unread:
        left_out.append(f"Files that are switched off or that nothing refers to: {', '.join(unread)}.")
    for part, releases in ordered.items():
        route = route_rows(folder, part, required, "PTIME2 STEP_CQT CQT CQTUNITS SETUP")
        family = family_of(part)
        for row in route:
            if row.means("STNFAM", tool["STNFAM"]):
                key = (family, row.name("STEP")) if by_family else (row.table.path, row.index)
                visits.setdefault(key, _Visit(row, route, [])).releases.extend(releases)
    if any(len({each.wafers for each in visit.releases}) > 1 for visit in visits.values()):
        left_out.append("Small lots: their wafers count as full lots, at a lower rate.")
    handling = tool.minutes("LTIME", "LTUNITS", 0) + tool.minutes("ULTIME", "ULTUNITS", 0)
    return [_read_step(visit, handling, left_out) for visit in visits.values()]


def _read_step(visit: _Visit, handling: float, left_out: list[str]) -> FurnaceStep:
    """`handling` is the time to load and unload."""
    row, route, releases = visit
    name = f"{route[0]['ROUTE']}/{row['STEP']}"
    time = row.minutes("PTIME", "PTUNITS") + handling
    wafers = max(each.wafers for each in releases)
    rate = sum(each.rate * (each.wafers / wafers) for each in releases)
    capacity = int(row.number("BATCHMX") // wafers)
    min_batch = int(np.ceil(row.number("BATCHMN", wafers) / wafers))
    max_wait = _queue_time_limit(row, route, name, left_out)
    if row["SETUP"]:
        left_out.append(f"The setup of {name}.")
    width = row.minutes("PTIME2", "PTUNITS", 0)
    return FurnaceStep(
        name=name,
        process_time=round(time, _TIME_DIGITS),
        spread=width / time if row.means("PDIST", "uniform") else 0.0,
        capacity=capacity,
        min_batch=min_batch,
        rate=float(f"{rate:.8g}"),
        max_wait=max_wait,
    )


def _queue_time_limit(step: Row, route: list[Row], name: str, left_out: list[str]) -> float | None:
    """The tightest of the limits that earlier steps set for this one, if any does."""
    setters = [row for row in route if row.name("STEP_CQT") == step.name("STEP")]
    if not setters:
        return None
    limit = min(row.minutes("CQT", "CQTUNITS") for row in setters)
    if route.index(setters[0]) < route.index(step) - 1:
        left_out.append(f"The queue-time limit of {name} also covers earlier steps; only the wait here counts.")
    return limit


def _attached_calendars(folder: Path, tool: Row) -> dict[str, Row]:
    """The group's rows of attach.txt, by the `name_key` of their calendars."""
    attached = {}
    for row in table_rows(folder, "attach.txt", "CALNAME RESNAME", "FOA FOAUNITS", needed=False):
        if row.means("RESNAME", tool["STNFAM"]) or row.means("RESNAME", tool["STNGRP"]):
            attached[name_key(row["CALNAME"])] = row
    return attached


def _read_failures(folder: Path, attached: dict[str, Row], left_out: list[str]) -> FailureCalendar | None:
    """The group's first calendar of failures. A scenario has room for one."""
    failures = None
    for row in table_rows(folder, "downcal.txt", "DOWNCALNAME MTTF MTTFUNITS MTTR MTTRUNITS", needed=bool(attached)):
        if name_key(row["DOWNCALNAME"]) not in attached:
            continue
        if failures is None:
            failures = FailureCalendar(row.minutes("MTTF", "MTTFUNITS"), row.minutes("MTTR", "MTTRUNITS"))
        else:
            left_out.append(f"The further failure calendar {row['DOWNCALNAME']}.")
    return failures


def _read_maintenance(folder: Path, attached: dict[str, Row], left_out: list[str]) -> list[MaintenanceCalendar]:
    """The group's maintenance that is due by time."""
    calendars = []
    required = "PMCALNAME PMCALTYPE MTBPM MTBPMUNITS MTTR MTTRUNITS"
    for row in table_rows(folder, "pmcal.txt", required, "MTTR2", needed=bool(attached)):
        attachment = attached.get(name_key(row["PMCALNAME"]))
        if attachment is None:
            continue
        if not row.means("PMCALTYPE", "mtbpm_by_cal"):
            left_out.append(f"Maintenance {row['PMCALNAME']}, which is due by wafer count.")
            continue
        calendar = MaintenanceCalendar(
            interval=row.minutes("MTBPM", "MTBPMUNITS"),
            duration=round(row.minutes("MTTR", "MTTRUNITS"), _TIME_DIGITS),
            spread=round(row.number("MTTR2", 0) / row.number("MTTR"), _SPREAD_DIGITS),
            first=round(attachment.minutes("FOA", "FOAUNITS", 0), _TIME_DIGITS),
        )
        calendars.append(calendar)
    return calendars
