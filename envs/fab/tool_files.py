"""Reading the tools of an SMT2020 folder: their groups, their setups, and the transport between them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.smt2020_files import batches_by_family, option_is, table_rows, tool_rows
from furnace_gym.envs.area.smt2020_rows import Row, by_name
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.state import GROUP, SHAPE, TIME
from furnace_gym.envs.fab.time_columns import read_time
from furnace_gym.envs.reading.names import name_key

# What a group's `furnace` holds while the routes are read, until `number_groups`.
NO_STEP_YET = -2
RUNS_SINGLE_LOTS = -1
RUNS_BATCHES = 0

_MOST_TOOLS = 10_000  # in a group
_LONGEST_MIN_RUN = 10**6
_RANKS = ("rank_HP", "rank_RSETUP", "rank_FIFO", "rank_CR")
_OPTIONAL = "STNQTY STNGRP STN RULE WAKERESRANK LTIME LTUNITS ULTIME ULTUNITS STNCAP STNFAMLOC SETUPGRP"
_FIXED_WORDS = {  # columns that may only say what the simulator does anyway
    "BATCHPER": "piece",
    "STNFAMSTEP_ACTLIST": "Custom_actlist_ASISemiOpersDuringSetupAndAdditionalLoadUnload",
    "PRERULERWL": "no",
}


class ToolGroups(NamedTuple):
    """What tool.txt says. Names are given as their `name_key`."""

    rows: dict[str, Row]  # by STNFAM, the name of a group
    groups: np.ndarray  # a GROUP for each
    locations: list[str]
    by_family: dict[str, bool]  # whether a group's batches may hold several parts of one family


class Setups(NamedTuple):
    """What setup.txt and setupgrp.txt say of the setups that the routes use."""

    times: np.ndarray  # the mean from each to each; the last row is from no setup
    shapes: np.ndarray | None  # a SHAPE for each of those, if any is random
    min_runs: np.ndarray


def read_groups(folder: Path) -> ToolGroups:
    """Read tool.txt. The groups still need `number_groups`, once the routes have been read."""
    rows_by_group = tool_rows(folder, " ".join([_OPTIONAL, *_FIXED_WORDS]), strict=True)
    rows = by_name([first for first, *_ in rows_by_group], "STNFAM")
    locations = list(dict.fromkeys(name_key(row["STNFAMLOC"]) for row in rows.values()))
    groups = np.array([_read_group(each, locations) for each in rows_by_group], GROUP)
    groups["has_slots"] = (groups["lots_per_tool"] > 1) & option_is(folder, "SEQ_ADDS_SETUP_DELAYS", "N")
    by_family = dict(zip(rows, map(batches_by_family, rows_by_group), strict=True))
    return ToolGroups(rows, groups, locations, by_family)


def _read_group(rows: list[Row], locations: list[str]) -> np.void:
    row = rows[0]
    for column, word in _FIXED_WORDS.items():
        row.choice(column, "", word)
    group = np.zeros(1, GROUP)[0]
    group["tools"] = row.whole("STNQTY", 0, _MOST_TOOLS, default=1)
    group["lots_per_tool"] = row.whole("STNCAP", 1, 2, default=1)
    group["load"] = row.minutes("LTIME", "LTUNITS", 0)
    group["unload"] = row.minutes("ULTIME", "ULTUNITS", 0)
    group["location"] = locations.index(name_key(row["STNFAMLOC"]))
    group["furnace"] = NO_STEP_YET

    rule = row.choice("RULE", "", "rule_HotLotFIRST", "rule_FIRST", "rule_LSSU")
    group["keeps_runs"] = rule == "rule_LSSU"
    group["takes_reservations"] = rule == "rule_HotLotFIRST"
    group["wakes_by_setup"] = bool(row.choice("WAKERESRANK", "", "wake_LeastSetupTime"))
    ranks = _read_ranks(rows)
    group["by_priority"] = "rank_HP" in ranks if ranks else rule == "rule_HotLotFIRST"
    group["by_setup"] = "rank_RSETUP" in ranks
    group["by_ratio"] = "rank_CR" in ranks
    return group


def _read_ranks(rows: list[Row]) -> list[str]:
    """What ranks a group's queue: high priority, least setup, and first in or critical ratio."""
    given = [word for row in rows for word in row.words("FWLRANK")]
    ranks = [rank for rank in _RANKS if name_key(rank) in given]
    known_and_in_order = given == [name_key(rank) for rank in ranks]
    if not known_and_in_order or ("rank_FIFO" in ranks and "rank_CR" in ranks):
        raise rows[0].error(
            f"FWLRANK {';'.join(row['FWLRANK'] for row in rows)!r} is not supported; "
            "give some of rank_HP;rank_RSETUP;rank_FIFO, in this order, or end in rank_CR"
        )
    return ranks


