"""Refusing times that can be read, but probably do not mean what they seem to: dates as numbers, and placeholders."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_in
from furnace_gym.envs.reading.numbers import Complain
from furnace_gym.envs.reading.units import SECONDS_PER_DAY, seconds_in


class _DateCount(NamedTuple):
    """A way of saving a date as a count of units, and the range that such counts fall in."""

    name: str
    unit: str
    low: float
    high: float


_DATE_COUNTS = (
    _DateCount("a spreadsheet's day numbers", "day", low=36_526, high=60_000),
    _DateCount("Unix times", "s", low=9e8, high=3e9),
    _DateCount("Unix times", "ms", low=9e11, high=3e12),
)

_YEAR = r"(19|20)\d\d"
_MONTH = r"(0[1-9]|1[0-2])"
_DAY = r"(0[1-9]|[12]\d|3[01])"
_HOUR = r"([01]\d|2[0-3])"
_MINUTE = r"[0-5]\d"
_SECOND = r"[0-5]\d"
# Dates and times of day that are written as digits alone, by their `strptime` format.
_DATE_DIGITS = {
    "%Y%m%d": rf"{_YEAR}{_MONTH}{_DAY}",
    "%Y%m%d%H": rf"{_YEAR}{_MONTH}{_DAY}{_HOUR}",
    "%y%m%d%H%M%S": rf"\d\d{_MONTH}{_DAY}{_HOUR}{_MINUTE}{_SECOND}",
    "%y%m%d%H%M": rf"[0-3]\d{_MONTH}{_DAY}{_HOUR}{_MINUTE}",
    "%y%m%d": rf"[1-3]\d{_MONTH}{_DAY}",
    "%d%m%Y": rf"([1-9]|{_DAY}){_MONTH}20\d\d",  # a spreadsheet drops the leading zero
    "%m%d%Y": rf"([1-9]|{_MONTH}){_DAY}20\d\d",
}
_HOURS_MINUTES = re.compile(_HOUR + _MINUTE)
_HOURS_MINUTES_SECONDS = re.compile(_HOUR + _MINUTE + _SECOND)
_ROUNDED = re.compile(r"\d([.,]\d{1,5})?e\+?(0?[7-9]|1\d)", re.IGNORECASE)  # 2.02603E+13
_SAMPLE = 2000  # cells by which a column of numbers is judged

_FIRST_REAL_YEAR = 1971  # no real lot is dated before this year
_LAST_REAL_YEAR = 2098  # or after this one
_NEVER = 9000  # a later year stands for "never", even if every date has it
_FEW = 20  # times: fewer say little of how long a log may be
_FAR = 20  # so an outlier must then lie this many times their span away


def refuse_going_back(times_of_day: np.ndarray, complain: Complain) -> None:
    """Refuse times without dates that are not in order."""
    goes_back = np.diff(times_of_day) < 0
    if goes_back.any():
        later_row = int(goes_back.argmax()) + 1
        raise complain(later_row, "a time of day goes back, which may mean the next day; add the dates")


def refuse_disguised_dates(cells: Sequence[object], numbers: np.ndarray, unit: str, complain: Complain) -> None:
    """Refuse numbers that are more likely dates or times of day than counts of `unit`."""
    stride = len(cells) // _SAMPLE + 1
    texts = [name_in(cell) for cell in cells[::stride]]
    otherwise = f"or --log-unit {unit} if not"

    if _look_rounded(texts, numbers):
        raise complain(0, f"{texts[0]} looks like a timestamp that a spreadsheet rounded; read the original export")
    for count in _DATE_COUNTS:
        if count.unit != unit and _look_like(count, numbers):
            remedy = f"add --log-unit {count.unit} if so, {otherwise}, or --time-format"
            raise complain(0, f"these look like {count.name}; {remedy}")
    for time_format, pattern in _DATE_DIGITS.items():
        if all(re.fullmatch(pattern, text) for text in texts):
            raise complain(0, f"these look like dates; add --time-format {time_format} if so, {otherwise}")
    clock_format = _time_of_day_format(texts, numbers)
    if clock_format is not None:
        remedy = f"add --date-column, or --time-format {clock_format}, if so, {otherwise}"
        raise complain(0, f"these look like times of day; {remedy}")


def _look_rounded(texts: list[str], numbers: np.ndarray) -> bool:
    """Whether these are timestamps such as 20260302141000, of which a spreadsheet kept only the first digits."""
    if all(_ROUNDED.fullmatch(text) for text in texts):
        return True
    return numbers.min() > 1e11 and not (numbers % 1e6).any()  # twelve digits or more, and the last six are zeros


def _look_like(count: _DateCount, numbers: np.ndarray) -> bool:
    """Whether the numbers are in the range of such dates, and close together for their size."""
    median = np.median(numbers)
    if not count.low < median < count.high:
        return False
    spread = np.ptp(np.quantile(numbers, [0.05, 0.95]))
    return bool(spread < 0.1 * median)


def _time_of_day_format(texts: list[str], numbers: np.ndarray) -> str | None:
    """The format, if these are times of day such as 0650 or 65000, and hardly by chance."""
    if _all_fit(texts, _HOURS_MINUTES, width=4):
        # By chance, a number's last two digits are below 60 three times in five. So it takes many different ones.
        minutes = set(numbers[:_SAMPLE] % 100)
        hours = set(numbers[:_SAMPLE] // 100)
        if _are_padded(texts, width=4) or (len(minutes) >= 6 and len(hours) >= 8):
            return "%H%M"
    if _all_fit(texts, _HOURS_MINUTES_SECONDS, width=6):
        all_have_hours = numbers.min() >= 10_000
        if _are_padded(texts, width=6) or all_have_hours:
            return "%H%M%S"
    return None


def _all_fit(texts: list[str], pattern: re.Pattern[str], width: int) -> bool:
    return all(text.isdigit() and pattern.fullmatch(text.zfill(width)) for text in texts)


def _are_padded(texts: list[str], width: int) -> bool:
    """Whether leading zeros bring all the texts to this width, as nobody writes a count."""
    return all(len(text) == width for text in texts) and any(text.startswith("0") for text in texts)


def refuse_placeholder_years(cells: Sequence[object], stamps: np.ndarray, complain: Complain) -> None:
    """Refuse dates such as 1900-01-01 and 9999-12-31. `stamps` are microseconds since 1970."""
    years = stamps.astype("datetime64[us]").astype("datetime64[Y]").astype(int) + 1970
    unreal = (years < _FIRST_REAL_YEAR) | (years > _LAST_REAL_YEAR)
    if not unreal.any():
        return
    if unreal.all() and years.max() <= _NEVER:
        return
    years_run_on = np.diff(np.unique(years)).max(initial=0) == 1
    if years_run_on:  # a long made-up log may pass through such years
        return
    i = int(unreal.argmax())
    raise complain(i, f"{str(cells[i])!r} looks like a placeholder; correct or delete the row")


def refuse_outliers(cells: Sequence[object], times: np.ndarray, unit: str, complain: Complain) -> None:
    """Refuse a few times that lie a year and more away from all the others. They are placeholders or slips."""
    try:
        year = 360 * SECONDS_PER_DAY / seconds_in(unit)
    except InputError:  # the unit is one of the user's own, and of unknown length
        return
    if len(times) < 3 or np.ptp(times) < year:
        return

    ordered = np.sort(times)
    clusters = np.split(ordered, np.flatnonzero(np.diff(ordered) >= year) + 1)
    bulk = max(clusters, key=len)
    if len(bulk) <= len(times) / 2:
        return
    span = bulk[-1] - bulk[0]
    margin = max(year, _FAR * span if len(bulk) < _FEW else span)
    far = (times <= bulk[0] - margin) | (times >= bulk[-1] + margin)
    if far.any():
        i = int(far.argmax())
        raise complain(i, f"{str(cells[i])!r} lies far from the rest, like a placeholder; correct or delete the row")
