"""Columns of a table as times on one axis, whether they hold numbers, dates or clock times."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple, Protocol

import numpy as np

from furnace_gym.envs.reading.dates import elapsed_seconds, is_compact_date, parse_dates
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_in, name_key
from furnace_gym.envs.reading.numbers import Complain, is_number, parse_numbers
from furnace_gym.envs.reading.tables import Table
from furnace_gym.envs.reading.units import seconds_in

# Dates that were saved as numbers: their unit, their range, and what they are called.
_DATE_NUMBERS = (
    ("day", 36_526, 60_000, "a spreadsheet's day numbers"),
    ("s", 9e8, 3e9, "Unix times"),
    ("ms", 9e11, 3e12, "Unix times"),
)
_DAY, _CLOCK = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])", r"([01]\d|2[0-3])[0-5]\d"
_DATE_DIGITS = {
    "%Y%m%d": rf"(19|20)\d\d{_DAY}",
    "%Y%m%d%H": rf"(19|20)\d\d{_DAY}([01]\d|2[0-3])",
    "%y%m%d%H%M%S": rf"\d\d{_DAY}{_CLOCK}[0-5]\d",
    "%y%m%d%H%M": rf"[0-3]\d{_DAY}{_CLOCK}",
    "%y%m%d": rf"[1-3]\d{_DAY}",
    "%d%m%Y": r"(0?[1-9]|[12]\d|3[01])(0[1-9]|1[0-2])20\d\d",
    "%m%d%Y": r"(0?[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])20\d\d",
}
_CLOCK_ONLY = re.compile(r"\W*(上午|下午|午前|午後|오전|오후)? ?\d\d?:\d\d[\d:.,]* ?([ap]\.?m\.?)?", re.IGNORECASE)
_ROUNDED = re.compile(r"\d([.,]\d{1,5})?e\+?(0?[7-9]|1\d)", re.IGNORECASE)
_PLACEHOLDER_YEARS = (1971, 2099)  # no real lot is dated before the first, or in the second or later
_FAR = 20  # times the span of the rest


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


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing, in any of the usual spellings."""
    return (
        isinstance(cell, str)
        and len(cell) < 20
        and cell.strip().lower() in ("", "null", "\\n", "(null)", "none", "nat")
    )


def read_times(
    table: Table, names: Sequence[str], unit: str, options: TimeOptions, may_be_blank: Sequence[str] = ()
) -> Times:
    """Read the columns as one, so that they share a date order, a decimal mark and an origin: the first one's least."""
    count, cells, filled = len(table.lines), list[Any](), []
    for name in names:
        filled.append(np.fromiter((not is_blank(cell) for cell in table.columns[name]), bool, count))
        if name not in may_be_blank and not filled[-1].all():
            raise table.error(int(filled[-1].argmin()), f"{name}: the cell is empty; fill it in, or delete the row")
        cells += _with_dates(table, name, filled[-1], options)
    present = np.concatenate(filled)

    def complain(index: int, message: str) -> InputError:
        column, row = divmod(int(np.flatnonzero(present)[index]), count)
        return table.error(row, f"{names[column]}: {message}")

    if not filled[0].any():
        raise InputError(f"{table.path}: the column {names[0]} is empty")
    values, origin = _convert(cells, int(filled[0].sum()), table.delimiter, unit, options, complain)
    _refuse_outliers(values, cells, unit, complain)
    spread = np.full(len(present), np.nan)
    spread[present] = values
    return Times(dict(zip(names, spread.reshape(len(names), count), strict=True)), origin)


def _with_dates(table: Table, name: str, filled: np.ndarray, options: TimeOptions) -> list[Any]:
    """A column's cells; if they are clock times, with the dates of another column before them."""
    cells, date = [*compress(table.columns[name], filled.tolist())], options.date_column or "date"
    clocks = bool(cells) and all(
        isinstance(cell, dt.time) or _CLOCK_ONLY.fullmatch(str(cell).strip()) for cell in cells[:100]
    )
    digits = bool(options.date_column and cells) and all(
        name_in(cell).isdigit() and len(name_in(cell)) <= 6 for cell in cells[:100]
    )
    if not (clocks or digits) or date not in table.columns:
        others = [
            each for each in table.header if re.search(r"date|datum|\bday\b|日期|日付", each) and each != name_key(name)
        ]
        if clocks and others and max(elapsed_seconds(cell) or 0 for cell in cells) < 86_400:
            raise table.error(
                0, f"{name} holds times of day alone; add --date-column {others[0]!r} if it has their dates"
            )
        if (
            options.date_column
            and cells
            and not (options.time_format or is_compact_date(cells[0]))
            and is_number(cells[0])
        ):
            raise table.error(0, f"{name}: {cells[0]!r} is no time of day to go with {date}")
        return cells
    if digits:
        width = 6 if max(len(name_in(cell)) for cell in cells) > 4 else 4
        cells = [name_in(cell).zfill(width) for cell in cells]
        cells = cells if options.time_format else [":".join(re.findall("..", cell)) for cell in cells]
    days = [*compress(table.columns[date], filled.tolist())]
    kinds = {isinstance(day, dt.date) for day in days}
    if len(kinds) > 1:
        raise table.error(0, f"{date}: a spreadsheet converted only some of the dates; read the original export")
    return [
        f"{f'{day:%Y-%m-%d}' if isinstance(day, dt.date) else name_in(day)} {cell}"
        for day, cell in zip(days, cells, strict=True)
    ]


