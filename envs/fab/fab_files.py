"""Reading an SMT2020 folder whole. A value that the simulator does not support is refused by file and line."""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import ScenarioLike, load_scenario
from furnace_gym.envs.area.smt2020_rows import Row, by_name, rows_of
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import CONSTANT
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.route_files import read_route, read_time
from furnace_gym.envs.fab.state import BY_TIME, BY_WAFERS, FAILURE, GROUP, ORDER, OUTAGE, TIME
from furnace_gym.envs.reading.dates import parse_dates
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_key

SMALL_FAB = "small-fab"
FabLike = Fab | str | os.PathLike[str]

_MOST_TOOLS = 10_000  # in a group
_RANKS = ("rank_HP", "rank_RSETUP", "rank_FIFO", "rank_CR")
_TOOL_WORDS = {  # columns that may only say what the simulator does anyway
    "BATCHCRITF": "crit_sameroutestep",
    "BATCHPER": "piece",
    "STNFAMSTEP_ACTLIST": "Custom_actlist_ASISemiOpersDuringSetupAndAdditionalLoadUnload",
    "PRERULERWL": "no",
}


def load_fab(fab: FabLike = SMALL_FAB, load: float | None = None) -> Fab:
    """Read an SMT2020 folder, or the built-in `small-fab`. `load` scales its releases."""
    if not isinstance(fab, Fab):
        if not isinstance(fab, str | os.PathLike):
            raise InputError(f"a fab is a folder, {SMALL_FAB!r} or a Fab, not {type(fab).__name__}")
        folder = Path(__file__).with_name(SMALL_FAB) if fab == SMALL_FAB else Path(fab)
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; give one SMT2020 data set, or {SMALL_FAB}")
        fab = _read(folder, SMALL_FAB if fab == SMALL_FAB else str(folder.resolve()))
    return fab if load is None else fab.with_load(load)


def load_subject(subject: ScenarioLike | Fab) -> Scenario | Fab:
    """What a policy is to run: a fab if this is one, or its built-in name; otherwise a scenario."""
    if isinstance(subject, Fab):
        return subject
    return load_fab() if subject == SMALL_FAB else load_scenario(subject)


def _read(folder: Path, source: str) -> Fab:
    optional = "STNGRP STN RULE FWLRANK WAKERESRANK LTIME LTUNITS ULTIME ULTUNITS STNCAP STNFAMLOC SETUPGRP"
    tools = by_name(
        rows_of(folder, "tool.txt", "STNFAM STNQTY", f"{optional} {' '.join(_TOOL_WORDS)}", strict=True), "STNFAM"
    )
    locations = list(dict.fromkeys(name_key(row["STNFAMLOC"]) for row in tools.values()))
    groups = np.array([_group(row, locations) for row in tools.values()], GROUP)
    parts = by_name(rows_of(folder, "part.txt", "PART ROUTEFILE", "ROUTE PARTGRP PARTFAM", strict=True), "PART")
    common = "PRIOR DUE ORDER HOTLOT TRACE"
    releases = rows_of(
        folder, "order.txt", "LOT PART PIECES START", f"{common} RDIST REPEAT RUNITS RPT# LOTSPERRPT", strict=True
    )
    if not releases:
        raise InputError(f"{folder}: order.txt releases no lots")
    rows = releases + rows_of(
        folder, "WIP.txt", "LOT PART PIECES CURSTEP", f"{common} START", strict=True, needed=False
    )
    orders, setups = _orders(rows, len(releases)), dict[str, int]()
    routes, places, names = [], dict[str, dict[float, int]](), list[str]()
    route_rows = [row.lookup("PART", parts, "part.txt") for row in rows]
    for part in dict.fromkeys(route_rows):
        if (file := part["ROUTEFILE"]) not in places:
            users = [row for row, each in zip(rows, route_rows, strict=True) if each["ROUTEFILE"] == file]
            steps, step_names, places[file] = read_route(folder, part, users, tools, groups, setups, len(names))
            routes.append(steps)
            names += step_names
    for order, row, part in zip(orders, rows, route_rows, strict=True):
        numbers = places[part["ROUTEFILE"]]
        if order["initial"] and row.number("CURSTEP") not in numbers:
            raise row.error(f"CURSTEP {row['CURSTEP']} is not a step of {part['ROUTEFILE']}")
        order["step"] = numbers[row.number("CURSTEP")] if order["initial"] else min(numbers.values())
    steps = np.concatenate(routes)
    _lay_out(groups, steps)
    return Fab(
        folder.resolve().name,
        source,
        tuple(row["STNFAM"] for row in tools.values()),
        tuple(names),
        tuple(row["LOT"] for row in rows),
        groups,
        steps,
        orders,
        _calendars(folder, list(tools.values())),
        *_setups(folder, setups, list(tools.values())),
        _transport(folder, locations),
    )


