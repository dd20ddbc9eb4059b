"""The times of a history's steps as exports write them: marks for "not finished", one date, and clock changes."""

import datetime as dt
import re
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.reading.dates import has_zone, zone_named
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.sparse_columns import has_no_deadline
from furnace_gym.envs.reading.tables import Table
from furnace_gym.envs.reading.times import is_blank, is_time_of_day, read_times

DAY = 1440  # minutes
MOMENTS = ("time", "start", "end")  # of a step, in their order

_NOT_FINISHED = re.compile(
    r"""
    running | open | active | pending | waiting | queued | ongoing | wip | in[ _-]?pro(gress|cess)
    | (un|not[ _-]?)(finished|started) | 1900-01-01([ t][0:.]+)? | (2099|2999|4712)-12-31.*
    """,
    re.VERBOSE | re.IGNORECASE,
)
_ZERO_OF_UNIX = re.compile(r"1970-01-01([ tT][0:.]+Z?)?")
_SETTLING_ROUNDS = 2


class StepTimes(NamedTuple):
    """Columns of times in minutes, with NaN where there is none."""

    columns: dict[str, np.ndarray]
    origin: dt.datetime | None  # time 0, if they were dates
    clock_zone: ZoneInfo | None  # if they are still as the clocks of this zone showed them


def read_step_times(table: Table, names: Sequence[str], options: Arrivals) -> StepTimes:
    """Read the columns. Times without a zone stay as the clock showed them, for `to_utc` to convert step by step."""
    for name in names:
        _blank_marks(table.columns[name], is_first_column=name == names[0])
    zone = zone_named(options.timezone)
    if zone and not has_zone(_first_filled(table, names[0]), options.time_format):
        try:
            times, origin = read_times(table, names, "min", options.replace(timezone=None), may_be_blank=names)
            return StepTimes(times, origin, zone if origin else None)
        except InputError:
            pass  # some times may have a zone; any other fault is met again below
    times, origin = read_times(table, names, "min", options, may_be_blank=names)
    return StepTimes(times, origin, None)


def _blank_marks(cells: list[object], is_first_column: bool) -> None:
    """Empty the cells that say that there is no time yet. A made-up history may well begin in 1970."""
    for row, cell in enumerate(cells):
        text = str(cell)
        if text.startswith("202"):  # spares most cells the tests
            continue
        is_zero = not is_first_column and _ZERO_OF_UNIX.fullmatch(text)
        if is_zero or has_no_deadline(cell) or _NOT_FINISHED.fullmatch(text.strip()):
            cells[row] = ""


def _first_filled(table: Table, name: str) -> object:
    return next((cell for cell in table.columns[name] if not is_blank(cell)), "")


def has_times_of_day(table: Table, name: str, options: Arrivals) -> bool:
    """Whether a column takes its dates from the column of dates."""
    cell = _first_filled(table, name)
    is_digits = bool(options.date_column) and len(str(cell).removesuffix(".0")) <= len("HHMMSS")
    return (options.date_column or "date") in table.columns and (is_time_of_day(cell) or is_digits)


def to_utc(rows: np.ndarray, origin: dt.datetime, zone: ZoneInfo, notes: list[str]) -> tuple[dt.datetime, np.ndarray]:
    """Convert the rows' times in place. Return the new origin, and whether each row has a time that the clocks skip."""
    origin_offset = zone.utcoffset(origin) or dt.timedelta(0)
    is_skipped = np.zeros(len(rows), bool)
    repeats: dict[int, dict[str, float]] = {}  # by row and moment: how much later the second pass of its hour is
    for moment in MOMENTS:
        first_pass = _elapsed(rows[moment], origin, zone, is_first_pass=True)
        later_by = _elapsed(rows[moment], origin, zone, is_first_pass=False) - first_pass
        for row in np.flatnonzero(later_by > 0).tolist():
            repeats.setdefault(row, {})[moment] = float(later_by[row])
        is_skipped |= np.isnan(first_pass) & ~np.isnan(rows[moment])
        rows[moment] = first_pass + origin_offset / dt.timedelta(minutes=1)
    if repeats:
        _settle(rows, repeats)
        notes.append(
            f"Steps with a time in the hour that the clocks repeat: {len(repeats):,}. The order of each lot's steps, "
            "and how long they usually take, decided which was meant."
        )
    return origin - origin_offset, is_skipped


def _elapsed(times: np.ndarray, origin: dt.datetime, zone: ZoneInfo, is_first_pass: bool) -> np.ndarray:
    """Clock times less the zone's offset from UTC; NaN for those that the clocks skip."""
    import pandas as pd

    shown = pd.Timestamp(origin) + pd.to_timedelta(np.round(times * 60_000), "ms")
    zoned = shown.tz_localize(zone, ambiguous=np.full(len(times), is_first_pass), nonexistent="NaT")
    offsets = (shown - zoned.tz_convert(None)) / pd.Timedelta(minutes=1)
    return times - offsets.to_numpy()


def _settle(rows: np.ndarray, repeats: dict[int, dict[str, float]]) -> None:
    """Move to the second pass those times that fit better there. All are in the first to begin with."""
    import pandas as pd

    durations = pd.Series(rows["end"] - rows["start"])
    is_clear = ~durations.index.isin(repeats)
    usual_durations = durations[is_clear].groupby(rows["product"][is_clear]).median()
    concerned = np.flatnonzero(np.isin(rows["lot"], rows["lot"][list(repeats)]))
    rows_of_lot = pd.Series(concerned).groupby(rows["lot"][concerned]).agg(list)
    readings = {row: _readings(rows[row], later_by) for row, later_by in repeats.items()}
    for _ in range(_SETTLING_ROUNDS):
        for row, candidates in readings.items():
            others = rows[[other for other in rows_of_lot[rows["lot"][row]] if other != row]]
            usual = usual_durations.get(rows["product"][row], np.nan)
            misfits = [_misfit(candidate, others, usual) for candidate in candidates]
            rows[row] = candidates[misfits.index(min(misfits))]


def _readings(step: np.void, later_by: dict[str, float]) -> list[np.void]:
    """The step with each of its doubtful times in either pass, the earliest reading first."""
    readings = []
    for shifts in product(*((0.0, shift) for shift in later_by.values())):
        reading = step.copy()
        for moment, shift in zip(later_by, shifts, strict=True):
            reading[moment] += shift
        readings.append(reading)
    return readings


def _misfit(step: np.void, others: np.ndarray, usual_duration: float) -> tuple[bool, float]:
    """Whether the step's times go backwards; and the minutes that it overlaps its lot's `others`, or is unusual by."""
    goes_backwards = step["end"] < step["start"] or step["start"] < step["time"]
    first = np.fmin(step["time"], step["start"])
    overlaps = np.fmin(others["end"], step["end"]) - np.maximum(others["start"], first)
    unusual = abs(step["end"] - step["start"] - usual_duration)
    return bool(goes_backwards), round(float(np.nansum([*np.maximum(overlaps, 0), unusual])), 3)
