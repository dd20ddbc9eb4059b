"""Reading one route of an SMT2020 folder."""

import math
from pathlib import Path

import numpy as np

from furnace_gym.envs.area.description import MAX_CAPACITY
from furnace_gym.envs.area.smt2020_rows import Row, rows_of
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.engine.streams import DISTRIBUTIONS
from furnace_gym.envs.fab.state import STEP
from furnace_gym.envs.reading.names import name_key

_OPTIONAL = (
    "ROUTE DESC PDIST PTIME2 PTPER BATCHMN BATCHMX SETUP WHEN STIME STUNITS SVESTN FORSTEP BatchInterval BatchIntUnits "
    "PartInterval PartIntUnits RWKSTEP REWORK RWKTYPE StepPercent STEP_CQT CQT CQTUNITS"
)


def read_time(row: Row, law: str, column: str, unit: str, may_be_zero: bool = False) -> tuple[int, float, float]:
    """A TIME. `uniform a b` is a ± b, with b in the column of the same name and a 2. Without `unit`, it is a count."""
    name, default = row.choice(law, "", *DISTRIBUTIONS) or "constant", 0 if may_be_zero else None
    mean, width = row.number(column, default), row.number(f"{column}2", 0)
    if width > (mean if name == "uniform" else 0):
        raise row.error(f"{column}2 needs a uniform time, and must be at most {column}")
    return DISTRIBUTIONS[name], row.minutes(column, unit, default) if unit else mean, width and width / mean


def read_route(
    folder: Path,
    part: Row,
    orders: list[Row],
    tools: dict[str, Row],
    groups: np.ndarray,
    setups: dict[str, int],
    first: int,
) -> tuple[np.ndarray, list[str], dict[float, int]]:
    """The steps, which get indices from `first`; their names; and their indices by STEP. New `setups` are added."""
    rows = rows_of(folder, part["ROUTEFILE"], "STEP STNFAM PTIME PTUNITS", _OPTIONAL, strict=True)
    if not rows:
        raise part.error(f"{part['ROUTEFILE']} has no steps")
    numbers = [row.number("STEP") for row in rows]
    for row, before, number in zip(rows[1:], numbers, numbers[1:], strict=False):
        if number <= before or not row.means("ROUTE", rows[0]["ROUTE"]):
            raise row.error("a file holds one ROUTE, with its steps in rising order")
    steps, indices = np.zeros(len(rows), STEP), {name: g for g, name in enumerate(tools)}
    steps["following"] = [*range(first + 1, first + len(rows)), NONE]
    for key in ("writes_tool", "reads_tool", "writes_deadline", "reads_deadline"):
        steps[key] = NONE
    places, wafers = {number: k for k, number in enumerate(numbers)}, orders[0].number("PIECES")
    for k, (step, row) in enumerate(zip(steps, rows, strict=True)):
        step["group"] = row.lookup("STNFAM", indices, "tool.txt")
        group = groups[step["group"]]
        _read_process(step, row, group, orders)
        _read_setup(step, row, setups)
        _read_links(steps, k, row, places, first)
        each = (
            step["time"]["mean"] * (wafers if step["per_wafer"] else 1)
            + (wafers - 1) * step["interval"] * step["wafer_interval"]
        )
        step["remaining"] = step["chance"] * (each + group["load"] + group["unload"])
    steps["remaining"] = np.maximum(np.cumsum(steps["remaining"][::-1])[::-1], 1e-9)
    names = [f"{row['ROUTE'] or part['PART']}/{row['STEP']}" for row in rows]
    return steps, names, {number: first + k for number, k in places.items()}


