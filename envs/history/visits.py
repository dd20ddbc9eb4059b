"""Which of a history's furnace rows are visits of product lots, and when each of those lots arrived.

The other rows are setups and the like, false starts, and monitor lots.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.history.account import Account, listed
from furnace_gym.envs.history.batches import ENOUGH_BATCHES, find_batches
from furnace_gym.envs.history.steps import History, is_nameless
from furnace_gym.envs.reading.errors import InputError

_SETUP_NAME = re.compile(r"set[ _-]?up|change[ _-]?over|conversion|umr(ü|ue)st", re.IGNORECASE)
_MONITOR_NAME = re.compile(r"(?<![a-z])(mon|monitor|test|dummy|filler|npw|ctrl|control|qual)(?![a-z])", re.IGNORECASE)
_DIGITS = re.compile(r"\d+")

_FALSE_START = 0.25  # of the time of the visit that follows it
_LEAST_KNOWN_ARRIVALS = 0.25  # of the visits
_FEW_UNKNOWN_ARRIVALS = 0.05
_NEARLY_ALL = 0.95
_MOSTLY = 0.8
_RETURNS = 8  # visits of a lot that keeps coming back, and at least
_RETURNS_OVER_USUAL = 4  # times those of the median lot
_NAME_PATTERNS_TRIED = 8
_ROUNDING = 1e-6  # minutes


class Visits(NamedTuple):
    """The product lots' visits to the furnaces."""

    history: History  # without the other furnace rows
    steps: np.ndarray  # the visits' indices in it
    rows: np.ndarray  # a copy of their ROWs, each with a time of arrival
    work_without_lots: np.ndarray  # the ROWs of setups and the like


def find_visits(history: History, keep_monitor_lots: bool, account: Account) -> Visits:
    """Sort the furnace rows. All that are left out are counted in the account."""
    if not len(history.furnace_steps):
        raise InputError("no step on a furnace has both a start and an end")
    without_lots = _work_without_lots(history)
    work_without_lots = history.rows[without_lots]
    if len(without_lots):
        names = [history.products[product] or "(blank)" for product in np.unique(work_without_lots["product"])]
        account.add_finding(f"Furnace rows left out for holding no lot: {len(without_lots):,}, of {listed(names)}.")
        history = _without(history, without_lots)
    history = _without_false_starts(history, account)
    if _arrival_is_known(history, history.furnace_steps).sum() <= _LEAST_KNOWN_ARRIVALS * len(history.furnace_steps):
        raise InputError(
            "nothing says when lots reached the furnaces, so their waits cannot be known. Export the steps before the "
            "furnaces too, or a column of the times at which lots joined the queue, and name that with --time-column. "
            f"These tools were taken for furnaces: {listed(list(compress(history.tools, history.is_furnace)))}"
        )
    if not keep_monitor_lots:
        history = _without_monitor_lots(history, account)
    steps = history.furnace_steps
    return Visits(history, steps, _with_arrival_times(history, steps, account), work_without_lots)


def _without(history: History, steps: np.ndarray) -> History:
    is_kept = np.ones(len(history.rows), bool)
    is_kept[steps] = False
    return history.only(is_kept)


def _arrival_is_known(history: History, steps: np.ndarray) -> np.ndarray:
    """Whether each step has a queue-in time, or follows one on another kind of tool.

    An earlier furnace visit proves nothing, since the export may leave out all that lay between.
    """
    follows_step = ~np.isnan(history.end_of_previous_step(steps))
    follows_furnace = history.is_furnace[history.rows["tool"][steps - 1]]
    return ~np.isnan(history.rows["time"][steps]) | (follows_step & ~follows_furnace)


def _work_without_lots(history: History) -> np.ndarray:
    """The furnace rows without a lot; and those of a recipe that runs alone, and is called a setup or never queues."""
    steps = history.furnace_steps
    rows = history.rows[steps]
    has_no_lot = is_nameless(rows["lot"], history.lots) | _are_named(_SETUP_NAME, history.lots)[rows["lot"]]

    products, rows["product"] = np.unique(rows["product"], return_inverse=True)
    batch_of_row, batches = find_batches(rows)
    counts = np.bincount(rows["product"])
    runs_alone = np.bincount(rows["product"], batches["size"][batch_of_row] == 1) >= _NEARLY_ALL * counts
    never_queues = np.bincount(rows["product"], ~_arrival_is_known(history, steps)) >= _NEARLY_ALL * counts
    is_called_setup = _are_named(_SETUP_NAME, history.products)[products]
    is_no_recipe = runs_alone & (is_called_setup | (never_queues & (counts >= ENOUGH_BATCHES)))
    has_no_lot |= is_no_recipe[rows["product"]]
    return steps[:0] if has_no_lot.all() else steps[has_no_lot]


def _are_named(pattern: re.Pattern[str], names: list[str]) -> np.ndarray:
    return np.array([bool(pattern.search(name)) for name in names])


