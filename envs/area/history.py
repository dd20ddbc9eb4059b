"""Reading a lot history: a row for each step of each lot, with its tool, start and end."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.area.logs import codes_of, table_in
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import matches
from furnace_gym.envs.reading.tables import MissingColumnError
from furnace_gym.envs.reading.times import read_times

ROW = np.dtype([("lot", "i4"), ("product", "i4"), ("tool", "i4"), ("time", "f8"), ("start", "f8"), ("end", "f8")])


@dataclass(frozen=True)
class History:
    """Rows lot by lot, in order of start. Times are minutes; a `time` of joining the queue that is not known is NaN."""

    rows: np.ndarray
    lots: list[str]
    products: list[str]
    tools: list[str]
    is_furnace: np.ndarray  # by tool
    origin: dt.datetime | None
    notes: list[str]


def read_history(
    path: Path, furnaces: Sequence[str], options: Arrivals, tool_column: str = "tool", end_column: str = "end"
) -> History:
    """`furnaces` are shell-style patterns for their names. The columns and how to read them are those of `options`."""
    names = {"lot": options.lot_column or "lot", "product": options.product_column, "tool": tool_column}
    start, time = options.start_column or "start", options.time_column
    required = [*names.values(), start, end_column, *filter(None, [options.date_column, time * (time != "time")])]
    try:
        table = table_in(path, required, [time, "date"], options)
    except MissingColumnError as error:
        raise InputError(f"{error} Name other columns with --lot-column, --start-column and the like") from None
    if not table.lines:
        raise InputError(f"{path}: there are no rows under the header")
    rows, spelled, notes = np.zeros(len(table.lines), ROW), {}, list(table.notes)
    for key, column in names.items():
        rows[key], spelled[key] = codes_of(table.columns[column])
    is_furnace = np.array([matches(tool, furnaces) for tool in spelled["tool"]])
    if not is_furnace.any():
        raise InputError(
            f"{path}: no tool fits {' or '.join(furnaces)}; {suggest(furnaces[0], sorted(spelled['tool']))}"
        )
    for key in ("lot", "product"):
        blank = np.array([not name for name in spelled[key]])[rows[key]] & (is_furnace[rows["tool"]] | (key == "lot"))
        for bad in np.flatnonzero(blank):
            raise table.error(int(bad), f"{names[key]}: the cell is empty; fill it in, or delete the row")
    columns = [start, end_column, *[time] * (time in table.columns)]
    times, origin = read_times(table, columns, "min", options, may_be_blank=columns)
    rows["start"], rows["end"], rows["time"] = times[start], times[end_column], times.get(time, np.nan)
    for bad in np.flatnonzero(rows["end"] < rows["start"]):
        raise table.error(int(bad), "the step ends before it starts; if clocks changed then, add --timezone")
    if unfinished := int((finished := ~np.isnan(rows["start"] + rows["end"])).size - finished.sum()):
        notes.append(
            f"Rows left out for want of a start or an end: {unfinished:,}, from line {table.lines[finished.argmin()]}."
        )
    rows = rows[finished]
    rows = rows[np.lexsort((rows["tool"], rows["end"], rows["start"], rows["lot"]))]
    twice = np.zeros(len(rows), bool)
    twice[1:] = rows[["lot", "tool", "start"]][1:] == rows[["lot", "tool", "start"]][:-1]
    if twice.any():
        notes.append(f"Rows left out for repeating a lot, tool and start: {twice.sum():,}.")
    return History(rows[~twice], spelled["lot"], spelled["product"], spelled["tool"], is_furnace, origin, notes)