def _read_process(step: np.void, row: Row, group: np.void, orders: list[Row]) -> None:
    per = row.choice("PTPER", "", "per_lot", "per_piece", "per_batch")
    step["time"], step["min_batch"], step["capacity"] = read_time(row, "PDIST", "PTIME", "PTUNITS"), 1, 1
    step["chance"] = _share(row, "StepPercent", 100)
    by_lot, by_wafer = row.minutes("BatchInterval", "BatchIntUnits", 0), row.minutes("PartInterval", "PartIntUnits", 0)
    if by_wafer and (by_lot or per != "per_piece"):
        raise row.error("PartInterval needs per_piece, and no BatchInterval")
    step["interval"], step["wafer_interval"] = by_lot or by_wafer, by_wafer > 0
    step["per_wafer"] = per == "per_piece" and not by_wafer
    if not group["tools"]:
        raise row.error(f"{row['STNFAM']} has no tools")
    if group["furnace"] == (NONE if per == "per_batch" else 0):
        raise row.error(f"{row['STNFAM']} has steps that are per_batch and others that are not, which is not supported")
    group["furnace"] = 0 if per == "per_batch" else NONE
    if per != "per_batch":
        row.choice("BATCHMN", ""), row.choice("BATCHMX", "")
        return
    if group["places"] > 1 or by_lot or row["SETUP"] or row.means("SVESTN", "yes"):
        raise row.error("a per_batch step with cascading, a setup or dedication is not supported")
    wafers = orders[0].number("PIECES")
    for order in orders:
        if order["PIECES"] != orders[0]["PIECES"] and order.number("PIECES") != wafers:
            raise order.error("lots of different sizes on a route with batches are not supported")
    step["min_batch"], capacity = max(math.ceil(row.number("BATCHMN", 0) / wafers), 1), row.number("BATCHMX") // wafers
    if not step["min_batch"] <= capacity <= MAX_CAPACITY:
        raise row.error(f"BATCHMN to BATCHMX must admit from 1 to {MAX_CAPACITY} whole lots of {wafers:g} wafers")
    step["capacity"] = capacity


def _read_setup(step: np.void, row: Row, setups: dict[str, int]) -> None:
    step["setup_always"] = row.choice("WHEN", "", "need", "always") == "always"
    step["setup"] = setups.setdefault(name_key(row["SETUP"]), len(setups)) if row["SETUP"] else NONE
    step["setup_time"] = row.minutes("STIME", "STUNITS", 0) if row["STIME"] else np.nan
    if step["setup_time"] > 0 and not row["SETUP"]:
        raise row.error("STIME needs a SETUP")


def _read_links(steps: np.ndarray, k: int, row: Row, places: dict[float, int], first: int) -> None:
    """Rework, dedication and queue-time limits, which name other steps."""

    def target(column: str, later: bool) -> int:
        place = places.get(row.number(column))
        if place is None or (place > k) != later:
            raise row.error(f"{column} {row[column]} is not {'a later' if later else 'this or an earlier'} step")
        return place

    def note(kind: str, column: str) -> None:
        reader = steps[target(column, later=True)]
        if reader[f"reads_{kind}"] == NONE:
            reader[f"reads_{kind}"] = max(steps["reads_tool"].max(), steps["reads_deadline"].max()) + 1
        steps[k][f"writes_{kind}"] = reader[f"reads_{kind}"]

    step = steps[k]
    row.choice("RWKTYPE", "", "lot")
    if row["RWKSTEP"] or row.number("REWORK", 0):
        step["rework_step"], step["rework_chance"] = first + target("RWKSTEP", later=False), _share(row, "REWORK", 0)
        if step["rework_chance"] == 1:
            raise row.error("with REWORK 100, no lot would ever leave")
    if row.choice("SVESTN", "", "no", "yes") == "yes":
        note("tool", "FORSTEP")
        reader = Row(row.table, target("FORSTEP", later=True))
        if not reader.means("STNFAM", row["STNFAM"]):
            raise row.error(f"FORSTEP {row['FORSTEP']} is on another group of tools")
    elif row["FORSTEP"]:
        raise row.error("FORSTEP needs SVESTN = yes")
    if row["STEP_CQT"] or row["CQT"]:
        note("deadline", "STEP_CQT")
        step["limit"] = row.minutes("CQT", "CQTUNITS")


def _share(row: Row, column: str, default: float) -> float:
    if row.number(column, default) > 100:
        raise row.error(f"{column} is a percentage, and must be at most 100")
    return row.number(column, default) / 100