def _group(row: Row, locations: list[str]) -> np.void:
    group = np.zeros(1, GROUP)[0]
    for column, word in _TOOL_WORDS.items():
        row.choice(column, "", word)
    group["tools"], group["places"] = row.whole("STNQTY", 0, _MOST_TOOLS), row.whole("STNCAP", 1, 2, default=1)
    group["load"], group["unload"] = row.minutes("LTIME", "LTUNITS", 0), row.minutes("ULTIME", "ULTUNITS", 0)
    group["location"], group["furnace"] = locations.index(name_key(row["STNFAMLOC"])), -2  # no step yet
    group["keeps_runs"] = row.choice("RULE", "", "rule_HotLotFIRST", "rule_FIRST", "rule_LSSU") == "rule_LSSU"
    group["wakes_by_setup"] = bool(row.choice("WAKERESRANK", "", "wake_LeastSetupTime"))
    given = [name_key(word) for word in row["FWLRANK"].split(";") if word.strip()]
    ranks = [rank for rank in _RANKS if name_key(rank) in given]
    if given != [name_key(rank) for rank in ranks] or {"rank_FIFO", "rank_CR"} <= set(ranks):
        raise row.error(
            f"FWLRANK {row['FWLRANK']!r} is not supported; "
            "give some of rank_HP;rank_RSETUP;rank_FIFO, in this order, or end in rank_CR"
        )
    group["by_priority"] = "rank_HP" in ranks or (not ranks and row.means("RULE", "rule_HotLotFIRST"))
    group["by_setup"], group["by_ratio"] = "rank_RSETUP" in ranks, "rank_CR" in ranks
    return group


def _lay_out(groups: np.ndarray, steps: np.ndarray) -> None:
    """Number the tools and the furnace groups. `read_route` has marked the latter with 0."""
    batching = groups["furnace"] == 0
    groups["furnace"] = np.where(batching, np.cumsum(batching) - 1, NONE)
    groups["products"] = np.bincount(steps["group"], minlength=len(groups)) * batching
    sizes = {
        "first_tool": groups["tools"],
        "first_product": groups["products"],
        "first_furnace": groups["tools"] * batching,
    }
    for key, size in sizes.items():
        groups[key] = np.cumsum(size) - size


def _orders(rows: list[Row], releases: int) -> np.ndarray:
    """The rows of order.txt, then those of WIP.txt. Time 0 is the first release."""

    def minutes(column: str) -> np.ndarray:
        given = [row for row in rows if row[column] or (column == "START" and "CURSTEP" not in row.table.columns)]
        stamps = parse_dates(
            [row[column] for row in given], "mdy", None, lambda i, text: given[i].error(f"{column}: {text}")
        )
        found = dict(zip(given, stamps / 6e7, strict=True))
        return np.array([found.get(row, np.inf) for row in rows])

    orders, start = np.zeros(len(rows), ORDER), minutes("START")
    origin, orders["initial"] = start[:releases].min(), np.arange(len(rows)) >= releases
    orders["start"] = np.where(orders["initial"], 0, start - origin)
    orders["due_after"] = np.minimum(minutes("DUE") - origin - orders["start"], 1e12)
    for order, row in zip(orders, rows, strict=True):
        row.choice("HOTLOT", "", "no")
        order["priority"], order["wafers"] = row.number("PRIOR", 0), row.whole("PIECES", 1, 10_000)
        order["lots"], order["repeats"] = row.whole("LOTSPERRPT", 1, 10_000, default=1), 1
        if row.number("REPEAT", 0):
            order["gap"] = read_time(row, "RDIST", "REPEAT", "RUNITS")
            order["repeats"] = row.whole("RPT#", 1, 10**12, default=10**12)
        elif row.whole("RPT#", 0, 10**12, default=1) > 1:
            raise row.error("RPT# above 1 needs a REPEAT")
    orders["hot"] = orders["priority"] > orders["priority"].min()
    return orders


