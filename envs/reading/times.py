"""Columns of a table as times on one axis, whether they hold numbers, dates or times of day."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from furnace_gym.envs.reading import time_checks
from furnace_gym.envs.reading.date_spellings import EPOCH, elapsed_seconds, is_compact_date
from furnace_gym.envs.reading.dates import parse_dates
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_in, name_key
from furnace_gym.envs.reading.numbers import Complain, is_number, parse_numbers
from furnace_gym.envs.reading.tables import Table
from furnace_gym.envs.reading.units import SECONDS_PER_DAY, seconds_in

_BLANK_WORDS = frozenset(["", "null", "\\n", "(null)", "none", "nat"])
_BLANK_SHORTER_THAN = 20  # characters
_SAMPLE = 100  # the first cells of a column, which show how it is written
_TIME_OF_DAY = re.compile(
    r"""
    \W*
    (上午|下午|午前|午後|오전|오후)? [ ]?    # East Asia's AM or PM
    \d\d?:\d\d [\d:.,]*                    # hours and minutes, and perhaps seconds
    [ ]? ([ap]\.?m\.?)?
    """,
    re.VERBOSE | re.IGNORECASE,
)
_DATE_HEADER = re.compile(r"date|datum|\bday\b|日期|日付")
_DAY_DIRECTIVE = re.compile("%[djxc]")  # those of `strptime` that give the day


class TimeOptions(Protocol):
    """How to read times. docs/your-data.md explains each."""

    @property
    def log_unit(self) -> str | None: ...
    @property
    def date_order(self) -> str | None: ...
    @property
    def decimal(self) -> str | None: ...
    @property
    def timezone(self) -> str | None: ...
    @property
    def time_format(self) -> str | None: ...
    @property
    def date_column(self) -> str | None: ...


class Times(NamedTuple):
    """Each column's times, with NaN for a blank. If they were dates, `origin` is the one at time 0."""

    columns: dict[str, np.ndarray]
    origin: dt.datetime | None


class _TimeCells(NamedTuple):
    """The filled cells of several columns of times, one column after another."""

    cells: list[object]
    in_first_column: int  # how many of them
    delimiter: str | None
    complain: Complain
    other_dates: Sequence[object]


def is_blank(cell: object) -> bool:
    """Whether a cell holds nothing, in any of the usual spellings."""
    return isinstance(cell, str) and len(cell) < _BLANK_SHORTER_THAN and cell.strip().lower() in _BLANK_WORDS


def read_times(
    table: Table,
    names: Sequence[str],
    unit: str,
    options: TimeOptions,
    may_be_blank: Sequence[str] = (),
    other_dates: Sequence[object] = (),
) -> Times:
    """Read the named columns as times in `unit`. Only those in `may_be_blank` may have blanks.

    They are read as one, so that they share a date order, a decimal mark and an origin: the first column's least date.
    If they leave the date order open, `other_dates` from the same table may show it.
    """
    row_count = len(table.lines)
    filled = np.empty((len(names), row_count), bool)
    cells: list[object] = []
    for i, name in enumerate(names):
        filled[i] = ~np.fromiter(map(is_blank, table.columns[name]), bool, row_count)
        if name not in may_be_blank and not filled[i].all():
            raise table.error(int(filled[i].argmin()), f"{name}: the cell is empty; fill it in, or delete the row")
        cells += _filled_cells(table, name, filled[i], options)
    if not filled[0].any():
        raise InputError(f"{table.path}: the column {names[0]} is empty")

    def complain(index: int, message: str) -> InputError:
        column, row = np.argwhere(filled)[index].tolist()
        return table.error(row, f"{names[column]}: {message}")

    time_cells = _TimeCells(cells, int(filled[0].sum()), table.delimiter, complain, other_dates)
    values, origin = _convert(time_cells, unit, options)
    time_checks.refuse_outliers(cells, values, unit, complain)
    times = np.full(filled.shape, np.nan)
    times[filled] = values
    return Times(dict(zip(names, times, strict=True)), origin)


def _filled_cells(table: Table, name: str, filled: np.ndarray, options: TimeOptions) -> Sequence[object]:
    """A column's filled cells. If they are times of day, each gets its date from the column of dates."""
    cells = list(compress(table.columns[name], filled.tolist()))
    if not cells:
        return cells
    date_column = options.date_column or "date"
    has_dates = date_column in table.columns
    are_times_of_day = all(map(is_time_of_day, cells[:_SAMPLE]))
    are_clock_digits = bool(options.date_column) and all(map(_could_be_clock_digits, cells[:_SAMPLE]))

    if has_dates and are_clock_digits:
        return _after_dates(table, date_column, filled, _clock_digits_as_text(cells, options))
    if has_dates and are_times_of_day:
        return _after_dates(table, date_column, filled, cells)
    if are_times_of_day:
        _refuse_if_dates_are_beside(table, name, cells)
    if options.date_column and not options.time_format and is_number(cells[0]) and not is_compact_date(cells[0]):
        raise table.error(0, f"{name}: {cells[0]!r} is no time of day to go with {date_column}")
    return cells


