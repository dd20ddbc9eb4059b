"""Columns of dates and times in the usual spellings. What could mean two things is refused, never guessed."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from furnace_gym.envs.reading.date_spellings import (
    EPOCH,
    DateParts,
    formatted_date,
    join_date,
    needs_order,
    split_date,
    standard_date,
)
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.numbers import Complain
from furnace_gym.envs.reading.units import SECONDS_PER_DAY

_UTC_EPOCH = EPOCH.replace(tzinfo=dt.UTC)
_MICROSECOND = dt.timedelta(microseconds=1)
_DAY = SECONDS_PER_DAY * 10**6  # microseconds
_SAMPLE = 200  # cells that are read again to see whether the year could be first
_HALF_CONVERTED = (
    "{!r} is text, and other cells are dates: a spreadsheet converted only some of them, and may have swapped their "
    "day and month; read the original export, or import it with the right date order"
)


def parse_dates(
    cells: Sequence[object],
    order: str | None,
    timezone: str | None,
    complain: Complain,
    time_format: str | None = None,
    other_dates: Sequence[object] = (),
) -> np.ndarray:
    """Microseconds since 1970. Times without a zone are in `timezone`, or else taken as they stand.

    `order` is "dmy", "mdy" or "ymd"; without it, the dates must show it, or else the `other_dates`. `time_format` is
    as for `strptime`.
    """
    stamps = _microseconds(cells, order, timezone, complain, time_format, other_dates)
    if order is None and time_format is None:
        _refuse_if_year_could_be_first(cells, stamps, complain)
    return stamps


def _microseconds(
    cells: Sequence[object],
    order: str | None,
    timezone: str | None,
    complain: Complain,
    time_format: str | None,
    other_dates: Sequence[object] = (),
) -> np.ndarray:
    zone = zone_named(timezone)
    other_spellings = _OrderedDates(cells, order, complain, other_dates)
    microseconds = np.empty(len(cells), np.int64)
    first_has_zone = False
    for i, cell in enumerate(cells):
        try:
            if time_format is None or isinstance(cell, dt.date):
                stamp = standard_date(cell) or other_spellings.read(i)
            else:
                stamp = formatted_date(cell, time_format)
            if zone and stamp.tzinfo is None:
                stamp = _in_zone(stamp, zone)
        except InputError:
            raise
        except (ValueError, OverflowError, re.error) as error:
            raise complain(i, f"cannot read {str(cell)[:60]!r} as a time: {error}") from None

        is_zoned = stamp.tzinfo is not None
        if i == 0:
            first_has_zone = is_zoned
        elif is_zoned != first_has_zone:
            raise complain(i, "some times have a zone and some have none; give the zone of the latter with --timezone")
        epoch = _UTC_EPOCH if is_zoned else EPOCH
        microseconds[i] = (stamp - epoch) // _MICROSECOND
    return microseconds


def has_zone(cell: object, time_format: str | None = None) -> bool:
    """Whether a cell is a time that gives its zone."""
    try:
        if time_format and not isinstance(cell, dt.date):
            return formatted_date(cell, time_format).tzinfo is not None
        stamp = standard_date(cell)
        if stamp is not None:
            return stamp.tzinfo is not None
        parts = split_date(cell)
    except ValueError:
        return False
    return bool(parts["zone"] or parts["sign"])


def zone_named(timezone: str | None) -> ZoneInfo | None:
    """The zone with a name such as Europe/Berlin, or None for no name."""
    if not timezone:
        return None
    try:
        return ZoneInfo(timezone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {timezone!r}; use a name such as Europe/Berlin or UTC") from None


def _in_zone(stamp: dt.datetime, zone: ZoneInfo) -> dt.datetime:
    """Give a time its zone. One that the clocks there skip or repeat is refused."""
    stamp = stamp.replace(tzinfo=zone)
    if stamp.utcoffset() != stamp.replace(fold=1).utcoffset():
        raise ValueError(f"clocks change then in {zone.key}; add the UTC offset to this time")
    return stamp


class _OrderedDates:
    """Reads a column's cells with one order of day and month, which it works out when a cell first needs it."""

    def __init__(
        self, cells: Sequence[object], order: str | None, complain: Complain, other_dates: Sequence[object]
    ) -> None:
        self._cells = cells
        self._other_dates = other_dates
        self._order = order
        self._complain = complain
        cell_types = set(map(type, cells))
        self._some_are_converted = any(issubclass(cell_type, dt.date) for cell_type in cell_types)

    def read(self, i: int) -> dt.datetime:
        parts = split_date(self._cells[i])
        if self._some_are_converted and needs_order(parts):
            raise self._complain(i, _HALF_CONVERTED.format(self._cells[i]))
        if self._order is None and needs_order(parts):
            self._order = _date_order(self._cells, self._other_dates, self._complain)
        return join_date(parts, self._order)


def _date_order(cells: Sequence[object], other_dates: Sequence[object], complain: Complain) -> str:
    """Day or month first, as the dates show it. Dates with dots are otherwise day first."""
    order = order_shown(cells)
    if order is not None:
        return order
    for i, parts in _needing_order(cells):
        if int(parts["left"]) != int(parts["middle"]) and parts["separator"] != ".":
            written_alike = [other_dates[k] for k, other in _needing_order(other_dates) if other["separator"] != "."]
            order = order_shown(written_alike)
            if order is None:
                raise complain(i, f"{cells[i]!r} could be day or month first; add --date-order dmy, mdy or ymd")
            return order
    return "dmy"


def order_shown(cells: Sequence[object]) -> str | None:
    """Day or month first, from the first date that can only be one; or None."""
    for _, parts in _needing_order(cells):
        if int(parts["left"]) > 12:
            return "dmy"
        if int(parts["middle"]) > 12:
            return "mdy"
    return None


def _needing_order(cells: Sequence[object]) -> Iterator[tuple[int, DateParts]]:
    """The index and the parts of each date whose spelling leaves open whether the day or the month is first."""
    for i, cell in enumerate(cells):
        try:
            parts = split_date(cell)
        except ValueError:
            continue
        if needs_order(parts):
            yield i, parts


def order_in_format(time_format: str) -> str | None:
    """The order of day, month and year in a format of `strptime`, if it is a usual one."""
    order = "".join(re.findall("%([dmyY])", time_format)).lower()
    return order if order in ("dmy", "mdy", "ymd") else None


def _refuse_if_year_could_be_first(cells: Sequence[object], stamps: np.ndarray, complain: Complain) -> None:
    """Refuse dates such as 26/03/02, which `stamps` has with the year last, if it could as well be first.

    Read in the wrong order, days become years. So year first is ruled out only if it spreads the dates wider.
    """
    if not cells or standard_date(cells[0]):
        return
    parts = split_date(cells[0])
    if len(parts["left"]) != 2 or len(parts["right"]) > 2:
        return

    evenly_spread = np.linspace(0, len(cells) - 1, _SAMPLE).astype(int).tolist()
    extremes = [int(stamps.argmin()), int(stamps.argmax())]
    sample = sorted(set(evenly_spread + extremes))
    try:
        year_first = _microseconds([cells[i] for i in sample], "ymd", "UTC", complain, time_format=None)
    except InputError:
        return
    spreads_no_wider = np.ptp(year_first) < np.ptp(stamps) + _DAY
    changes_the_gaps = np.ptp(year_first - stamps[sample]) > _DAY
    if spreads_no_wider and changes_the_gaps:
        raise complain(0, f"{cells[0]!r} could have its year first or last; add --date-order ymd, dmy or mdy")
