"""Columns that give a value in some rows only, such as a weight or a deadline. The other rows get NaN.

They are read in the light of the table's column of times, which shows its decimal mark, date order and origin.
"""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.reading.date_spellings import EPOCH, elapsed_seconds, formatted_date, split_date, standard_date
from furnace_gym.envs.reading.dates import has_zone, order_in_format, order_shown, parse_dates
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_in
from furnace_gym.envs.reading.numbers import TOO_LARGE, decimal_shown, is_number, parse_numbers
from furnace_gym.envs.reading.tables import Table
from furnace_gym.envs.reading.times import TimeOptions, in_unit, is_blank
from furnace_gym.envs.reading.units import SECONDS_PER_DAY, seconds_in

_NO_VALUE = re.compile(r"[-\u2010-\u2015\u2212]* | \#?n[/.]?a\.? | <na> | nan | tbd | \?+ | \#error", re.VERBOSE)
_NEVER = re.compile(
    r"""
    \+?(inf|infinity|∞) | never
    | \d([.,]\d+)?e\+?(1[5-9]|[2-9]\d|\d{3})    # 1e30
    | 9{15,}([.,]\d*)?
    | 00+[-/.]00[-/.]00+ ([ t][0:.]+)? | 0{8}   # a database's empty date
    | (0001|1753|1899|9999)[-/.]\d\d?[-/.]\d\d? ([ t].*)?    # the ends of calendars, which may not be readable
    | \d\d?[-/.]\d\d?[-/.](0001|1753|1899|1900|9999) ([ t].*)?
    | 99991231\d*
    """,
    re.VERBOSE,
)
_ALL_NINES = re.compile(r"9{6,}([.,](0+|9+))?")
_DAY_DIGITS = re.compile(r"(?P<year>[1-9]\d{3})(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)")  # 20240331
_FAR = 20 * 365 * SECONDS_PER_DAY  # a deadline so far from all the times is a placeholder
_FAR_NINES = 10  # as is 999999, if it is this many times the last time
_MOST_PLACEHOLDERS = 5  # different ones; more suggest that the column counts from another origin
_LARGEST_AMOUNT = 1e12


class TimeAxis(NamedTuple):
    """A table's main column of times, as `read_times` read it."""

    column: str
    times: np.ndarray
    origin: dt.datetime | None
    unit: str
    options: TimeOptions


class _Filled(NamedTuple):
    """The cells of a column that give a value."""

    table: Table
    column: str
    rows: list[int]
    cells: list[object]

    def complain(self, index: int, message: str) -> InputError:
        return self.table.error(self.rows[index], f"{self.column}: {message}")

    def require(self, test: Callable[[object], bool], problem: str) -> None:
        """Refuse the first cell that fails the test."""
        for index, cell in enumerate(self.cells):
            if not test(cell):
                raise self.complain(index, f"{name_in(cell)[:60]!r} {problem}")

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """The cells' values in their rows, with NaN in the others."""
        column = np.full(len(self.table.lines), np.nan)
        column[self.rows] = values
        return column


def has_no_value(cell: object) -> bool:
    """Whether a cell is blank, or says so in a way such as N/A or a dash."""
    return is_blank(cell) or _NO_VALUE.fullmatch(name_in(cell).lower()) is not None


def has_no_deadline(cell: object) -> bool:
    """Likewise, or holds a placeholder such as `never` or 9999-12-31."""
    return has_no_value(cell) or _NEVER.fullmatch(name_in(cell).lower()) is not None or _is_huge(cell)


def _is_huge(cell: object) -> bool:
    return isinstance(cell, int | float) and cell >= TOO_LARGE


def _filled(table: Table, column: str, is_empty: Callable[[object], bool]) -> _Filled:
    cells = table.columns[column]
    rows = [row for row, cell in enumerate(cells) if not is_empty(cell)]
    return _Filled(table, column, rows, [cells[row] for row in rows])


def holds_no_amounts(table: Table, column: str) -> bool:
    """Whether a column has values, and none of them is a number."""
    cells = table.columns[column]
    return not any(map(is_number, cells)) and not all(map(has_no_value, cells))


def holds_no_deadlines(table: Table, column: str, axis: TimeAxis) -> bool:
    """Whether a column has values, and none of them is written as the table's times are."""
    cells = table.columns[column]
    return not any(map(_spelling_of(table, axis).fits, cells)) and not all(map(has_no_deadline, cells))


def read_amounts(table: Table, column: str, axis: TimeAxis) -> np.ndarray:
    """Read numbers that are not negative."""
    filled = _filled(table, column, has_no_value)
    filled.require(is_number, "is not a number; correct it, or leave the cell blank")
    amounts = _numbers(filled, axis)
    is_wrong = ~((amounts >= 0) & (amounts <= _LARGEST_AMOUNT))
    if is_wrong.any():
        index = int(is_wrong.argmax())
        raise filled.complain(index, f"{name_in(filled.cells[index])!r} must lie from 0 to {_LARGEST_AMOUNT:g}")
    return filled.by_row(np.abs(amounts))  # -0 becomes 0


