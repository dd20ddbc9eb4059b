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
from furnace_gym.envs.reading.tables import MissingColumnError, Table
from furnace_gym.envs.reading.times import read_times

ROW = np.dtype(
    [
        ("lot", "i4"),  # this and the next two are indices into a History's lists of names
        ("product", "i4"),
        ("tool", "i4"),
        ("time", "f8"),  # when the lot joined the queue; NaN if that is not known
        ("start", "f8"),
        ("end", "f8"),
    ]
)


@dataclass(frozen=True)
class History:
    """The steps that lots took. Times are minutes."""

    rows: np.ndarray  # ROW records, lot by lot, in order of start
    lots: list[str]
    products: list[str]
    tools: list[str]
    is_furnace: np.ndarray  # by tool
    origin: dt.datetime | None  # time 0, if the times were dates
    notes: list[str]  # on the reading, for the user

    def end_of_previous_step(self, indices: np.ndarray) -> np.ndarray:
        """For the rows at `indices`, when the lot's step before ended; NaN for a lot's first row."""
        lots = self.rows["lot"]
        has_previous = (indices > 0) & (lots[indices - 1] == lots[indices])
        return np.where(has_previous, self.rows["end"][indices - 1], np.nan)


def read_history(
    path: Path, furnaces: Sequence[str], options: Arrivals, tool_column: str = "tool", end_column: str = "end"
) -> History:
    """Read a history from a table.

    Args:
        path: A CSV, TSV or Excel file.
        furnaces: Shell-style patterns for the names of the tools that are furnaces.
        options: The names of the other columns, and how to read the file.
        tool_column: The column that names each step's tool.
        end_column: The column that says when each step ended.
    """
    lot_column = options.lot_column or "lot"
    start_column = options.start_column or "start"
    table = _read_steps(path, [lot_column, options.product_column, tool_column, start_column, end_column], options)

    rows = np.zeros(len(table.lines), ROW)
    rows["lot"], lots = codes_of(table.columns[lot_column])
    rows["product"], products = codes_of(table.columns[options.product_column])
    rows["tool"], tools = codes_of(table.columns[tool_column])
    is_furnace = np.array([matches(tool, furnaces) for tool in tools])
    if not is_furnace.any():
        raise InputError(f"{path}: no tool fits {' or '.join(furnaces)}; {suggest(furnaces[0], sorted(tools))}")
    _refuse_empty(table, lot_column, _is_empty(rows["lot"], lots))
    _refuse_empty(table, options.product_column, _is_empty(rows["product"], products) & is_furnace[rows["tool"]])

    time_columns = [start_column, end_column]
    if options.time_column in table.columns:
        time_columns.append(options.time_column)
    times, origin = read_times(table, time_columns, "min", options, may_be_blank=time_columns)
    rows["time"] = times.get(options.time_column, np.nan)
    rows["start"] = times[start_column]
    rows["end"] = times[end_column]
    ends_early = rows["end"] < rows["start"]
    if ends_early.any():
        problem = "the step ends before it starts; if clocks changed then, add --timezone"
        raise table.error(int(ends_early.argmax()), problem)

    notes = list(table.notes)
    rows = _without_unfinished(rows, table, notes)
    rows = rows[np.lexsort((rows["tool"], rows["end"], rows["start"], rows["lot"]))]
    rows = _without_repeats(rows, notes)
    return History(rows, lots, products, tools, is_furnace, origin, notes)


def _read_steps(path: Path, columns: list[str], options: Arrivals) -> Table:
    """The table with these columns. Those of dates and of queue-in times are required only if the user named them."""
    required = list(columns)
    if options.date_column:
        required.append(options.date_column)
    if options.time_column and options.time_column != "time":
        required.append(options.time_column)
    try:
        table = table_in(path, required, [options.time_column, "date"], options)
    except MissingColumnError as error:
        raise InputError(f"{error} Name other columns with --lot-column, --start-column and the like") from None
    if not table.lines:
        raise InputError(f"{path}: there are no rows under the header")
    return table


def _is_empty(codes: np.ndarray, names: list[str]) -> np.ndarray:
    """Whether the name that each code stands for is empty."""
    return np.array([not name for name in names])[codes]


def _refuse_empty(table: Table, column: str, is_empty: np.ndarray) -> None:
    if is_empty.any():
        raise table.error(int(is_empty.argmax()), f"{column}: the cell is empty; fill it in, or delete the row")


def _without_unfinished(rows: np.ndarray, table: Table, notes: list[str]) -> np.ndarray:
    """Leave out the rows that lack a start or an end, and add a note if there are any."""
    unfinished = np.isnan(rows["start"]) | np.isnan(rows["end"])
    if unfinished.any():
        first_line = table.lines[int(unfinished.argmax())]
        notes.append(f"Rows left out for want of a start or an end: {unfinished.sum():,}, from line {first_line}.")
    return rows[~unfinished]


def _without_repeats(rows: np.ndarray, notes: list[str]) -> np.ndarray:
    """Leave out the sorted rows that give the step above them again, and add a note if there are any."""
    steps = rows[["lot", "tool", "start"]]
    is_repeat = np.zeros(len(rows), bool)
    is_repeat[1:] = steps[1:] == steps[:-1]
    if is_repeat.any():
        notes.append(f"Rows left out for repeating a lot, tool and start: {is_repeat.sum():,}.")
    return rows[~is_repeat]
