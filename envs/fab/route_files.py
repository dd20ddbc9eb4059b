"""Reading one route of an SMT2020 folder."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.description import MAX_FURNACES
from furnace_gym.envs.area.smt2020_files import route_rows
from furnace_gym.envs.area.smt2020_rows import Row
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.batch_files import read_batch_sizes
from furnace_gym.envs.fab.state import STEP
from furnace_gym.envs.fab.time_columns import read_time
from furnace_gym.envs.fab.tool_files import NO_STEP_YET, RUNS_BATCHES, RUNS_SINGLE_LOTS
from furnace_gym.envs.reading.names import name_key

_OPTIONAL = (
    "DESC PDIST PTIME2 PTPER BATCHMN BATCHMX SETUP WHEN SDIST STIME STIME2 STUNITS SVESTN FORSTEP BatchInterval "
    "BatchIntUnits PartInterval PartIntUnits RWKSTEP REWORK RWKTYPE StepPercent STEP_CQT CQT CQTUNITS"
)
_LEAST_REMAINING = 1e-9  # the critical ratio divides by it


class Route(NamedTuple):
    """The steps of one route."""

    steps: np.ndarray
    names: list[str]
    indices: dict[str, int]  # among all the fab's steps, by the `Row.name` in the column STEP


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
    rows = step_rows(folder, part)
    positions = _positions(rows)
    group_indices = {name: g for g, name in enumerate(tools)}
    lot_sizes = {order.number("PIECES") for order in orders}
    steps = _blank_steps(len(rows), first)
    for step, row in zip(steps, rows, strict=True):
        step["group"] = row.lookup("STNFAM", group_indices, "tool.txt")
        _read_process(step, row, groups[step["group"]], lot_sizes)
        _read_setup(step, row, setups)
        _read_rework(step, row, positions, first)
        _read_dedication(steps, rows, row, positions)
        _read_queue_time_limit(steps, row, positions)
    _add_remaining_times(steps, groups, lot_sizes)
    route_name = rows[0]["ROUTE"] or part["PART"]
    names = [f"{route_name}/{row['STEP']}" for row in rows]
    return Route(steps, names, {name: first + k for name, k in positions.items()})


def step_rows(folder: Path, part: Row) -> list[Row]:
    """The rows of a part's route. Its steps run in this order, whatever their names."""
    return route_rows(folder, part, "STEP STNFAM PTIME PTUNITS", _OPTIONAL, strict=True)


def _positions(rows: list[Row]) -> dict[str, int]:
    """Each step's position in the route, by its name."""
    positions: dict[str, int] = {}
    for position, row in enumerate(rows):
        if not row["STEP"] or positions.setdefault(row.name("STEP"), position) != position:
            raise row.error(f"STEP {row['STEP']!r} is blank, or given twice in its route")
    return positions


def _blank_steps(count: int, first: int) -> np.ndarray:
    """Steps that follow one another, take one lot at a time, and bind no other step."""
    steps = np.zeros(count, STEP)
    steps["following"] = [*range(first + 1, first + count), NONE]
    steps["min_batch"] = 1
    steps["capacity"] = 1
    for key in ("writes_tool", "reads_tool", "writes_deadline", "reads_deadline"):
        steps[key] = NONE
    return steps


def _add_remaining_times(steps: np.ndarray, groups: np.ndarray, lot_sizes: set[float]) -> None:
    """Give each step the process time from there to the end, which the critical ratio needs."""
    largest = max(lot_sizes)
    steps["remaining"] = np.maximum(_times_to_the_end(steps, groups, largest), _LEAST_REMAINING)
    if len(lot_sizes) > 1 and groups["by_ratio"].any():
        steps["remaining_for_wafers"] = largest
        steps["remaining_per_wafer"] = _times_to_the_end(steps, groups, 2) - _times_to_the_end(steps, groups, 1)


