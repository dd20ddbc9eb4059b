"""From a lot history to a scenario, its log, and an account of what was found and what could not be modelled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import ACTUAL, ArrivalLog, find_pauses
from furnace_gym.envs.area.description import MAX_CAPACITY, REACH
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.history import batches as history_batches
from furnace_gym.envs.history.hindcast import hindcast
from furnace_gym.envs.history.steps import History
from furnace_gym.envs.reading.errors import InputError

ASSUMED_ERROR = 0.3  # the forecast error of a history that gives no forecasts
_SPARE_TUBE = 0.05  # a tube with less than this share of the busiest one's batches is not counted
_LEAST_SPREAD = 0.005  # process times that vary less are taken as constant
_LEAST_OUTAGES = 3  # to give a rate of failures
_LONGEST_OUTAGE = 10  # times the median: a longer outage counts as this long
_LEAST_FORECAST_SHARE = 0.25  # of the lots must have forecasts from upstream rows, or none are used
_LEAST_IDLE_SHARE = 0.001  # of the furnaces' time: less idleness beside a full load is not worth a mention
_NAMES_SHOWN = 6


class Fit(NamedTuple):
    """A fitted scenario that replays the history's furnace visits."""

    scenario: Scenario
    lots: list[str]  # their names, in the log's order
    found: list[str]  # sentences on how the scenario was arrived at
    left_out: list[str]  # sentences on what the history shows and the model lacks


@dataclass(frozen=True)
class _Area:
    """The furnace area as a history shows it. Recipes and tubes are numbered among those of the furnace rows."""

    rows: np.ndarray  # a ROW for each visit, with its time of arrival
    batch_of_row: np.ndarray
    batches: np.ndarray  # BATCH records
    tubes: list[str]
    furnaces: int  # the tubes that are in real use
    # By recipe:
    recipes: list[str]
    process_times: np.ndarray
    capacities: np.ndarray
    usual_sizes: np.ndarray  # the smallest usual batch


class _Downtime(NamedTuple):
    """When the furnaces stood still although they had work."""

    outages: np.ndarray  # the lengths of the long ones
    idle_time: float  # beside a full load, apart from those
    furnace_time: float  # of all furnaces together, without shutdowns

    @property
    def gives_failure_rate(self) -> bool:
        return len(self.outages) >= _LEAST_OUTAGES and self.outages.sum() < self.furnace_time / 2


def fit(history: History, name: str, log_name: str, error: float | None = None) -> Fit:
    """Fit a scenario to a history.

    Args:
        history: The steps of the lots, on the furnaces and upstream of them.
        name: The scenario's name.
        log_name: The name of the file in which its log will be saved.
        error: The forecast error to assume. By default, forecasts come from the upstream rows if there are any.
    """
    visits = np.flatnonzero(history.is_furnace[history.rows["tool"]])
    rows, how_lots_arrive = _with_arrival_times(history, visits)
    area = _find_area(history, rows)
    keys = _basic_keys(area, name, log_name, has_dates=history.origin is not None)
    found = [_describe_batches(area), how_lots_arrive]

    downtime = _find_downtime(area)
    if downtime.gives_failure_rate:
        keys["failures"], how_furnaces_fail = _failure_keys(downtime)
        found.append(how_furnaces_fail)

    revisions = None
    if error is None:
        revisions = _upstream_forecasts(history, visits, area)
    if revisions is None:
        keys["forecast"], how_lots_are_forecast = _assumed_forecast_keys(error)
    else:
        how_lots_are_forecast = _describe_forecasts(revisions, area)
    found.append(how_lots_are_forecast)

    scenario = Scenario.of(keys, name, _log_of(history, area, revisions))
    in_log_order = np.lexsort((area.rows["product"], area.rows["time"]))
    lots = [history.lots[lot] for lot in area.rows["lot"][in_log_order]]
    return Fit(scenario, lots, found, _what_the_model_lacks(area, downtime))


