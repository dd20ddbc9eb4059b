"""From a lot history to a scenario, its log, and an account of what was found and what could not be modelled."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from furnace_gym.envs.area import floor
from furnace_gym.envs.area.arrival_log import ACTUAL, ArrivalLog, find_pauses
from furnace_gym.envs.area.description import MAX_CAPACITY, REACH
from furnace_gym.envs.area.hindcast import hindcast
from furnace_gym.envs.area.history import History
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.reading.errors import InputError

ASSUMED_ERROR = 0.3
_RARE = 0.01  # of a recipe's batches: a size beyond all but these is taken for a slip
_UNUSUAL = 0.05  # of them lie below its smallest usual batch
_SPARE_TUBE = 0.05  # a tube with less than this share of the busiest one's work is not counted
_NAMES_SHOWN = 6


class Fit(NamedTuple):
    """A fitted scenario that replays the history's furnace visits."""

    scenario: Scenario
    lots: list[str]  # their names, in the log's order
    found: list[str]  # sentences
    left_out: list[str]


def fit(history: History, name: str, log_name: str, error: float | None = None) -> Fit:
    """`error` is the forecast error to assume. By default, forecasts come from the upstream rows if there are any."""
    visits, rows, found = _visits(history)
    (recipes, rows["product"]), (tubes, rows["tool"]) = (
        np.unique(rows[key], return_inverse=True) for key in ("product", "tool")
    )
    durations = rows["end"] - rows["start"]
    times = floor.medians(durations, rows["product"])
    for j in np.flatnonzero(times <= 0):
        raise InputError(
            f"recipe {history.products[recipes[j]]!r} takes no time; are the start and end the right columns?"
        )
    own, batches = floor.find_batches(rows)
    capacities, usual = _batch_sizes(rows, own, batches)
    if capacities.max() > MAX_CAPACITY:
        raise InputError(
            f"some batches have {capacities.max():,} lots, over {MAX_CAPACITY}; is there a row for each wafer?"
        )
    products = [
        {
            "name": history.products[recipe],
            "process_time": float(f"{time:.5g}"),
            "capacity": int(most),
            "min_batch": int(least),
        }
        for recipe, time, most, least in zip(recipes, times, capacities, usual, strict=True)
    ]
    work = np.bincount(batches["tool"])
    furnaces, tube_names = int((work >= _SPARE_TUBE * work.max()).sum()), [history.tools[tube] for tube in tubes]
    found.insert(
        0, f"{len(batches):,} batches of {len(recipes)} recipes, on {len(tubes)} furnaces: {_listed(tube_names)}."
    )
    keys: dict[str, Any] = {"name": name, "furnaces": furnaces, "products": products}
    keys["arrivals"] = {"log": log_name, "start_column": "start", **({} if history.origin else {"log_unit": "min"})}
    # Half of a uniform spread's values lie within half of it.
    if (spread := round(min(2 * float(np.median(np.abs(durations / times[rows["product"]] - 1))), 1.0), 3)) >= 0.005:
        keys["process"] = {"distribution": "uniform", "spread": spread}
    arrivals = np.sort(rows["time"])
    gaps = np.diff(arrivals)
    paused = find_pauses(gaps)
    outages, idle = floor.idle_spells(rows, batches, capacities, usual, (arrivals[:-1] + gaps / 2)[paused])
    tube_time = furnaces * (rows["end"].max() - rows["start"].min() - gaps[paused].sum())
    if len(outages) >= 3 and outages.sum() < tube_time / 2:
        outages = np.minimum(outages, 10 * np.median(outages))
        up, down = ((tube_time - outages.sum()) / len(outages), outages.mean())
        keys["failures"] = {"mean_time_to_failure": float(f"{up:.3g}"), "mean_repair_time": float(f"{down:.3g}")}
        found.append(f"{len(outages):,} long outages, {outages.sum() / tube_time:.1%} of the time, as random failures.")
    revisions = hindcast(history, visits, rows["time"], REACH * times.max()) if error is None else None
    if revisions is not None and (share := len(np.unique(revisions["lot"])) / len(rows)) >= 0.25:
        found.append(
            f"Forecasts for {share:.0%} of the lots, from their upstream rows and the mean times of earlier lots."
        )
    else:
        reason = "There are too few upstream rows to make forecasts from, so a" if error is None else "A"
        revisions, keys["forecast"] = None, {"error": ASSUMED_ERROR if error is None else error}
        found.append(f"{reason} forecast error of {keys['forecast']['error']:g} is assumed; --error sets it.")
    actual = np.zeros(len(rows), ACTUAL)
    actual["wait"], actual["duration"], actual["batch"] = rows["start"] - rows["time"], durations, own
    log = ArrivalLog.of(rows["time"], rows["product"], len(recipes), None, revisions, actual)
    scenario = Scenario.of(keys, name, replace(log, origin=history.origin, notes=tuple(history.notes)))
    unused = [f"{tube_names[tube]} never runs {scenario.names[j]}" for tube, j in floor.unused_pairs(batches)]
    held = floor.passed_over(rows, own, batches, capacities)
    troubles = {
        f"Tubes that seem to run only some recipes: {_listed(unused)}.": unused,
        f"Tubes that were hardly used, and are not counted: {len(tubes) - furnaces}.": furnaces < len(tubes),
        f"Batches that mix recipes: {batches['mixed'].sum():,} ({batches['mixed'].mean():.1%}).": batches[
            "mixed"
        ].any(),
        f"Lots that seem to be on hold, left behind by two batches with room: {held.sum():,}, with "
        f"{actual['wait'][held].sum() / max(actual['wait'].sum(), 1e-9):.0%} of all waiting.": held.any(),
        f"Furnaces idle beside a full load, or out for a short while: {idle / tube_time:.1%} of their time.": idle
        > 0.001 * tube_time,
        f"Long outages, too few or too many to give a rate: {len(outages):,}.": len(outages) and "failures" not in keys,
    }
    lots = [history.lots[lot] for lot in rows["lot"][np.lexsort((rows["product"], rows["time"]))]]
    return Fit(scenario, lots, found, [sentence for sentence, applies in troubles.items() if applies])