def _convert(
    cells: list[Any], count: int, delimiter: str | None, unit: str, options: TimeOptions, complain: Complain
) -> tuple[np.ndarray, dt.datetime | None]:
    """The first `count` cells are those of the first column."""
    if options.time_format is None:
        if is_number(cells[0]) and not all(map(is_compact_date, cells[:100])):
            numbers = parse_numbers(cells, options.decimal, delimiter, complain)
            if options.log_unit is None:
                _refuse_disguised_dates(cells, numbers, unit, complain)
                return numbers, None
            return numbers if options.log_unit == unit else numbers * seconds_in(options.log_unit) / seconds_in(
                unit
            ), None
        if elapsed_seconds(cells[0]) is not None:
            seconds = np.array([elapsed_seconds(cell) for cell in cells], float)
            for bad in np.flatnonzero(np.isnan(seconds)):
                raise complain(
                    int(bad), f"{cells[bad]!r} is not hours:minutes, as the first row's is; write all times one way"
                )
            if seconds.max() < 86_400:
                _refuse_going_back(seconds[:count], complain)
            return seconds / seconds_in(unit), None
    stamps = parse_dates(cells, options.date_order, options.timezone, complain, options.time_format)
    years = stamps.astype("M8[us]").astype("M8[Y]").astype(int) + 1970
    odd = (years < _PLACEHOLDER_YEARS[0]) | (years >= _PLACEHOLDER_YEARS[1])
    runs_on = np.diff(np.unique(years)).max(initial=0) == 1  # a long made-up log may pass through such years
    if odd.any() and (not odd.all() or years.max() > 9000) and not runs_on:
        raise complain(
            int(odd.argmax()), f"{str(cells[odd.argmax()])!r} looks like a placeholder; correct or delete the row"
        )
    if options.time_format and not re.search("%[djxc]", options.time_format):
        _refuse_going_back(stamps[:count], complain)
    first = int(stamps[:count].min())
    return (stamps - first) / (1e6 * seconds_in(unit)), dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=first)


def _refuse_going_back(clock: np.ndarray, complain: Complain) -> None:
    for bad in np.flatnonzero(np.diff(clock) < 0):
        raise complain(int(bad) + 1, "a time of day goes back, which may mean the next day; add the dates")


def _refuse_disguised_dates(cells: list[Any], numbers: np.ndarray, unit: str, complain: Complain) -> None:
    """Numbers that are more likely dates or clock times than counts of `unit`."""
    texts, otherwise = [name_in(cell) for cell in cells[:: len(cells) // 2000 + 1]], f"or --log-unit {unit} if not"
    if all(map(_ROUNDED.fullmatch, texts)) or (numbers.min() > 1e11 and not (numbers % 1e6).any()):
        raise complain(
            0,
            f"{texts[0]} looks like a timestamp that a spreadsheet rounded; read the original export",
        )
    for theirs, low, high, name in _DATE_NUMBERS:
        if (
            theirs != unit
            and low < np.median(numbers) < high
            and np.ptp(np.quantile(numbers, [0.05, 0.95])) < 0.1 * np.median(numbers)
        ):
            raise complain(0, f"these look like {name}; add --log-unit {theirs} if so, {otherwise}, or --time-format")
    for time_format, pattern in _DATE_DIGITS.items():
        if all(re.fullmatch(pattern, text) for text in texts):
            raise complain(0, f"these look like dates; add --time-format {time_format} if so, {otherwise}")
    for time_format, width in (("%H%M", 4), ("%H%M%S", 6)):
        fits = all(
            text.isdigit() and re.fullmatch(_CLOCK + r"[0-5]\d" * (width > 4), text.zfill(width)) for text in texts
        )
        padded = {len(text) for text in texts} == {width} and any(text[0] == "0" for text in texts)
        # By chance, a number's last two digits are below 60 three times in five.
        telling = (
            len(set(numbers[:2000] % 100)) >= 6 and len(set(numbers[:2000] // 100)) >= 8
            if width == 4
            else numbers.min() >= 10_000
        )
        if fits and (padded or telling):
            raise complain(
                0,
                f"these look like times of day; add --date-column, or --time-format {time_format}, if so, {otherwise}",
            )


def _refuse_outliers(values: np.ndarray, cells: list[Any], unit: str, complain: Complain) -> None:
    """A few times that lie a year and more away from all the others are placeholders or slips."""
    try:
        year = 360 * 86_400 / seconds_in(unit)
    except InputError:
        return
    if len(values) < 3 or np.ptp(values) < year:
        return
    ordered = np.sort(values)
    cuts = [0, *(np.flatnonzero(np.diff(ordered) >= year) + 1), len(ordered)]
    first, stop = max(pairwise(cuts), key=lambda part: part[1] - part[0])
    low, high = ordered[first], ordered[stop - 1]
    reach = max(year, _FAR * (high - low) * (stop - first < 20), high - low)
    far = (values <= low - reach) | (values >= high + reach)
    if stop - first > len(values) / 2 and far.any():
        raise complain(
            int(far.argmax()),
            f"{str(cells[far.argmax()])!r} lies far from the rest, like a placeholder; correct or delete the row",
        )