def _with_arrival_times(history: History, visits: np.ndarray) -> tuple[np.ndarray, str]:
    """A copy of the history's rows at `visits`, each with a time of arrival; and a sentence on how these were found."""
    rows = history.rows[visits]
    is_given = ~np.isnan(rows["time"])
    arrivals = np.where(is_given, rows["time"], history.end_of_previous_step(visits))
    is_unknown = np.isnan(arrivals)
    if is_unknown.all():
        raise InputError(
            "nothing says when lots reached the furnaces: add a --time-column, or the rows of the steps before"
        )
    rows["time"] = np.fmin(arrivals, rows["start"])  # which is the start if the arrival is unknown

    counts = {
        "at their queue-in time": is_given.sum(),
        "at the end of their previous step": (~is_given & ~is_unknown).sum(),
        "at their start, for want of either, so with no wait": is_unknown.sum(),
        "at their start, which is stamped before their arrival": (arrivals > rows["start"]).sum(),
    }
    ways = [f"{way} ({count:,})" for way, count in counts.items() if count]
    return rows, f"Lots arrive {'; '.join(ways)}."


def _find_area(history: History, rows: np.ndarray) -> _Area:
    """Find the recipes, tubes and batches in the furnace rows, whose products and tools are numbered anew in place."""
    products, rows["product"] = np.unique(rows["product"], return_inverse=True)
    tools, rows["tool"] = np.unique(rows["tool"], return_inverse=True)
    recipes = [history.products[product] for product in products]

    process_times = history_batches.medians(rows["end"] - rows["start"], rows["product"])
    for recipe, process_time in zip(recipes, process_times, strict=True):
        if process_time <= 0:
            raise InputError(f"recipe {recipe!r} takes no time; are the start and end the right columns?")

    batch_of_row, batches = history_batches.find_batches(rows)
    capacities, usual_sizes = history_batches.batch_sizes(rows, batch_of_row, batches)
    if capacities.max() > MAX_CAPACITY:
        raise InputError(
            f"some batches have {capacities.max():,} lots, over {MAX_CAPACITY}; is there a row for each wafer?"
        )

    batches_by_tube = np.bincount(batches["tool"])
    in_real_use = batches_by_tube >= _SPARE_TUBE * batches_by_tube.max()
    return _Area(
        rows=rows,
        batch_of_row=batch_of_row,
        batches=batches,
        tubes=[history.tools[tool] for tool in tools],
        furnaces=int(in_real_use.sum()),
        recipes=recipes,
        process_times=process_times,
        capacities=capacities,
        usual_sizes=usual_sizes,
    )


def _describe_batches(area: _Area) -> str:
    furnaces = f"{len(area.tubes)} furnaces: {_listed(area.tubes)}"
    return f"{len(area.batches):,} batches of {len(area.recipes)} recipes, on {furnaces}."


def _basic_keys(area: _Area, name: str, log_name: str, has_dates: bool) -> dict[str, object]:
    """The scenario's keys, but for its failures and forecasts."""
    products = [
        {
            "name": recipe,
            "process_time": _rounded(area.process_times[j], digits=5),
            "capacity": int(area.capacities[j]),
            "min_batch": int(area.usual_sizes[j]),
        }
        for j, recipe in enumerate(area.recipes)
    ]
    arrivals = {"log": log_name, "start_column": "start"}
    if not has_dates:
        arrivals["log_unit"] = "min"
    keys = {"name": name, "furnaces": area.furnaces, "products": products, "arrivals": arrivals}
    spread = _process_spread(area)
    if spread >= _LEAST_SPREAD:
        keys["process"] = {"distribution": "uniform", "spread": spread}
    return keys


def _process_spread(area: _Area) -> float:
    """The spread of uniform process times that vary as much as the history's."""
    durations = area.rows["end"] - area.rows["start"]
    deviations = np.abs(durations / area.process_times[area.rows["product"]] - 1)
    spread = 2 * float(np.median(deviations))  # half of a uniform spread's values lie within half of it
    return round(min(spread, 1.0), 3)


def _find_downtime(area: _Area) -> _Downtime:
    arrivals = np.sort(area.rows["time"])
    gaps = np.diff(arrivals)
    is_shutdown = find_pauses(gaps)
    middles = arrivals[:-1] + gaps / 2
    outages, idle_time = history_batches.idle_spells(
        area.rows, area.batches, area.capacities, area.usual_sizes, pauses=middles[is_shutdown]
    )
    running_time = area.rows["end"].max() - area.rows["start"].min() - gaps[is_shutdown].sum()
    return _Downtime(outages, idle_time, furnace_time=area.furnaces * running_time)