def read_deadlines(table: Table, column: str, axis: TimeAxis) -> np.ndarray:
    """Read times on the axis, which may lie before it or long after. A placeholder for "never" gives none.

    A date without a time of day is the midnight at which the day begins.
    """
    filled = _filled(table, column, has_no_deadline)
    if not filled.rows:
        return filled.by_row(np.zeros(0))
    spelling = _spelling_of(table, axis)
    filled.require(spelling.fits, f"is not {spelling.name}, as {axis.column} is; correct it, or leave the cell blank")
    deadlines = spelling.read(filled, axis)
    deadlines[_are_placeholders(filled, deadlines, axis)] = np.nan
    return filled.by_row(deadlines)


class _Spelling(NamedTuple):
    """A way of writing times."""

    name: str
    fits: Callable[[object], bool]
    read: Callable[[_Filled, TimeAxis], np.ndarray]


def _spelling_of(table: Table, axis: TimeAxis) -> _Spelling:
    if axis.origin is not None:
        return _Spelling("a date", partial(_is_date, time_format=axis.options.time_format), _from_dates)
    if is_number(_first_time(table, axis)):
        return _Spelling("a number", is_number, _from_numbers)
    return _Spelling("hours:minutes", lambda cell: elapsed_seconds(cell) is not None, _from_hours_and_minutes)


def _first_time(table: Table, axis: TimeAxis) -> object:
    return next(cell for cell in table.columns[axis.column] if not is_blank(cell))


def _numbers(filled: _Filled, axis: TimeAxis) -> np.ndarray:
    table = filled.table
    decimal = axis.options.decimal or decimal_shown(filled.cells) or decimal_shown(table.columns[axis.column])
    return parse_numbers(filled.cells, decimal, table.delimiter, filled.complain)


def _from_numbers(filled: _Filled, axis: TimeAxis) -> np.ndarray:
    return in_unit(_numbers(filled, axis), axis.options.log_unit, axis.unit)


def _from_hours_and_minutes(filled: _Filled, axis: TimeAxis) -> np.ndarray:
    return np.array([elapsed_seconds(cell) for cell in filled.cells], float) / seconds_in(axis.unit)


def _with_separators(cell: object) -> object:
    """2024-03-31 for 20240331. Any other cell stays as it is."""
    digits = _DAY_DIGITS.fullmatch(name_in(cell))
    return "{year}-{month}-{day}".format_map(digits.groupdict()) if digits else cell


def _is_date(cell: object, time_format: str | None) -> bool:
    if isinstance(cell, dt.date) or (time_format and _has_format(cell, time_format)):
        return True
    try:
        return bool(standard_date(cell) or split_date(_with_separators(cell)))
    except ValueError:
        return False


def _has_format(cell: object, time_format: str) -> bool:
    try:
        return bool(formatted_date(cell, time_format))
    except ValueError:
        return False


def _from_dates(filled: _Filled, axis: TimeAxis) -> np.ndarray:
    """The times' format need not be that of the deadlines, which often have no time of day."""
    assert axis.origin is not None
    options = axis.options
    time_format = options.time_format
    if time_format and not all(_has_format(cell, time_format) for cell in filled.cells):
        time_format = None
    cells = filled.cells if time_format else [_with_separators(cell) for cell in filled.cells]
    order = None if all(map(standard_date, cells)) else _date_order_of(filled.table, axis)
    stamps = parse_dates(cells, order, options.timezone, filled.complain, time_format)

    times_have_zone = has_zone(_first_time(filled.table, axis), options.time_format)
    if not options.timezone and has_zone(cells[0], time_format) != times_have_zone:
        problem = f"only one of {filled.column} and {axis.column} has a zone; give that of the other with --timezone"
        raise filled.complain(0, problem)
    origin = (axis.origin - EPOCH) // dt.timedelta(microseconds=1)
    return (stamps - origin) / (1e6 * seconds_in(axis.unit))


def _date_order_of(table: Table, axis: TimeAxis) -> str | None:
    """The order of day and month in the table's times, if the user or they themselves tell it."""
    options = axis.options
    if options.date_order:
        return options.date_order
    if options.time_format:
        return order_in_format(options.time_format)
    dates = table.columns.get(options.date_column or "date", ())
    return order_shown(table.columns[axis.column]) or order_shown(dates)


def _are_placeholders(filled: _Filled, deadlines: np.ndarray, axis: TimeAxis) -> np.ndarray:
    """Whether each deadline lies decades from all the times, or is a row of nines far beyond them."""
    first = np.nanmin(axis.times)
    last = np.nanmax(axis.times)
    is_placeholder = np.zeros(len(deadlines), bool)
    with suppress(InputError):  # the unit may be one of the user's own, and of unknown length
        far = _FAR / seconds_in(axis.unit)
        is_placeholder = (deadlines < first - far) | (deadlines > last + far)
    if len(np.unique(deadlines[is_placeholder])) > _MOST_PLACEHOLDERS:
        index = int(is_placeholder.argmax())
        problem = f"{name_in(filled.cells[index])!r} and many more lie decades from {axis.column}"
        raise filled.complain(index, f"{problem}; write both in one unit, and from one origin")
    for index in np.flatnonzero(deadlines > _FAR_NINES * last).tolist():
        if _ALL_NINES.fullmatch(name_in(filled.cells[index])):
            is_placeholder[index] = True
    return is_placeholder