def is_time_of_day(cell: object) -> bool:
    """Whether a cell gives a time without a date."""
    return isinstance(cell, dt.time) or _TIME_OF_DAY.fullmatch(str(cell).strip()) is not None


def _could_be_clock_digits(cell: object) -> bool:
    """Whether a cell could be a time of day without colons, such as 61000 for 06:10:00."""
    text = name_in(cell)
    return text.isdigit() and len(text) <= len("HHMMSS")


def _clock_digits_as_text(cells: Sequence[object], options: TimeOptions) -> list[str]:
    """Give such times their leading zeros back, and colons unless the user's format says how they are written."""
    longest = max(len(name_in(cell)) for cell in cells)
    width = len("HHMMSS") if longest > len("HHMM") else len("HHMM")
    padded = [name_in(cell).zfill(width) for cell in cells]
    if options.time_format:
        return padded
    return [":".join(re.findall("..", digits)) for digits in padded]


def _after_dates(table: Table, date_column: str, filled: np.ndarray, times_of_day: Sequence[object]) -> list[str]:
    """Each time of day, written after its row's date."""
    dates = list(compress(table.columns[date_column], filled.tolist()))
    converted = sum(isinstance(date, dt.date) for date in dates)
    if 0 < converted < len(dates):
        raise table.error(0, f"{date_column}: a spreadsheet converted only some of the dates; read the original export")
    joined = []
    for date, time_of_day in zip(dates, times_of_day, strict=True):
        date_text = f"{date:%Y-%m-%d}" if isinstance(date, dt.date) else name_in(date)
        joined.append(f"{date_text} {time_of_day}")
    return joined


def _refuse_if_dates_are_beside(table: Table, name: str, times_of_day: Sequence[object]) -> None:
    """Times of day alone would put the whole log on one day, although another column seems to have its dates."""
    date_headers = [header for header in table.header if _DATE_HEADER.search(header) and header != name_key(name)]
    if not date_headers:
        return
    latest = max(elapsed_seconds(cell) or 0 for cell in times_of_day)
    if latest < SECONDS_PER_DAY:
        remedy = f"add --date-column {date_headers[0]!r} if it has their dates"
        raise table.error(0, f"{name} holds times of day alone; {remedy}")


def _convert(column: _TimeCells, unit: str, options: TimeOptions) -> tuple[np.ndarray, dt.datetime | None]:
    """The times in `unit`, and the date at time 0 if they were dates. The first cells show how all are written."""
    if options.time_format is None:
        first = column.cells[0]
        if is_number(first) and not all(map(is_compact_date, column.cells[:_SAMPLE])):
            return _from_numbers(column, unit, options), None
        if elapsed_seconds(first) is not None:
            return _from_hours_and_minutes(column, unit), None
    return _from_dates(column, unit, options)


def _from_numbers(column: _TimeCells, unit: str, options: TimeOptions) -> np.ndarray:
    numbers = parse_numbers(column.cells, options.decimal, column.delimiter, column.complain)
    if options.log_unit is None:
        time_checks.refuse_disguised_dates(column.cells, numbers, unit, column.complain)
    return in_unit(numbers, options.log_unit, unit)


def in_unit(numbers: np.ndarray, log_unit: str | None, unit: str) -> np.ndarray:
    """Times that are counted in `log_unit`, if one is given, as counts of `unit`."""
    if log_unit is None or log_unit == unit:
        return numbers
    return numbers * seconds_in(log_unit) / seconds_in(unit)


def _from_hours_and_minutes(column: _TimeCells, unit: str) -> np.ndarray:
    seconds = np.array([elapsed_seconds(cell) for cell in column.cells], float)  # None becomes NaN
    unreadable = np.isnan(seconds)
    if unreadable.any():
        i = int(unreadable.argmax())
        problem = f"{column.cells[i]!r} is not hours:minutes, as the first row's is"
        raise column.complain(i, f"{problem}; write all times one way")
    if seconds.max() < SECONDS_PER_DAY:
        time_checks.refuse_going_back(seconds[: column.in_first_column], column.complain)
    return seconds / seconds_in(unit)


def _from_dates(column: _TimeCells, unit: str, options: TimeOptions) -> tuple[np.ndarray, dt.datetime]:
    stamps = parse_dates(
        column.cells, options.date_order, options.timezone, column.complain, options.time_format, column.other_dates
    )
    time_checks.refuse_placeholder_years(column.cells, stamps, column.complain)
    first_column = stamps[: column.in_first_column]
    if options.time_format and not _DAY_DIRECTIVE.search(options.time_format):
        time_checks.refuse_going_back(first_column, column.complain)
    earliest = int(first_column.min())
    microseconds_in_unit = 1e6 * seconds_in(unit)
    times = (stamps - earliest) / microseconds_in_unit
    return times, EPOCH + dt.timedelta(microseconds=earliest)