def _failure_keys(downtime: _Downtime) -> tuple[dict[str, float], str]:
    """The scenario's `[failures]`, and a sentence on them."""
    outages = np.minimum(downtime.outages, _LONGEST_OUTAGE * np.median(downtime.outages))
    up_time = downtime.furnace_time - outages.sum()
    keys = {
        "mean_time_to_failure": _rounded(up_time / len(outages), digits=3),
        "mean_repair_time": _rounded(outages.mean(), digits=3),
    }
    share = outages.sum() / downtime.furnace_time
    return keys, f"{len(outages):,} long outages, {share:.1%} of the time, as random failures."


def _upstream_forecasts(history: History, visits: np.ndarray, area: _Area) -> np.ndarray | None:
    """The REVISIONs that the upstream rows allow, or None if too few lots would have any."""
    revisions = hindcast(history, visits, area.rows["time"], reach=REACH * area.process_times.max())
    if _share_with_forecasts(revisions, area) < _LEAST_FORECAST_SHARE:
        return None
    return revisions


def _share_with_forecasts(revisions: np.ndarray, area: _Area) -> float:
    return len(np.unique(revisions["lot"])) / len(area.rows)


def _describe_forecasts(revisions: np.ndarray, area: _Area) -> str:
    share = _share_with_forecasts(revisions, area)
    return f"Forecasts for {share:.0%} of the lots, from their upstream rows and the mean times of earlier lots."


def _assumed_forecast_keys(error: float | None) -> tuple[dict[str, float], str]:
    """The scenario's `[forecast]` where its log has none, and a sentence on it."""
    opening = "A"
    if error is None:
        error = ASSUMED_ERROR
        opening = "There are too few upstream rows to make forecasts from, so a"
    return {"error": error}, f"{opening} forecast error of {error:g} is assumed; --error sets it."


def _log_of(history: History, area: _Area, revisions: np.ndarray | None) -> ArrivalLog:
    """The furnace visits as a log, with what the floor did with each."""
    rows = area.rows
    actual = np.zeros(len(rows), ACTUAL)
    actual["wait"] = rows["start"] - rows["time"]
    actual["duration"] = rows["end"] - rows["start"]
    actual["batch"] = area.batch_of_row
    log = ArrivalLog.of(rows["time"], rows["product"], len(area.recipes), revisions=revisions, actual=actual)
    return replace(log, origin=history.origin, notes=tuple(history.notes))


def _what_the_model_lacks(area: _Area, downtime: _Downtime) -> list[str]:
    """A sentence on each thing that the history shows and the scenario cannot."""
    sentences = []

    unused = [f"{area.tubes[m]} never runs {area.recipes[j]}" for m, j in history_batches.unused_pairs(area.batches)]
    if unused:
        sentences.append(f"Tubes that seem to run only some recipes: {_listed(unused)}.")

    spare_tubes = len(area.tubes) - area.furnaces
    if spare_tubes:
        sentences.append(f"Tubes that were hardly used, and are not counted: {spare_tubes}.")

    mixed = area.batches["mixed"]
    if mixed.any():
        sentences.append(f"Batches that mix recipes: {mixed.sum():,} ({mixed.mean():.1%}).")

    on_hold = history_batches.passed_over(area.rows, area.batch_of_row, area.batches, area.capacities)
    if on_hold.any():
        waits = area.rows["start"] - area.rows["time"]
        share_of_waiting = waits[on_hold].sum() / max(waits.sum(), 1e-9)
        sentences.append(
            f"Lots that seem to be on hold, left behind by two batches with room: {on_hold.sum():,}, with "
            f"{share_of_waiting:.0%} of all waiting."
        )

    if downtime.idle_time > _LEAST_IDLE_SHARE * downtime.furnace_time:
        idle_share = downtime.idle_time / downtime.furnace_time
        sentences.append(f"Furnaces idle beside a full load, or out for a short while: {idle_share:.1%} of their time.")

    if len(downtime.outages) and not downtime.gives_failure_rate:
        sentences.append(f"Long outages, too few or too many to give a rate: {len(downtime.outages):,}.")
    return sentences


def _rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        return f"{shown} and {len(names) - _NAMES_SHOWN:,} more"
    return shown