def _without_false_starts(history: History, account: Account) -> History:
    """A false start is a row on a furnace, soon after which the lot is tracked in again for the same recipe."""
    steps = history.furnace_steps
    steps = steps[:-1][np.diff(steps) == 1]
    first = history.rows[steps]
    second = history.rows[steps + 1]
    is_tried_again = (first["lot"] == second["lot"]) & (first["product"] == second["product"])
    soon = _FALSE_START * (second["end"] - second["start"])
    is_short = first["end"] - first["start"] < soon
    is_same_run = (first["tool"] == second["tool"]) & (second["start"] - first["start"] < soon)
    false_starts = steps[is_tried_again & (is_short | is_same_run)]
    if not len(false_starts):
        return history
    account.add_finding(f"False starts left out, after which the lot was tracked in again: {len(false_starts):,}.")
    kept = _without(history, false_starts)
    real_starts = false_starts - np.arange(len(false_starts))  # where the next row that is kept now stands
    np.fmin.at(kept.rows["time"], real_starts, history.rows["time"][false_starts])
    return kept


def _without_monitor_lots(history: History, account: Account) -> History:
    """Monitor lots hold test wafers, and ride along with the product lots of a batch."""
    steps = history.furnace_steps
    rows = history.rows[steps]
    _, rows["product"] = np.unique(rows["product"], return_inverse=True)
    batch_of_row, batches = find_batches(rows)
    has_monitors_name = _are_named(_MONITOR_NAME, history.lots)[rows["lot"]]

    def lots_in_words(is_member: np.ndarray) -> str:
        names = sorted(history.lots[lot] for lot in np.unique(rows["lot"][is_member]))
        return f"{len(names):,} lots ({listed(names)})"

    for is_suspect in chain([has_monitors_name], _other_suspects(history, steps)):
        riders = np.bincount(batch_of_row[is_suspect], minlength=len(batches))
        if _ride_along(riders, batches["size"], needs_fixed_number=is_suspect is not has_monitors_name):
            account.add_not_modelled(
                0.0,
                f"Monitor lots: {lots_in_words(is_suspect)} ride in {(riders > 0).mean():.0%} of the batches. Their "
                f"{is_suspect.sum():,} visits are left out. Leave out others with --where 'lot!=PATTERN', or count "
                "these as product with --monitor-lots keep.",
            )
            return _without(history, steps[is_suspect])
    if 0 < has_monitors_name.mean() < 0.5:
        account.add_not_modelled(
            has_monitors_name.mean(),
            f"{lots_in_words(has_monitors_name)} are named like monitor lots, but do not ride along with others, so "
            "they count as product. --where 'lot!=PATTERN' leaves them out.",
        )
    return history


def _other_suspects(history: History, steps: np.ndarray) -> Iterator[np.ndarray]:
    """Groups of visits: of lots that keep coming back, that come from nowhere, or whose names have one pattern."""
    lots = history.rows["lot"][steps]
    visits = np.bincount(lots)
    yield (visits >= max(_RETURNS, _RETURNS_OVER_USUAL * np.median(visits[visits > 0])))[lots]
    yield ~_arrival_is_known(history, steps)
    patterns = [_DIGITS.sub("#", name) for name in history.lots]
    for pattern, _ in Counter(patterns).most_common(_NAME_PATTERNS_TRIED):
        yield np.array([each == pattern for each in patterns])[lots]


def _ride_along(riders: np.ndarray, sizes: np.ndarray, needs_fixed_number: bool) -> bool:
    """Whether some lots, of which each batch has so many `riders`, only go with others, and not by chance."""
    from scipy.stats import binom

    has_riders = riders > 0
    share = riders.sum() / sizes.sum()
    if has_riders.sum() < ENOUGH_BATCHES or share > 0.5:
        return False
    if not needs_fixed_number:
        return bool((riders < sizes)[has_riders].mean() >= _MOSTLY)
    usual = np.bincount(riders[has_riders]).argmax()
    is_usual = (riders == usual) & (riders < sizes)
    unusual_by_chance = 1 - binom.pmf(0, sizes, share) - binom.pmf(usual, sizes, share) * (usual < sizes)
    unusual = (has_riders & ~is_usual).sum()
    return bool(unusual_by_chance.sum() >= ENOUGH_BATCHES and unusual <= (1 - _NEARLY_ALL) * unusual_by_chance.sum())


def _with_arrival_times(history: History, steps: np.ndarray, account: Account) -> np.ndarray:
    rows = history.rows[steps]
    is_given = ~np.isnan(rows["time"])
    arrivals = np.where(is_given, rows["time"], history.end_of_previous_step(steps))
    is_unknown = np.isnan(arrivals)
    rows["time"] = np.fmin(arrivals, rows["start"])  # which is the start if the arrival is unknown

    counts = {
        "at their queue-in time": is_given.sum(),
        "at the end of their previous step": (~is_given & ~is_unknown).sum(),
        "at their start, for want of either, so with no wait": is_unknown.sum(),
        "at their start, which is stamped before their arrival": (arrivals > rows["start"] + _ROUNDING).sum(),
    }
    ways = [f"{way} ({count:,})" for way, count in counts.items() if count]
    account.add_finding(f"Lots arrive {'; '.join(ways)}.")
    if is_unknown.mean() > _FEW_UNKNOWN_ARRIVALS:
        sentence = f"{is_unknown.mean():.0%} of the lots have no time of arrival, and count as not waiting."
        account.add_not_modelled(is_unknown.mean(), sentence)
    return rows
