"""A diffusion group of the SMT2020 testbed (Kopp, Hassoun, Kalir and Mönch 2020) as a scenario.

Figures are rounded, since they go into a file that people read. What a scenario cannot hold is added to `left_out`.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.smt2020_group import FailureCalendar, FurnaceGroup, FurnaceStep, MaintenanceCalendar
from furnace_gym.envs.area.smt2020_rows import Row, rows_of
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


def smt2020_groups(folder: str | Path) -> list[str]:
    """The names of the data set's diffusion groups."""
    return list(_diffusion_groups(Path(folder)))


def import_smt2020(folder: str | Path, group: str) -> tuple[Scenario, list[str]]:
    """The group's scenario, in minutes, and sentences on what was left out."""
    folder = Path(folder)
    tool = _find_group(folder, group)
    name = tool["STNFAM"]
    left_out = list(_ALWAYS_LEFT_OUT)
    steps = _read_steps(folder, tool, left_out)
    if not steps:
        raise InputError(f"no ordered part visits {name}")
    furnaces = tool.number("STNQTY")

    attached = _attached_calendars(folder, tool)
    downtime_left_out: list[str] = []
    failures = _read_failures(folder, attached, downtime_left_out)
    maintenance = _read_maintenance(folder, attached, downtime_left_out)
    furnace_group = FurnaceGroup(name, furnaces, steps, failures, maintenance)

    if np.ptp([step.spread for step in steps]) > _SAME_SPREAD:
        left_out.append(f"Process times have different spreads; all get their mean, {furnace_group.mean_spread}.")
    left_out += downtime_left_out
    left_out.append("Interruptions: downtime that falls due during a batch starts when the batch ends.")
    keys = furnace_group.scenario_keys() | {"forecast": {"error": FORECAST_ERROR}}
    return check(Scenario, keys, f"{folder}: {name}"), left_out


def _diffusion_groups(folder: Path) -> dict[str, Row]:
    """Their rows of tool.txt, by name."""
    rows = rows_of(folder, "tool.txt", "STNFAM STNQTY STNGRP", "LTIME LTUNITS ULTIME ULTUNITS")
    return {row["STNFAM"]: row for row in rows if row.means("STNGRP", "Diffusion")}


def _find_group(folder: Path, name: str) -> Row:
    groups = _diffusion_groups(folder)
    for row in groups.values():
        if row.means("STNFAM", name):
            return row
    raise InputError(f"{folder} has no diffusion group {name!r}; {suggest(name, groups)}")


def _read_steps(folder: Path, tool: Row, left_out: list[str]) -> list[FurnaceStep]:
    """The steps on the group, of all the routes that are ordered."""
    handling = tool.minutes("LTIME", "LTUNITS", 0) + tool.minutes("ULTIME", "ULTUNITS", 0)
    steps = []
    for route_file, orders in _repeating_orders(folder, left_out).items():
        rate = sum(order.number("LOTSPERRPT") / order.minutes("REPEAT", "RUNITS") for order in orders)
        wafers = orders[0].number("PIECES")
        route = rows_of(
            folder,
            route_file,
            required="ROUTE STEP STNFAM PDIST PTIME PTUNITS BATCHMN BATCHMX",
            optional="PTIME2 STEP_CQT CQT CQTUNITS SETUP",
        )
        for row in route:
            if row.means("STNFAM", tool["STNFAM"]):
                steps.append(_read_step(row, route, handling, wafers, rate, left_out))
    return steps


def _repeating_orders(folder: Path, left_out: list[str]) -> dict[str, list[Row]]:
    """The orders that repeat, by the file of their route."""
    parts = rows_of(folder, "part.txt", "PART ROUTEFILE")
    route_files = {name_key(part["PART"]): part["ROUTEFILE"] for part in parts}
    orders = rows_of(folder, "order.txt", "PART PIECES REPEAT RUNITS LOTSPERRPT")
    by_route = defaultdict(list)
    for order in orders:
        part = name_key(order["PART"])
        if part not in route_files:
            raise order.error(f"part {order['PART']!r} is not in part.txt")
        if order["REPEAT"]:
            by_route[route_files[part]].append(order)
    if not all(order["REPEAT"] for order in orders):
        left_out.append("Orders that do not repeat.")
    return by_route


def _read_step(
    row: Row, route: list[Row], handling: float, wafers: float, rate: float, left_out: list[str]
) -> FurnaceStep:
    """One step of a route whose lots have so many wafers and come at this rate. `handling` is to load and unload."""
    name = f"{row['ROUTE']}/{row['STEP']}"
    time = row.minutes("PTIME", "PTUNITS") + handling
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
    setters = [row for row in route if row["STEP_CQT"] and row.number("STEP_CQT") == step.number("STEP")]
    if not setters:
        return None
    limit = min(row.minutes("CQT", "CQTUNITS") for row in setters)
    if any(row.number("STEP") < step.number("STEP") - 1 for row in setters):
        left_out.append(f"The queue-time limit of {name} also covers earlier steps; only the wait here counts.")
    return limit


def _attached_calendars(folder: Path, tool: Row) -> dict[str, Row]:
    """The group's rows of attach.txt, by the `name_key` of their calendars."""
    attached = {}
    for row in rows_of(folder, "attach.txt", "CALNAME RESNAME", "FOA FOAUNITS"):
        if row.means("RESNAME", tool["STNFAM"]) or row.means("RESNAME", tool["STNGRP"]):
            attached[name_key(row["CALNAME"])] = row
    return attached


def _read_failures(folder: Path, attached: dict[str, Row], left_out: list[str]) -> FailureCalendar | None:
    """The group's first calendar of failures. A scenario has room for one."""
    failures = None
    for row in rows_of(folder, "downcal.txt", "DOWNCALNAME MTTF MTTFUNITS MTTR MTTRUNITS"):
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
    for row in rows_of(folder, "pmcal.txt", "PMCALNAME PMCALTYPE MTBPM MTBPMUNITS MTTR MTTRUNITS", "MTTR2"):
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
