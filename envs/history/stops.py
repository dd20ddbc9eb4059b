"""Times when the whole floor loads nothing although lots wait: the same hours each day or week, and single stops."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.history.account import Account, listed
from furnace_gym.envs.history.backlog import Need
from furnace_gym.envs.history.batches import Schedule
from furnace_gym.envs.history.step_times import DAY
from furnace_gym.envs.history.steps import History

_SLOT = 30  # minutes
_WEEK = 7 * DAY
_MOST_SLOTS = 2_000_000
_QUIET = 0.1  # of the usual number of loads, in a slot without loading
_EXPECTED = 12  # loads that the closed hours would have had
_LEAST_NEED = 0.05  # the share of them for which lots must have been ready
_SHORTEST_STOP = 3  # longest process times, for a single stop
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_A_MONDAY = dt.datetime(2001, 1, 1)


class Stops(NamedTuple):
    """A history's time in slots, each of which is open for loading or not."""

    edges: np.ndarray
    is_open: np.ndarray

    def open_time(self, times: np.ndarray) -> np.ndarray:
        """The times on a clock that stands still while the floor does not load."""
        return np.interp(times, self.edges, np.append(0, np.cumsum(np.diff(self.edges) * self.is_open)))


def find_stops(schedule: Schedule, history: History, need: Need, account: Account) -> Stops:
    """`need` is that for any tube."""
    first = schedule.rows["time"].min()
    last = schedule.rows["end"].max()
    if last - first > _MOST_SLOTS * _SLOT:
        return Stops(np.array([first, last]), np.array([True]))
    edges = np.arange(first - clock(history, np.array([first]))[0] % _SLOT, last + _SLOT, _SLOT)
    stops = Stops(edges, np.ones(len(edges) - 1, bool))
    loads, _ = np.histogram(schedule.loaded + schedule.tolerance / 10, edges)
    needed = need.within(edges[:-1], edges[1:]) / _SLOT
    slot_of_week = (clock(history, edges[:-1] + _SLOT / 2) // _SLOT).astype(np.int64)

    for period, days_needed in ((DAY, 3), (_WEEK, 14)):
        if last - first < days_needed * DAY:
            continue
        slots = slot_of_week % (period // _SLOT)
        for run in _quiet_runs(slots[stops.is_open], loads[stops.is_open], period // _SLOT):
            is_closed = np.isin(slots, run) & stops.is_open
            if needed[is_closed].mean() >= _LEAST_NEED:
                stops.is_open[is_closed] = False
                hours = f"from {_named(run[0] * _SLOT, period)} to {_named((run[-1] + 1) * _SLOT, period)}"
                since = "" if history.origin else ", where time 0 is Monday 00:00"
                sentence = f"Nothing starts {hours}{since}, which is {is_closed.mean():.0%} of the time."
                account.add_not_modelled(is_closed.mean(), sentence)
    if len(schedule.tubes) > 1:  # one tube's stop is an outage
        _close_single_stops(schedule, history, stops, loads, needed, account)
    return stops


def _quiet_runs(slots: np.ndarray, loads: np.ndarray, period: int) -> Iterator[np.ndarray]:
    """Stretches of a period's slots in which hardly anything is loaded, and not by chance."""
    expected = np.bincount(slots, minlength=period) * loads.mean()
    is_quiet = np.bincount(slots, loads, period) <= _QUIET * expected
    from_busy_slot = np.roll(np.arange(period), -int(is_quiet.argmin()))  # so that no stretch is cut in two
    for run in _runs(is_quiet[from_busy_slot]):
        stretch = from_busy_slot[run]
        if expected[stretch].sum() >= _EXPECTED and len(stretch) > 1:
            yield stretch


def _runs(mask: np.ndarray) -> list[slice]:
    """The stretches in which a mask is true."""
    changes = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(first, stop) for first, stop in changes.reshape(-1, 2).tolist()]


def _close_single_stops(
    schedule: Schedule, history: History, stops: Stops, loads: np.ndarray, needed: np.ndarray, account: Account
) -> None:
    longest_batch = np.quantile(schedule.batches["end"] - schedule.batches["start"], 0.95)
    shortest = max(_SHORTEST_STOP * longest_batch / _SLOT, _EXPECTED / loads.mean())
    open_before = stops.is_open.sum()
    days = []
    for run in _runs(loads == 0):
        if run.stop - run.start > shortest and needed[run][stops.is_open[run]].sum() > shortest / 4:
            stops.is_open[run] = False
            days.append(
                f"{(run.stop - run.start) * _SLOT / DAY:.1f} days from {moment(history, stops.edges[run.start])}"
            )
    if days:
        share = (open_before - stops.is_open.sum()) / len(loads)
        account.add_not_modelled(
            share, f"Stops without any loading while lots wait, {share:.0%} of the time: {listed(days)}."
        )


def clock(history: History, times: np.ndarray) -> np.ndarray:
    """The minutes since a Monday's midnight, on the floor's clocks."""
    import pandas as pd

    if history.origin is None:
        return times % _WEEK
    stamps = pd.Timestamp(history.origin) + pd.to_timedelta(np.round(times * 60), "s")
    if history.timezone:
        stamps = stamps.tz_localize("UTC").tz_convert(history.timezone).tz_localize(None)
    return ((stamps - _A_MONDAY) / pd.Timedelta(minutes=1)).to_numpy() % _WEEK


def _named(minutes: int, period: int) -> str:
    if period == DAY:
        return clock_time(minutes)
    return f"{_WEEKDAYS[minutes % _WEEK // DAY]} {clock_time(minutes)}"


def clock_time(minutes: float) -> str:
    """The time of day, so long after a midnight."""
    hour, minute = divmod(round(minutes) % DAY, 60)
    return f"{hour:02}:{minute:02}"


def moment(history: History, time: float) -> str:
    """A time of the history, as its day or as a number."""
    if history.origin is None:
        return f"time {time:,.0f}"
    return f"{history.origin + dt.timedelta(minutes=time):%Y-%m-%d}"