def number_groups(groups: np.ndarray, steps: np.ndarray) -> None:
    """Number the furnace groups, and give every group its part of the arrays of tools, products and furnaces."""
    runs_batches = groups["furnace"] == RUNS_BATCHES
    groups["furnace"] = np.where(runs_batches, np.cumsum(runs_batches) - 1, NONE)
    products = np.bincount(steps["group"][steps["steps_after_product"] == 0], minlength=len(groups))
    groups["products"] = np.where(runs_batches, products, 0)
    groups["first_tool"] = _starts(groups["tools"])
    groups["first_product"] = _starts(groups["products"])
    groups["first_furnace"] = _starts(np.where(runs_batches, groups["tools"], 0))


def _starts(sizes: np.ndarray) -> np.ndarray:
    """Where parts of these sizes start, if they are laid end to end."""
    return np.cumsum(sizes) - sizes


def read_setups(folder: Path, numbers: dict[str, int], tools: list[Row]) -> Setups:
    """Read the setups that have these numbers."""
    times = _read_setup_times(folder, numbers)
    shapes = times[["distribution", "spread"]].astype(SHAPE) if times["distribution"].any() else None
    return Setups(times["mean"].copy(), shapes, _read_min_runs(folder, numbers, tools))


def _read_setup_times(folder: Path, numbers: dict[str, int]) -> np.ndarray:
    times = np.zeros((len(numbers) + 1, len(numbers)), TIME)
    rows = table_rows(folder, "setup.txt", "NEWSETUP STIME STUNITS", "CURSETUP SDIST STIME2", strict=True, needed=False)
    for row in sorted(rows, key=lambda row: bool(row["CURSETUP"])):  # a row for a pair overrides one from any setup
        before = name_key(row["CURSETUP"])
        after = name_key(row["NEWSETUP"])
        if after not in numbers:
            continue
        time = read_time(row, "SDIST", "STIME", "STUNITS", may_be_zero=True)
        if not before:
            times[:, numbers[after]] = time
        elif before in numbers:
            times[numbers[before], numbers[after]] = time
    return times


def _read_min_runs(folder: Path, numbers: dict[str, int], tools: list[Row]) -> np.ndarray:
    min_runs = np.zeros(len(numbers), np.int64)
    rows = table_rows(folder, "setupgrp.txt", "SETUPGRP SETUP MINRUN", strict=True, needed=False)
    for row in rows:
        setup = numbers.get(name_key(row["SETUP"]))
        if setup is None:
            continue
        min_run = row.whole("MINRUN", 0, _LONGEST_MIN_RUN, default=0)
        if min_runs[setup] not in (0, min_run):
            raise row.error(f"{row['SETUP']} has two minimum runs, which is not supported")
        min_runs[setup] = min_run
    setup_groups = {name_key(row["SETUPGRP"]): row for row in rows}
    for tool in tools:
        if tool["SETUPGRP"]:
            tool.lookup("SETUPGRP", setup_groups, "setupgrp.txt")  # only to refuse an unknown one
    return min_runs


def read_transport(folder: Path, locations: list[str]) -> np.ndarray:
    """The TIME from each location to each. It is 0 where fromto.txt gives none."""
    numbers = {name: k for k, name in enumerate(locations)}
    transport = np.zeros((len(locations), len(locations)), TIME)
    rows = table_rows(folder, "fromto.txt", "FROMLOC TOLOC DTIME DUNITS", "DDIST DTIME2", strict=True, needed=False)
    for row in rows:
        origin = row.lookup("FROMLOC", numbers, "tool.txt")
        destination = row.lookup("TOLOC", numbers, "tool.txt")
        transport[origin, destination] = read_time(row, "DDIST", "DTIME", "DUNITS", may_be_zero=True)
    return transport
