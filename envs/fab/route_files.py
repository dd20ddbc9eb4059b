"""Reading one route of an SMT2020 folder."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.description import MAX_CAPACITY
from furnace_gym.envs.area.smt2020_rows import Row, rows_of
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.state import STEP
from furnace_gym.envs.fab.time_columns import read_time
from furnace_gym.envs.fab.tool_files import NO_STEP_YET, RUNS_BATCHES, RUNS_SINGLE_LOTS
from furnace_gym.envs.reading.names import name_key

_OPTIONAL = (
    "ROUTE DESC PDIST PTIME2 PTPER BATCHMN BATCHMX SETUP WHEN STIME STUNITS SVESTN FORSTEP BatchInterval BatchIntUnits "
    "PartInterval PartIntUnits RWKSTEP REWORK RWKTYPE StepPercent STEP_CQT CQT CQTUNITS"
)
_LEAST_REMAINING = 1e-9  # the critical ratio divides by it


class Route(NamedTuple):
    """The steps of one file."""

    steps: np.ndarray
    names: list[str]
    indices: dict[float, int]  # among all the fab's steps, by the number in the column STEP


def read_route(
    folder: Path,
    part: Row,
    orders: list[Row],
    tools: dict[str, Row],
    groups: np.ndarray,
    setups: dict[str, int],
    first: int,
) -> Route:
    """Read the route of a part, which these orders release. Its steps get the indices from `first` on.

    Setups that are new get the next numbers in `setups`, and `groups` are marked as running batches or single lots.
    """
    rows = rows_of(folder, part["ROUTEFILE"], "STEP STNFAM PTIME PTUNITS", _OPTIONAL, strict=True)
    if not rows:
        raise part.error(f"{part['ROUTEFILE']} has no steps")
    positions = _positions(rows)
    group_indices = {name: g for g, name in enumerate(tools)}
    wafers = orders[0].number("PIECES")
    steps = _blank_steps(len(rows), first)
    mean_times = np.zeros(len(rows))
    for k, row in enumerate(rows):
        step = steps[k]
        step["group"] = row.lookup("STNFAM", group_indices, "tool.txt")
        group = groups[step["group"]]
        _read_process(step, row, group, orders)
        _read_setup(step, row, setups)
        _read_rework(step, row, positions, first)
        _read_dedication(steps, row, positions)
        _read_queue_time_limit(steps, row, positions)
        mean_times[k] = step["chance"] * (_lot_time(step, wafers) + group["load"] + group["unload"])
    to_the_end = np.cumsum(mean_times[::-1])[::-1]
    steps["remaining"] = np.maximum(to_the_end, _LEAST_REMAINING)
    names = [f"{row['ROUTE'] or part['PART']}/{row['STEP']}" for row in rows]
    return Route(steps, names, {number: first + k for number, k in positions.items()})


def _positions(rows: list[Row]) -> dict[float, int]:
    """Each step's position in the route, by its number. That is also the `index` of its row."""
    numbers = [row.number("STEP") for row in rows]
    for k in range(1, len(rows)):
        if numbers[k] <= numbers[k - 1] or not rows[k].means("ROUTE", rows[0]["ROUTE"]):
            raise rows[k].error("a file holds one ROUTE, with its steps in rising order")
    return {number: k for k, number in enumerate(numbers)}


def _blank_steps(count: int, first: int) -> np.ndarray:
    """Steps that follow one another, take one lot at a time, and bind no other step."""
    steps = np.zeros(count, STEP)
    steps["following"] = [*range(first + 1, first + count), NONE]
    steps["min_batch"] = 1
    steps["capacity"] = 1
    for key in ("writes_tool", "reads_tool", "writes_deadline", "reads_deadline"):
        steps[key] = NONE
    return steps


def _lot_time(step: np.void, wafers: float) -> float:
    """The mean process time of a whole lot."""
    mean = step["time"]["mean"]
    if step["wafer_interval"]:
        return mean + (wafers - 1) * step["interval"]
    return mean * wafers if step["per_wafer"] else mean


def _read_process(step: np.void, row: Row, group: np.void, orders: list[Row]) -> None:
    """The process time, the share of the lots that take the step, cascading and batching."""
    per = row.choice("PTPER", "", "per_lot", "per_piece", "per_batch")
    step["time"] = read_time(row, "PDIST", "PTIME", "PTUNITS")
    step["chance"] = _share(row, "StepPercent", 100)
    lot_interval = row.minutes("BatchInterval", "BatchIntUnits", 0)
    wafer_interval = row.minutes("PartInterval", "PartIntUnits", 0)
    if wafer_interval and (lot_interval or per != "per_piece"):
        raise row.error("PartInterval needs per_piece, and no BatchInterval")
    step["interval"] = lot_interval or wafer_interval
    step["wafer_interval"] = wafer_interval > 0
    step["per_wafer"] = per == "per_piece" and not wafer_interval

    _mark_group(group, row, RUNS_BATCHES if per == "per_batch" else RUNS_SINGLE_LOTS)
    if per == "per_batch":
        if group["lots_per_tool"] > 1 or lot_interval or row["SETUP"] or row.means("SVESTN", "yes"):
            raise row.error("a per_batch step with cascading, a setup or dedication is not supported")
        _read_batch_sizes(step, row, orders)
    else:  # these must be blank
        row.choice("BATCHMN", "")
        row.choice("BATCHMX", "")


