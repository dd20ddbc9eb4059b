"""Reading a lot history: the steps of each lot, with their tools, starts and ends."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.area.log_priorities import named_columns, priority_columns
from furnace_gym.envs.area.logs import codes_of, table_in
from furnace_gym.envs.history.events import EVENT_HEADERS, NO_ROW, STAMP_HEADERS, EventNames, pair_events
from furnace_gym.envs.history.step_priorities import PRIORITY_HEADER, Priorities, read_priorities
from furnace_gym.envs.history.step_times import DAY, StepTimes, has_times_of_day, read_step_times, to_utc
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import matches
from furnace_gym.envs.reading.sparse_columns import TimeAxis, has_no_value
from furnace_gym.envs.reading.tables import MissingColumnError, Table

ROW = np.dtype(
    [
        ("lot", "i4"),  # this and the next two are indices into a History's lists of names
        ("product", "i4"),
        ("tool", "i4"),
        ("time", "f8"),  # when the lot joined the queue; NaN if that is not known
        ("start", "f8"),
        ("end", "f8"),  # NaN for an upstream step that has none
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
    origin: dt.datetime | None  # time 0, if the times were dates; in UTC if they had a zone
    notes: list[str]  # on the reading, for the user
    priorities: Priorities | None = None
    timezone: str | None = None  # the floor's, if the user named it

    @property
    def furnace_steps(self) -> np.ndarray:
        """The indices of the rows on furnaces."""
        return np.flatnonzero(self.is_furnace[self.rows["tool"]])

    def end_of_previous_step(self, indices: np.ndarray) -> np.ndarray:
        """For the rows at `indices`, when the lot's step before ended; NaN for a lot's first row."""
        lots = self.rows["lot"]
        has_previous = (indices > 0) & (lots[indices - 1] == lots[indices])
        return np.where(has_previous, self.rows["end"][indices - 1], np.nan)

    def only(self, indices: np.ndarray) -> Self:
        """The history with some of its rows, given as indices or as a mask."""
        return replace(self, rows=self.rows[indices], priorities=self.priorities and self.priorities.of(indices))


class _Steps(NamedTuple):
    """Steps as they were read."""

    rows: np.ndarray
    table_rows: np.ndarray  # where each came from
    times: StepTimes


def read_history(
    path: Path,
    furnaces: Sequence[str],
    options: Arrivals,
    tool_column: str = "tool",
    end_column: str = "end",
    event_names: EventNames | None = None,
) -> History:
    """Read a history from a table with a row for each step, or with one for each track-in and track-out.

    Args:
        path: A CSV, TSV or Excel file.
        furnaces: Shell-style patterns for the names of the tools that are furnaces.
        options: The names of the other columns, and how to read the file.
        tool_column: The column that names each step's tool.
        end_column: The column that says when each step ended.
        event_names: How a table of events names them, if not in a usual way.
    """
    event_names = event_names or EventNames()
    name_columns = [options.lot_column or "lot", options.product_column, tool_column]
    start_column = options.start_column or "start"
    table, event_column = _read_table(path, name_columns, [start_column, end_column], options, event_names)
    notes = list(table.notes)

    rows = np.zeros(len(table.lines), ROW)
    rows["lot"], lots = codes_of(table.columns[name_columns[0]])
    rows["product"], products = codes_of(table.columns[options.product_column])
    rows["tool"], tools = codes_of(table.columns[tool_column])
    is_furnace = np.array([matches(tool, furnaces) for tool in tools])
    if not is_furnace.any():
        raise InputError(f"{path}: no tool fits {' or '.join(furnaces)}; {suggest(furnaces[0], sorted(tools))}")

    if event_column:
        has_tool = ~_is_empty(rows["tool"], tools)
        steps = _steps_from_events(table, rows, has_tool, event_column, event_names, options, notes)
    else:
        steps = _steps_from_rows(table, rows, start_column, end_column, options, notes)
    origin = _check_times(table, steps, notes)

    first_column, first_times = next(iter(steps.times.columns.items()))
    axis = TimeAxis(first_column, first_times, origin, "min", options)
    priorities = read_priorities(table, priority_columns(options, name_columns), axis, options, notes)
    priorities = priorities and priorities.of(steps.table_rows)
    history = History(steps.rows, lots, products, tools, is_furnace, origin, notes, priorities, options.timezone)
    _check_names(table, name_columns, history, steps.table_rows)
    return history.only(_usable_in_order(table, history, steps.table_rows))


def _read_table(
    path: Path, name_columns: list[str], time_columns: list[str], options: Arrivals, event_names: EventNames
) -> tuple[Table, str | None]:
    """The table, and the header of its events if it has those. A column that the user has named is required."""
    required = [*name_columns, *named_columns(options)]
    if options.date_column:
        required.append(options.date_column)
    if options.time_column and options.time_column != "time":
        required.append(options.time_column)
    optional = [options.time_column, "date", PRIORITY_HEADER]
    optional += [header for header in priority_columns(options, name_columns) if header]

    def read(more_required: Sequence[str], more_optional: Sequence[str] = ()) -> Table:
        table = table_in(path, [*required, *more_required], [*optional, *more_optional], options)
        if not table.lines:
            raise InputError(f"{path}: there are no rows under the header")
        return table

    try:
        if event_names.column:
            return read([event_names.column], STAMP_HEADERS), event_names.column
        return read(time_columns), None
    except MissingColumnError as error:
        event_column = next((header for header in EVENT_HEADERS if header in error.header), None)
        if event_names.column or event_column is None or not set(error.missing) <= set(time_columns):
            remedy = "Name other columns with --lot-column, --start-column, --event-column and the like"
            raise InputError(f"{error} {remedy}") from None
        return read([event_column], STAMP_HEADERS), event_column


def _steps_from_rows(
    table: Table, rows: np.ndarray, start_column: str, end_column: str, options: Arrivals, notes: list[str]
) -> _Steps:
    columns = [start_column, end_column]
    if options.time_column in table.columns:
        columns.append(options.time_column)
    times = read_step_times(table, columns, options)
    rows["time"] = times.columns.get(options.time_column, np.nan)
    rows["start"] = times.columns[start_column]
    rows["end"] = times.columns[end_column]
    if times.origin is None:
        rows["end"][(rows["end"] <= 0) & (rows["start"] > 0)] = np.nan  # 0 and -1 are marks too

    if has_times_of_day(table, end_column, options):
        ends_next_day = rows["end"] < rows["start"]
        rows["end"][ends_next_day] += DAY
        notes.append(f"The date is that of the start. Steps that end on the next day: {ends_next_day.sum():,}.")
    if options.time_column in columns and has_times_of_day(table, options.time_column, options):
        rows["time"][rows["time"] > rows["start"]] -= DAY
    return _Steps(rows, np.arange(len(rows)), times)


def _steps_from_events(
    table: Table,
    events: np.ndarray,
    has_tool: np.ndarray,
    column: str,
    names: EventNames,
    options: Arrivals,
    notes: list[str],
) -> _Steps:
    stamp_column = next((name for name in (options.time_column, *STAMP_HEADERS, "date") if name in table.columns), None)
    if stamp_column is None:
        raise InputError(f"{table.path}: which column says when each event was? Name it with --time-column")
    times = read_step_times(table, [stamp_column], options)
    events["start"] = times.columns[stamp_column]
    pairs = pair_events(table, column, names, events, has_tool, notes)
    table_rows = np.where(pairs.start == NO_ROW, pairs.end, pairs.start)
    rows = events[table_rows]
    for moment, event_rows in pairs._asdict().items():
        rows[moment] = np.where(event_rows == NO_ROW, np.nan, events["start"][event_rows])
    return _Steps(rows, table_rows, times)


def _check_times(table: Table, steps: _Steps, notes: list[str]) -> dt.datetime | None:
    """Bring clock times to UTC, and refuse times that cannot be. Return the origin."""
    origin = steps.times.origin
    zone = steps.times.clock_zone
    if origin and zone:
        origin, is_skipped = to_utc(steps.rows, origin, zone, notes)
        problem = f"the clocks in {zone.key} skip one of this step's times; correct it, or the --timezone"
        _refuse(table, steps.table_rows[is_skipped], problem)
    ends_early = steps.rows["end"] < steps.rows["start"]
    problem = "the step ends before it starts; if clocks changed then, add --timezone"
    _refuse(table, steps.table_rows[ends_early], problem)
    return origin


def _check_names(table: Table, name_columns: list[str], history: History, table_rows: np.ndarray) -> None:
    """A step needs a lot, and on a furnace a recipe. A row without a lot that is part of no batch may be a setup."""
    lot_column, product_column, _ = name_columns
    rows = history.rows
    on_furnace = history.is_furnace[rows["tool"]]
    has_no_lot = _is_empty(rows["lot"], history.lots)
    has_no_product = _is_empty(rows["product"], history.products)
    needs_lot = has_no_lot & ~on_furnace & ~has_no_product
    if (has_no_lot & on_furnace).any():
        runs = rows["tool"] + 1j * rows["start"]  # as the two parts of a complex number, they compare as one value
        needs_lot |= has_no_lot & np.isin(runs, runs[~has_no_lot & on_furnace])
    remedy = "the cell is empty; fill it in, or delete the row"
    _refuse(table, table_rows[needs_lot], f"{lot_column}: {remedy}")
    _refuse(table, table_rows[has_no_product & on_furnace & ~has_no_lot], f"{product_column}: {remedy}")


def _is_empty(codes: np.ndarray, names: list[str]) -> np.ndarray:
    """Whether the name that each code stands for is empty."""
    return np.array([not name for name in names])[codes]


def is_nameless(codes: np.ndarray, names: list[str]) -> np.ndarray:
    """Likewise, or is a mark such as N/A."""
    return np.array([has_no_value(name) for name in names])[codes]


def _refuse(table: Table, wrong_rows: np.ndarray, problem: str) -> None:
    if len(wrong_rows):
        raise table.error(int(wrong_rows.min()), problem)


def _usable_in_order(table: Table, history: History, table_rows: np.ndarray) -> np.ndarray:
    """The indices of the rows to keep, lot by lot in order of start. The others are counted in the notes.

    An upstream step matters for its end, so one without a start is given no length.
    """
    rows = history.rows
    upstream = ~history.is_furnace[rows["tool"]]
    np.copyto(rows["start"], rows["end"], where=upstream & np.isnan(rows["start"]))
    is_unusable = np.isnan(rows["start"]) | (np.isnan(rows["end"]) & ~upstream)
    if is_unusable.any():
        first_line = table.lines[int(table_rows[is_unusable].min())]
        history.notes.append(
            f"Rows left out for want of a start or an end: {is_unusable.sum():,}, from line {first_line}. "
            f"Of those, {(is_unusable & ~upstream).sum():,} are furnace visits."
        )

    order = np.lexsort((rows["tool"], rows["end"], rows["start"], rows["lot"]))
    order = order[~is_unusable[order]]
    is_repeat = np.ones(len(order), bool)
    is_repeat[:1] = False
    for key in ("lot", "tool", "start"):
        is_repeat[1:] &= np.diff(rows[key][order]) == 0
    if is_repeat.any():
        history.notes.append(f"Rows left out for repeating a lot, tool and start: {is_repeat.sum():,}.")
    return order[~is_repeat]
