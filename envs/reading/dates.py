"""Columns of dates and times in the usual spellings. What could mean two things is refused, never guessed."""

import datetime as dt
import re
import unicodedata
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_in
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
    (?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<mark>[-/.\ 年년])\ ?
    (?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.\ ,月월]{1,2}(?P<c>\d{1,4})[日일.]?
    (?:(?:t|,?\ (?:at\ |-\ )?|[-:_]|(?<=日)|(?=[ap]m))(?:(?P<half_before>[ap])m\ ?)?(?P<hour>\d{1,2})
        (?:[:.時时시h]\ ?(?P<minute>\d\d|\d(?=[分분]))[分분]?
            (?:(?:[:.]|(?<=[分분])\ ?)(?P<second>\d\d|\d(?=[秒초]))[秒초]?(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?)?
        |(?=\ ?[ap]\.?m))
        \ ?(?:(?P<half>[ap])\.?\ ?m\.?)?
        \ ?(?P<zone>[a-z]{1,4})?\ ?(?:(?P<sign>[+-])(?P<zone_hours>\d{1,2}):?(?P<zone_minutes>\d\d)?)?
    )?""",
    re.VERBOSE,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?")
_COMPACT = re.compile(
    r"(19[7-9]\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)[ t_-]?([0-2]\d):?([0-5]\d)(?::?([0-5]\d)\.?(\d{2,6})?)?(z|[+-][\d:]+)?"
)
_RUN_TOGETHER = re.compile(r"^(\d\d?)([a-z]{3})(\d{4}|\d\d)(?=$|[: ])")  # 02mar2026:06:10
_HALVES = {"上午": "am", "下午": "pm", "午前": "am", "午後": "pm", "오전": "am", "오후": "pm"}
_YEAR_LAST = re.compile(r"((?:[a-z]+ ){1,2}\d\d?) (\d\d?:\d\d.*) (\d{4})")  # Sun Mar 31 14:05:00 2024
_ELAPSED = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_EPOCH, _MICROSECOND = dt.datetime(1970, 1, 1), dt.timedelta(microseconds=1)
_DAY = 86_400 * 10**6
_HALF_CONVERTED = (
    "{!r} is text, and other cells are dates: a spreadsheet converted only some of them, and may have swapped their "
    "day and month; read the original export, or import it with the right date order"
)
_UTC_EPOCH = _EPOCH.replace(tzinfo=dt.UTC)


def elapsed_seconds(cell: Any) -> float | None:
    """The seconds in a cell such as 26:30:00, or None if it is anything else."""
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(_EPOCH, cell) - _EPOCH
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    match = _ELAPSED.fullmatch(str(cell).strip())
    return match and 3600 * int(match[1]) + 60 * int(match[2]) + float((match[3] or "0").replace(",", "."))


def parse_dates(
    cells: list[Any], order: str | None, timezone: str | None, complain: Complain, time_format: str | None = None
) -> np.ndarray:
    """Microseconds since 1970. Times without a zone are in `timezone`, or else taken as they stand.

    `time_format` is as for `strptime`.
    """
    stamps = _parse(cells, order, timezone, complain, time_format)
    if order is None and time_format is None:
        _refuse_if_year_could_be_first(cells, stamps, complain)
    return stamps


def _refuse_if_year_could_be_first(cells: list[Any], stamps: np.ndarray, complain: Complain) -> None:
    """Read in the wrong order, days become years. So year first is ruled out only if it spreads the dates wider."""
    if not cells or _plain(cells[0]) or len((match := _match(cells[0]))["a"]) != 2 or len(match["c"]) > 2:
        return
    sample = sorted(
        {*np.linspace(0, len(cells) - 1, 200).astype(int).tolist(), int(stamps.argmin()), int(stamps.argmax())}
    )
    try:
        other = _parse([cells[i] for i in sample], "ymd", "UTC", complain, None)
    except InputError:
        return
    if np.ptp(other) < np.ptp(stamps) + _DAY and np.ptp(other - stamps[sample]) > _DAY:
        raise complain(0, f"{cells[0]!r} could have its year first or last; add --date-order ymd, dmy or mdy")


def _parse(
    cells: list[Any], order: str | None, timezone: str | None, complain: Complain, time_format: str | None
) -> np.ndarray:
    try:
        zone = ZoneInfo(timezone) if timezone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"unknown timezone {timezone!r}; use a name such as Europe/Berlin or UTC") from None
    converted = any(issubclass(kind, dt.date) for kind in set(map(type, cells)))
    result, first_is_zoned = np.empty(len(cells), np.int64), None
    for i, cell in enumerate(cells):
        try:
            stamp = _plain(cell) if time_format is None or isinstance(cell, dt.date) else _formatted(cell, time_format)
            if stamp is None:
                match = _match(cell)
                if converted and _needs_order(match):
                    raise complain(i, _HALF_CONVERTED.format(cell))
                if order is None and _needs_order(match):
                    order = _date_order(cells, complain)
                stamp = _assemble(match, order)
            if zone and stamp.tzinfo is None:
                stamp = stamp.replace(tzinfo=zone)
                if stamp.utcoffset() != stamp.replace(fold=1).utcoffset():
                    raise ValueError(f"clocks change then in {timezone}; add the UTC offset to this time")
        except InputError:
            raise
        except (ValueError, OverflowError, re.error) as error:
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
        cell = cell.to_pydatetime(warn=False) if hasattr(cell, "to_pydatetime") else cell
        return cell + dt.timedelta(microseconds=round(cell.microsecond, -3) - cell.microsecond)
    try:
        text = str(cell)
        return (
            dt.datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
        )  # Python would take 06.10 for 6.1 seconds
    except ValueError:
        return None


def _formatted(cell: Any, time_format: str) -> dt.datetime:
    text = name_in(cell)
    if isinstance(cell, int | float):  # a spreadsheet drops leading zeros
        text = text.zfill(len(_EPOCH.strftime(time_format)))
    stamp = dt.datetime.strptime(text, time_format)
    if text.isdigit() and "%f" not in time_format and stamp.strftime(time_format) != text:
        raise ValueError(f"it has too few digits for {time_format}")
    return stamp


def is_compact_date(cell: Any) -> bool:
    """Whether a cell that looks like a number is a date and time without separators, such as 20240331140500."""
    return _COMPACT.fullmatch(_tidy(cell)) is not None


def _tidy(cell: Any) -> str:
    text = " ".join(name_in(cell).lower().split()).lstrip("'")
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u200e", "")
        for word, half in _HALVES.items():
            text = (
                text.replace(f"{word} 0:", f"{word} 12:").replace(f"{word}0:", f"{word}12:")
                if word[0] == "午"
                else text
            )
            text = text.replace(word, half)
    return text


def _match(cell: Any) -> re.Match[str]:
    text = _tidy(cell)
    if compact := _COMPACT.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}.{}".format(*compact.groups("00")) + (compact[8] or "")
    elif year_last := _YEAR_LAST.fullmatch(text):
        text = year_last.expand(r"\1 \3 \2")
    match = _STAMP.fullmatch(_RUN_TOGETHER.sub(r"\1 \2 \3", text))
    if match is None:
        raise ValueError("write every time as a number, or every one like 2024-03-31 14:05, or give --time-format")
    return match


def _needs_order(match: re.Match[str]) -> bool:
    return match["a"].isdigit() and len(match["a"]) <= 2 and match["b"].isdigit() and match["mark"] not in "年년"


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
        raise complain(doubtful, f"{cells[doubtful]!r} could be day or month first; add --date-order dmy, mdy or ymd")
    return "dmy"


def _assemble(match: re.Match[str], order: str | None) -> dt.datetime:
    a, b, c = match.group("a", "b", "c")
    if a.isdigit() and (len(a) > 2 or match["mark"] in "年년" or (order == "ymd" and len(c) <= 2)):
        year, month, day = a, b, c
    elif a.isalpha() or (b.isdigit() and order == "mdy"):
        month, day, year = a, b, c
    else:
        day, month, year = a, b, c
    if not year.isdigit() or len(year) in (1, 3) or 100 <= int(year) < 1753:
        raise ValueError("the year must have two or four digits, in the Western calendar")
    if order == "ymd" and len(c) > 2 and _needs_order(match):
        raise ValueError("the dates are read as ymd, and this one ends in its year")
    months = [int(month)] if month.isdigit() else [k + 1 for k, name in enumerate(_MONTHS) if name.startswith(month)]
    if not months or not day.isdigit():
        raise ValueError("the month is not a number or an English name")
    if months[0] > 12 and _needs_order(match):
        raise ValueError(f"the dates are read as {order}, and this one has no such month; write all in one order")
    hour = int(match["hour"] or 0)
    if half := match["half"] or match["half_before"]:
        if not 1 <= hour <= 12:
            raise ValueError("an hour with AM or PM runs from 1 to 12")
        hour = hour % 12 + 12 * (half == "p")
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