def _setups(folder: Path, setups: dict[str, int], tools: list[Row]) -> tuple[np.ndarray, np.ndarray]:
    """The time from each setup that the routes use to each other, and each one's minimum run."""
    times, runs = np.zeros((len(setups) + 1, len(setups))), np.zeros(len(setups), np.int64)
    rows = rows_of(folder, "setup.txt", "NEWSETUP STIME STUNITS", "CURSETUP", strict=True, needed=False)
    for row in sorted(rows, key=lambda row: bool(row["CURSETUP"])):  # a row for a pair overrides one for any
        before, after = name_key(row["CURSETUP"]), name_key(row["NEWSETUP"])
        if after in setups and (not before or before in setups):
            times[setups[before] if before else slice(None), setups[after]] = row.minutes("STIME", "STUNITS", 0)
    rows = rows_of(folder, "setupgrp.txt", "SETUPGRP SETUP MINRUN", strict=True, needed=False)
    for row in rows:
        if (j := setups.get(name_key(row["SETUP"]))) is not None:
            if runs[j] not in (0, run := row.whole("MINRUN", 0, 10**6, default=0)):
                raise row.error(f"{row['SETUP']} has two minimum runs, which is not supported")
            runs[j] = run
    for tool in tools:
        if tool["SETUPGRP"]:
            tool.lookup("SETUPGRP", {name_key(row["SETUPGRP"]): row for row in rows}, "setupgrp.txt")
    return times, runs


def _transport(folder: Path, locations: list[str]) -> np.ndarray:
    ways = np.zeros((len(locations), len(locations)), TIME)
    for row in rows_of(folder, "fromto.txt", "FROMLOC TOLOC DTIME DUNITS", "DDIST DTIME2", strict=True, needed=False):
        ends = tuple(
            row.lookup(end, {name: k for k, name in enumerate(locations)}, "tool.txt") for end in ("FROMLOC", "TOLOC")
        )
        ways[ends] = read_time(row, "DDIST", "DTIME", "DUNITS", may_be_zero=True)
    return ways


def _calendars(folder: Path, tools: list[Row]) -> np.ndarray:
    found: list[list[np.void]] = [[] for _ in tools]
    for row, outage in _attached(folder):
        column = "STNGRP" if row.choice("RESTYPE", "", "stnfam", "stngrp") == "stngrp" else "STNFAM"
        row.lookup("RESNAME", {name_key(tool[column]): tool for tool in tools}, f"the {column} of tool.txt")
        for g in (g for g, tool in enumerate(tools) if tool.means(column, row["RESNAME"])):
            found[g].append(outage)
            timed = [each for each in found[g] if each["kind"] == BY_TIME]
            if sum(each["duration"]["mean"] / each["interval"]["mean"] for each in timed) >= 1:
                raise row.error(f"maintenance leaves {tools[g]['STNFAM']} no time to work")
    calendars = np.zeros((len(tools), max(map(len, found))), OUTAGE)
    for calendar, outages in zip(calendars, found, strict=True):
        calendar[: len(outages)] = np.array(outages, OUTAGE)
    return calendars


def _attached(folder: Path) -> Iterator[tuple[Row, np.void]]:
    repair = "MTTRDIST MTTR2"
    failures = rows_of(
        folder,
        "downcal.txt",
        "DOWNCALNAME MTTF MTTFUNITS MTTR MTTRUNITS",
        f"DOWNCALTYPE MTTFDIST MTTF2 {repair}",
        strict=True,
        needed=False,
    )
    stops = rows_of(
        folder,
        "pmcal.txt",
        "PMCALNAME PMCALTYPE MTBPM MTTR MTTRUNITS",
        f"MTBPMUNITS {repair}",
        strict=True,
        needed=False,
    )
    known = {"down": by_name(failures, "DOWNCALNAME"), "pm": by_name(stops, "PMCALNAME")}
    for row in rows_of(
        folder, "attach.txt", "CALNAME CALTYPE RESNAME", "RESTYPE FOADIST FOA FOA2 FOAUNITS", strict=True, needed=False
    ):
        kind, outage = row.choice("CALTYPE", *known), np.zeros(1, OUTAGE)[0]
        calendar, unit = row.lookup("CALNAME", known[kind], f"{kind}cal.txt"), "FOAUNITS"
        if kind == "down":
            calendar.choice("DOWNCALTYPE", "", "mttf_by_cal")
            outage["kind"], outage["interval"] = FAILURE, read_time(calendar, "MTTFDIST", "MTTF", "MTTFUNITS")
        elif calendar.choice("PMCALTYPE", "mtbpm_by_cal", "mtbpm_by_pieces") == "mtbpm_by_cal":
            outage["kind"], outage["interval"] = BY_TIME, (CONSTANT, calendar.minutes("MTBPM", "MTBPMUNITS"), 0)
        else:
            calendar.choice("MTBPMUNITS", "", "pieces"), row.choice(unit, "", "pieces")
            outage["kind"], outage["interval"], unit = BY_WAFERS, (CONSTANT, calendar.number("MTBPM"), 0), ""
        outage["duration"] = read_time(calendar, "MTTRDIST", "MTTR", "MTTRUNITS")
        outage["first"] = read_time(row, "FOADIST", "FOA", unit, may_be_zero=True) if row["FOA"] else outage["interval"]
        yield row, outage