def _times_to_the_end(steps: np.ndarray, groups: np.ndarray, wafers: float) -> np.ndarray:
    """From each step, the mean time that a lot of this size will spend in tools."""
    mean = steps["time"]["mean"]
    process = np.where(steps["per_wafer"], mean * wafers, mean)
    process += np.where(steps["wafer_interval"], (wafers - 1) * steps["interval"], 0)
    in_tool = process + groups["load"][steps["group"]] + groups["unload"][steps["group"]]
    return np.cumsum((steps["chance"] * in_tool)[::-1])[::-1]


def _read_process(step: np.void, row: Row, group: np.void, lot_sizes: set[float]) -> None:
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
        read_batch_sizes(step, row, lot_sizes)
    else:  # these must be blank
        row.choice("BATCHMN", "")
        row.choice("BATCHMX", "")


def _mark_group(group: np.void, row: Row, kind: int) -> None:
    """Record whether the step's group runs batches or single lots. It cannot do both."""
    if not group["tools"]:
        raise row.error(f"{row['STNFAM']} has no tools")
    if kind == RUNS_BATCHES and group["tools"] > MAX_FURNACES:
        raise row.error(f"{row['STNFAM']} has {group['tools']:,} furnaces in tool.txt; the most is {MAX_FURNACES}")
    if group["furnace"] not in (NO_STEP_YET, kind):
        raise row.error(f"{row['STNFAM']} has steps that are per_batch and others that are not, which is not supported")
    group["furnace"] = kind


def _read_setup(step: np.void, row: Row, setups: dict[str, int]) -> None:
    step["setup_always"] = row.choice("WHEN", "", "need", "always") == "always"
    step["setup"] = setups.setdefault(name_key(row["SETUP"]), len(setups)) if row["SETUP"] else NONE
    time = read_time(row, "SDIST", "STIME", "STUNITS", may_be_zero=True)
    step["setup_time"] = time.mean if row["STIME"] else np.nan
    step["setup_shape"] = time.shape
    if step["setup_time"] > 0 and not row["SETUP"]:
        raise row.error("STIME needs a SETUP")


def _read_rework(step: np.void, row: Row, positions: dict[str, int], first: int) -> None:
    """A share of the lots may go back to RWKSTEP."""
    row.choice("RWKTYPE", "", "lot")
    if not (row["RWKSTEP"] or row.number("REWORK", 0)):
        return
    position = positions.get(row.name("RWKSTEP"))
    if position is None or position > positions[row.name("STEP")]:
        raise row.error(f"RWKSTEP {row['RWKSTEP']} is not this or an earlier step")
    step["rework_step"] = first + position
    step["rework_chance"] = _share(row, "REWORK", 0)
    if step["rework_chance"] == 1:
        raise row.error("with REWORK 100, no lot would ever leave")


def _read_dedication(steps: np.ndarray, rows: list[Row], row: Row, positions: dict[str, int]) -> None:
    """With SVESTN, a lot must come back to the same tool for the step FORSTEP."""
    if row.choice("SVESTN", "", "no", "yes") == "yes":
        later = _later_step(row, "FORSTEP", positions)
        if not rows[later].means("STNFAM", row["STNFAM"]):
            raise row.error(f"FORSTEP {row['FORSTEP']} is on another group of tools")
        steps[positions[row.name("STEP")]]["writes_tool"] = _constraint_column(steps, later, "reads_tool")
    elif row["FORSTEP"]:
        raise row.error("FORSTEP needs SVESTN = yes")


def _read_queue_time_limit(steps: np.ndarray, row: Row, positions: dict[str, int]) -> None:
    """A lot must start the step STEP_CQT within CQT of ending this one."""
    if row["STEP_CQT"] or row["CQT"]:
        step = steps[positions[row.name("STEP")]]
        later = _later_step(row, "STEP_CQT", positions)
        step["writes_deadline"] = _constraint_column(steps, later, "reads_deadline")
        step["limit"] = row.minutes("CQT", "CQTUNITS")


def _later_step(row: Row, column: str, positions: dict[str, int]) -> int:
    """The position of the later step that a cell names."""
    position = positions.get(row.name(column))
    if position is None or position <= positions[row.name("STEP")]:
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
