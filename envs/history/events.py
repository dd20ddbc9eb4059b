"""A history with a row for each event: pairing each track-in with its track-out."""

import re
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.logs import codes_of
from furnace_gym.envs.history.account import listed
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import matches, name_key
from furnace_gym.envs.reading.tables import Table

# Usual headers, the likeliest first.
EVENT_HEADERS = ("event", "event type", "event_type", "eventtype", "transaction", "txn", "activity", "action", "type")
STAMP_HEADERS = ("time", "timestamp", "time stamp", "time_stamp", "datetime", "date time", "event time", "event_time")
NO_ROW = -1

# Usual names of events, without spaces or hyphens. Where a tool has several of one kind, the first counts.
_STARTS = ("trackin", "trkin", "tin", "processstart", "start", "started", "begin", "load", "in", "movein", "mvin")
_ENDS = ("trackout", "trkout", "tout", "processend", "end", "ended", "finish", "finished", "complete", "completed")
_LATE_ENDS = ("unload", "stop", "out", "moveout", "mvout", "mvou")
_ARRIVALS = ("queuein", "queue", "queued", "enqueue", "arrive", "arrived", "arrival")
_NO_TOOL = -1
_CLOCK_CHANGE = 60  # minutes by which a step may seem to end before it starts


class EventNames(NamedTuple):
    """The header of the events, and patterns for those that start and end a step. None stands for the usual ones."""

    column: str | None = None
    start: str | None = None
    end: str | None = None


class Pairs(NamedTuple):
    """For each step, the table's rows of its events, or NO_ROW."""

    time: np.ndarray
    start: np.ndarray
    end: np.ndarray


def pair_events(
    table: Table, column: str, names: EventNames, events: np.ndarray, has_tool: np.ndarray, notes: list[str]
) -> Pairs:
    """Find the steps. `events` has a record for each row, with its `lot`, `tool` and `start`, which is its time."""
    is_arrival, is_start, is_end = _kinds(table, column, names, np.where(has_tool, events["tool"], _NO_TOOL), notes)
    in_order = np.lexsort((is_start, ~is_end, events["start"], events["lot"]))  # at one instant, an end comes first
    arrival_of = _last_before(in_order, is_arrival, events["lot"], since=is_end)
    start_of = _last_before(in_order, is_start, events["lot"], since=np.zeros(len(events), bool))
    tools = np.where(has_tool | (start_of == NO_ROW), events["tool"], events["tool"][start_of])  # an end may name none

    rows = in_order[(is_start | is_end)[in_order]]
    rows = rows[np.lexsort((tools[rows], events["lot"][rows]))]
    first = rows[:-1]
    second = rows[1:]
    go_together = (events["lot"][first] == events["lot"][second]) & (tools[first] == tools[second])
    is_step = go_together & is_start[first] & is_end[second]
    is_single = ~np.isin(rows, [first[is_step], second[is_step]])
    # A step of no length, or one that a change of the clocks turns round, has its end first.
    is_near = events["start"][second] - events["start"][first] <= _CLOCK_CHANGE
    is_turned = go_together & is_near & is_single[:-1] & is_single[1:] & is_end[first] & is_start[second]
    single = rows[is_single & ~np.isin(rows, [first[is_turned], second[is_turned]])]

    starts = np.concatenate([first[is_step], second[is_turned], np.where(is_start[single], single, NO_ROW)])
    ends = np.concatenate([second[is_step], first[is_turned], np.where(is_end[single], single, NO_ROW)])
    return Pairs(np.where(starts == NO_ROW, NO_ROW, arrival_of[starts]), starts, ends)


def _last_before(in_order: np.ndarray, is_wanted: np.ndarray, lots: np.ndarray, since: np.ndarray) -> np.ndarray:
    """For each row, its lot's last wanted row up to it, unless one of `since` has come between; or NO_ROW."""
    places = np.where((is_wanted | since)[in_order], np.arange(len(in_order)), 0)
    last = in_order[np.maximum.accumulate(places)]
    found = np.empty(len(in_order), np.int64)
    found[in_order] = np.where(is_wanted[last] & (lots[last] == lots[in_order]), last, NO_ROW)
    return found


def _kinds(
    table: Table, column: str, names: EventNames, tools: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each row is an arrival, a start, an end. The others are counted in `notes`."""
    codes, events = codes_of(table.columns[column])
    is_start = _are_named(codes, events, tools, names.start, _STARTS)
    is_end = _are_named(codes, events, tools, names.end, _ENDS + _LATE_ENDS)
    if not is_start.any() or not is_end.any() or (is_start & is_end).any():
        raise InputError(
            f"{table.path}: which of the events in {column!r} start and end a step? Name them with --start-event and "
            f"--end-event. There are {listed(events)}"
        )
    is_arrival = _are_named(codes, events, tools, None, _ARRIVALS) & ~is_start & ~is_end

    def in_words(rows: np.ndarray) -> str:
        return listed([repr(events[code]) for code in np.unique(codes[rows])])

    notes.append(f"Each step runs from an event {in_words(is_start)} to an event {in_words(is_end)}.")
    is_other = ~(is_arrival | is_start | is_end)
    if is_other.any():
        notes.append(f"Rows left out for being other events: {is_other.sum():,}, of {in_words(is_other)}.")
    return is_arrival, is_start, is_end


def _are_named(
    codes: np.ndarray, events: list[str], tools: np.ndarray, pattern: str | None, usual: tuple[str, ...]
) -> np.ndarray:
    """Whether each row's event fits the pattern; or else has the first usual name that its tool uses."""
    if pattern:
        return np.array([matches(event, [pattern]) for event in events])[codes]
    bare = [re.sub(r"[\W_]", "", name_key(event)) for event in events]
    ranks = np.array([usual.index(name) if name in usual else np.inf for name in bare])[codes]
    first_of_tool = np.full(tools.max() + 2, np.inf)
    np.minimum.at(first_of_tool, tools, ranks)
    first_of_tool[_NO_TOOL] = ranks.min()
    return np.isfinite(ranks) & (ranks == first_of_tool[tools])