def _visits(history: History) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The places of the furnace rows, those rows with a time of arrival each, and how these were found."""
    everything = history.rows
    visits = np.flatnonzero(history.is_furnace[everything["tool"]])
    rows = everything[visits]
    before = np.where(
        (visits > 0) & (everything["lot"][visits - 1] == rows["lot"]), everything["end"][visits - 1], np.nan
    )
    given = ~np.isnan(rows["time"])
    rows["time"] = np.where(given, rows["time"], before)
    unknown, late = np.isnan(rows["time"]), rows["time"] > rows["start"]
    if unknown.all():
        raise InputError(
            "nothing says when lots reached the furnaces: add a --time-column, or the rows of the steps before"
        )
    rows["time"] = np.fmin(rows["time"], rows["start"])
    ways = {
        "at their queue-in time": given.sum(),
        "at the end of their previous step": (~given & ~unknown).sum(),
        "at their start, for want of either, so with no wait": unknown.sum(),
        "at their start, which is stamped before their arrival": late.sum(),
    }
    return (
        visits,
        rows,
        ["Lots arrive " + "; ".join(f"{way} ({count:,})" for way, count in ways.items() if count) + "."],
    )


def _batch_sizes(rows: np.ndarray, own: np.ndarray, batches: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each recipe's capacity and smallest usual batch."""
    pairs = np.unique(rows["product"].astype(np.int64) * len(batches) + own)
    capacities, usual = [], []
    for part in np.split(pairs % len(batches), np.flatnonzero(np.diff(pairs // len(batches))) + 1):
        sizes = np.sort(batches["size"][part])
        largest = sizes[-1 - max(int(_RARE * len(sizes)), len(sizes) >= 10)]
        # A batch that is seldom full still reaches each size in turn; a slip, such as two batches as one, jumps.
        while (sizes == largest + 1).sum() >= max(2, 0.1 * (sizes == largest).sum()):
            largest += 1
        capacities.append(largest)
        usual.append(min(sizes[int(_UNUSUAL * len(sizes))], largest) if len(sizes) >= 10 else 1)
    return np.array(capacities), np.array(usual)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + f" and {len(names) - _NAMES_SHOWN:,} more" * (len(names) > _NAMES_SHOWN)