def _mark_group(group: np.void, row: Row, kind: int) -> None:
    """Record whether the step's group runs batches or single lots. It cannot do both."""
    if not group["tools"]:
        raise row.error(f"{row['STNFAM']} has no tools")
    if group["furnace"] not in (NO_STEP_YET, kind):
        raise row.error(f"{row['STNFAM']} has steps that are per_batch and others that are not, which is not supported")
    group["furnace"] = kind


def _read_batch_sizes(step: np.void, row: Row, orders: list[Row]) -> None:
    """The files count a batch in wafers, and the simulator in lots."""
    wafers = orders[0].number("PIECES")
    for order in orders:
        # Comparing the text first saves parsing a number for each of thousands of lots, at every such step.
        if order["PIECES"] != orders[0]["PIECES"] and order.number("PIECES") != wafers:
            raise order.error("lots of different sizes on a route with batches are not supported")
    min_batch = max(math.ceil(row.number("BATCHMN", 0) / wafers), 1)
    capacity = row.number("BATCHMX") // wafers
    if not min_batch <= capacity <= MAX_CAPACITY:
        raise row.error(f"BATCHMN to BATCHMX must admit from 1 to {MAX_CAPACITY} whole lots of {wafers:g} wafers")
    step["min_batch"] = min_batch
    step["capacity"] = capacity


def _read_setup(step: np.void, row: Row, setups: dict[str, int]) -> None:
    step["setup_always"] = row.choice("WHEN", "", "need", "always") == "always"
    step["setup"] = setups.setdefault(name_key(row["SETUP"]), len(setups)) if row["SETUP"] else NONE
    step["setup_time"] = row.minutes("STIME", "STUNITS", 0) if row["STIME"] else np.nan
    if step["setup_time"] > 0 and not row["SETUP"]:
        raise row.error("STIME needs a SETUP")


def _read_rework(step: np.void, row: Row, positions: dict[float, int], first: int) -> None:
    """A share of the lots may go back to RWKSTEP."""
    row.choice("RWKTYPE", "", "lot")
    if not (row["RWKSTEP"] or row.number("REWORK", 0)):
        return
    position = positions.get(row.number("RWKSTEP"))
    if position is None or position > row.index:
        raise row.error(f"RWKSTEP {row['RWKSTEP']} is not this or an earlier step")
    step["rework_step"] = first + position
    step["rework_chance"] = _share(row, "REWORK", 0)
    if step["rework_chance"] == 1:
        raise row.error("with REWORK 100, no lot would ever leave")


def _read_dedication(steps: np.ndarray, row: Row, positions: dict[float, int]) -> None:
    """With SVESTN, a lot must come back to the same tool for the step FORSTEP."""
    if row.choice("SVESTN", "", "no", "yes") == "yes":
        later = _later_step(row, "FORSTEP", positions)
        if not Row(row.table, later).means("STNFAM", row["STNFAM"]):
            raise row.error(f"FORSTEP {row['FORSTEP']} is on another group of tools")
        steps[row.index]["writes_tool"] = _constraint_column(steps, later, "reads_tool")
    elif row["FORSTEP"]:
        raise row.error("FORSTEP needs SVESTN = yes")


def _read_queue_time_limit(steps: np.ndarray, row: Row, positions: dict[float, int]) -> None:
    """A lot must start the step STEP_CQT within CQT of ending this one."""
    if row["STEP_CQT"] or row["CQT"]:
        later = _later_step(row, "STEP_CQT", positions)
        steps[row.index]["writes_deadline"] = _constraint_column(steps, later, "reads_deadline")
        steps[row.index]["limit"] = row.minutes("CQT", "CQTUNITS")


def _later_step(row: Row, column: str, positions: dict[float, int]) -> int:
    """The position of the later step that a cell names."""
    position = positions.get(row.number(column))
    if position is None or position <= row.index:
        raise row.error(f"{column} {row[column]} is not a later step")
    return position


def _constraint_column(steps: np.ndarray, position: int, key: str) -> int:
    """The column of a lot's constraints from which a step reads its tool or deadline: a new one, if it has none yet."""
    step = steps[position]
    if step[key] == NONE:
        step[key] = max(steps["reads_tool"].max(), steps["reads_deadline"].max()) + 1
    return step[key]


def _share(row: Row, column: str, default: float) -> float:
    percent = row.number(column, default)
    if percent > 100:
        raise row.error(f"{column} is a percentage, and must be at most 100")
    return percent / 100
