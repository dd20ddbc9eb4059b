"""Columns of dates and times in the usual spellings. What could mean two things is refused, never guessed."""

import datetime as dt
import re
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.numbers import Complain

_MONTHS = [
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
]
# Only abbreviations that have one meaning: CST, IST and BST have several.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9, "kst": 9, "sgt": 8}
_ZONES |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\ )?
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/.\ 年])\ ?
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.\ ,月]{1,2}(?P<c>\d{1,4})[日.]?
    (?:(?:t|,?\ (?:at\ )?|[:_])(?P<hour>\d{1,2})
        (?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?|(?=\ ?[ap]\.?m))
        \ ?(?:(?P<half>[ap])\.?m\.?)?
        \ ?(?P<zone>[a-z]{1,4})?\ ?(?:(?P<sign>[+-])(?P<zone_hours>\d{1,2}):?(?P<zone_minutes>\d\d)?)?
    )?""",
    re.VERBOSE,
)
_COMPACT = re.compile(r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)[ t_-]?([0-2]\d)([0-5]\d)([0-5]\d)?")
_YEAR_LAST = re.compile(r"((?:[a-z]+ ){1,2}\d\d?) (\d\d?:\d\d.*) (\d{4})")  # Sun Mar 31 14:05:00 2024
_ELAPSED = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_EPOCH, _MICROSECOND = dt.datetime(1970, 1, 1), dt.timedelta(microseconds=1)
_UTC_EPOCH = _EPOCH.replace(tzinfo=dt.UTC)


def elapsed_seconds(cell: Any) -> float | None:
    """The seconds in a cell such as 26:30:00, or None if it is anything else."""
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    match = _ELAPSED.fullmatch(str(cell).strip())
    return match and 3600 * int(match[1]) + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def parse_dates(cells: list[Any], order: str | None, timezone: str | None, complain: Complain) -> np.ndarray:
    """Microseconds since 1970. Times without a zone are in `timezone`, or else taken as they stand."""
    try:
        zone = ZoneInfo(timezone) if timezone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {timezone!r}; use a name such as Europe/Berlin or UTC") from None
    result, first_is_zoned = np.empty(len(cells), np.int64), None
    for i, cell in enumerate(cells):
        try:
            stamp = _plain(cell)
            if stamp is None:
                match = _match(cell)
                if order is None and _needs_order(match):
                    order = _date_order(cells, complain)
                stamp = _assemble(match, order)
            if zone and stamp.tzinfo is None:
                stamp = stamp.replace(tzinfo=zone)
                if stamp.utcoffset() != stamp.replace(fold=1).utcoffset():
                    raise ValueError(f"clocks change then in {timezone}; add the UTC offset to this time")
        except InputError:
            raise
        except ValueError as error:
            raise complain(i, f"cannot read {str(cell)[:60]!r} as a time: {error}") from None
        zoned = stamp.tzinfo is not None
        if first_is_zoned is None:
            first_is_zoned = zoned
        elif zoned != first_is_zoned:
            raise complain(i, "some times have a zone and some have none; give the zone of the latter with --timezone")
        result[i] = (stamp - (_UTC_EPOCH if zoned else _EPOCH)) // _MICROSECOND
    return result


def _plain(cell: Any) -> dt.datetime | None:
    """A workbook's own date, or ISO 8601."""
    if isinstance(cell, dt.datetime):  # workbooks store fractions of days, which blurs the microseconds
        return cell + dt.timedelta(microseconds=round(cell.microsecond, -3) - cell.microsecond)
    try:
        text = str(cell)
        # Python would take any character between the date and the time, a digit too.
        return dt.datetime.fromisoformat(text) if text[4:5] == "-" or text[8:9] == "T" else None
    except ValueError:
        return None


def is_compact_date(cell: Any) -> bool:
    """Whether a cell that looks like a number is a date and time without separators, such as 20240331140500."""
    return _COMPACT.fullmatch(_tidy(cell)) is not None


def _tidy(cell: Any) -> str:
    return " ".join(str(cell).lower().split()).lstrip("'").removesuffix(".0" if isinstance(cell, float) else "")


def _match(cell: Any) -> re.Match[str]:
    text = _tidy(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*compact.groups("00"))
    elif year_last := _YEAR_LAST.fullmatch(text):
        text = year_last.expand(r"\1 \3 \2")
    match = _STAMP.fullmatch(text)
    if match is None:
        raise ValueError("write every time as a number, or every one like 2024-03-31 14:05")
    return match


def _needs_order(match: re.Match[str]) -> bool:
    return match["a"].isdigit() and len(match["a"]) <= 2 and match["b"].isdigit()


def _date_order(cells: list[Any], complain: Complain) -> str:
    """Day or month first, from the first date that can only be one. Dates with dots are otherwise day first."""
    doubtful = None
    for i, cell in enumerate(cells):
        try:
            match = _match(cell)
        except ValueError:
            continue
        if _needs_order(match):
            first, second = int(match["a"]), int(match["b"])
            if max(first, second) > 12:
                return "dmy" if first > 12 else "mdy"
            if doubtful is None and first != second and match["mark"] != ".":
                doubtful = i
    if doubtful is not None:
        raise complain(
            doubtful, f"{cells[doubtful]!r} could be day or month first; add --date-order dmy or --date-order mdy"
        )
    return "dmy"


def _assemble(match: re.Match[str], order: str | None) -> dt.datetime:
    a, b, c = match.group("a", "b", "c")
    if a.isdigit() and len(a) > 2:
        year, month, day = a, b, c
    elif a.isalpha() or (b.isdigit() and order == "mdy"):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    months = [int(month)] if month.isdigit() else [k + 1 for k, name in enumerate(_MONTHS) if name.startswith(month)]
    if not months or not day.isdigit():
        raise ValueError("the month is not a number or an English name")
    if months[0] > 12 and _needs_order(match):
        raise ValueError(f"the dates are read as {order}, and this one has no such month; write all in one order")
    hour = int(match["hour"] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("an hour with AM or PM runs from 1 to 12")
        hour = hour % 12 + 12 * (match["half"] == "p")
    full_year = int(year) + (0 if len(year) > 2 else 2000 if int(year) < 70 else 1900)
    rest = int(match["minute"] or 0), int(match["second"] or 0), int((match["fraction"] or "").ljust(6, "0")[:6])
    next_day = hour == 24 and not any(rest)
    stamp = dt.datetime(full_year, months[0], int(day), 0 if next_day else hour, *rest, tzinfo=_zone(match))
    return stamp + dt.timedelta(days=1) if next_day else stamp


def _zone(match: re.Match[str]) -> dt.timezone | None:
    if match["sign"]:
        offset = dt.timedelta(hours=int(match["zone_hours"]), minutes=int(match["zone_minutes"] or 0))
        return dt.timezone(offset if match["sign"] == "+" else -offset)
    if match["zone"] is None:
        return None
    if match["zone"] not in _ZONES:
        raise ValueError(f"the zone {match['zone'].upper()} is unknown or ambiguous; write its offset, such as +08:00")
    return dt.timezone(dt.timedelta(hours=_ZONES[match["zone"]]))
