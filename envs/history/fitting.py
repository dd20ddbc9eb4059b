"""From a lot history to a scenario, its log, and an account of what was found and what could not be modelled.

`fit` takes the other files of this folder in turn. Each step relies on those before it: a gap is no outage if it is a
setup, and a batch is not small if its tube is. The first three correct the `Schedule` in place as they go.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import ACTUAL_IN_FULL, NO_CLASS, ArrivalLog
from furnace_gym.envs.area.description import MAX_FURNACES, MAX_PRODUCTS, REACH, LotClass
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.history.account import Account, listed, rounded
from furnace_gym.envs.history.backlog import Backlog
from furnace_gym.envs.history.batches import Schedule, batches_missed, find_batches
from furnace_gym.envs.history.downtime import find_downtime, idle_spells_of
from furnace_gym.envs.history.hindcast import hindcast
from furnace_gym.envs.history.order import find_order
from furnace_gym.envs.history.process_times import process_keys, process_times, remove_overlaps
from furnace_gym.envs.history.setups import Setups, find_setups
from furnace_gym.envs.history.step_priorities import fit_priorities
from furnace_gym.envs.history.steps import History
from furnace_gym.envs.history.stops import find_stops
from furnace_gym.envs.history.thresholds import Thresholds, find_thresholds
from furnace_gym.envs.history.tubes import Tubes, find_tubes, furnace_types
from furnace_gym.envs.history.visits import Visits, find_visits
from furnace_gym.envs.reading.errors import InputError

ASSUMED_ERROR = 0.3  # the forecast error of a history that gives no forecasts
_LEAST_FORECAST_SHARE = 0.25  # of the lots must have forecasts from upstream rows, or none are used
_ON_ITS_WAY = 0.15  # of a batch's time: a lot that came so shortly before a batch may just have missed it


class Fit(NamedTuple):
    """A fitted scenario that replays the history's furnace visits."""

    scenario: Scenario
    lots: list[str]  # their names, in the log's order
    found: list[str]  # sentences on how the scenario was arrived at
    left_out: list[str]  # sentences on what the history shows and the model lacks, the greatest first


def fit(history: History, name: str, log_name: str, error: float | None = None, keep_monitor_lots: bool = False) -> Fit:
    """Fit a scenario to a history.

    Args:
        history: The steps of the lots, on the furnaces and upstream of them.
        name: The scenario's name.
        log_name: The name of the file in which its log will be saved.
        error: The forecast error to assume. By default, forecasts come from the upstream rows if there are any.
        keep_monitor_lots: Whether lots that look like monitors count as product.
    """
    account = Account()
    visits = find_visits(history, keep_monitor_lots, account)
    schedule, work_without_lots = _schedule_of(visits, account)
    overlaps = remove_overlaps(schedule, account)
    setups = find_setups(schedule, work_without_lots, account)
    tubes = find_tubes(schedule, account)
    on_hold = _find_holds(schedule, account)
    thresholds = find_thresholds(schedule, tubes.capacities, on_hold, account)
    priorities, classes = _priorities(visits, schedule, overlaps, account)
    weights = np.where(on_hold, np.nan, _weights(len(on_hold), priorities, classes))

    keys = {
        "name": name,
        "arrivals": {"log": log_name, "start_column": "start", "log_unit": None if history.origin else "min"},
        "products": _products(schedule, tubes, setups, thresholds),
        "process": process_keys(schedule),
        "setups": setups.tables(schedule.recipes) if setups else [],
        "lot_classes": classes,
        "floor_rule": find_order(schedule, tubes, setups, thresholds, weights, account),
        **_furnace_keys(schedule, history, tubes, thresholds, on_hold, account),
    }
    revisions, keys["forecast"] = _forecasts(visits, schedule, error, account)
    keys["not_modelled"] = account.not_modelled
    log = _log_of(history, schedule, revisions, priorities)
    assert log.lot_cells is not None
    return Fit(Scenario.of(keys, name, log), log.lot_cells.tolist(), account.found, account.not_modelled)


def _schedule_of(visits: Visits, account: Account) -> tuple[Schedule, np.ndarray]:
    """The visits' batches, and the rows without lots. In both, recipes and tubes are numbered among the visits'."""
    rows = visits.rows
    products, rows["product"] = np.unique(rows["product"], return_inverse=True)
    tools, rows["tool"] = np.unique(rows["tool"], return_inverse=True)
    if len(products) > MAX_PRODUCTS:
        raise InputError(
            f"the furnaces run {len(products):,} recipes, above the limit of {MAX_PRODUCTS:,}; is --product-column the "
            "right one? If so, fit fewer furnaces at a time, or fewer rows with --where"
        )
    if len(tools) > MAX_FURNACES:
        raise InputError(f"{len(tools):,} tools are furnaces, above the limit of {MAX_FURNACES}; narrow --tools")
    recipes = [visits.history.products[product] for product in products]
    tubes = [visits.history.tools[tool] for tool in tools]
    schedule = Schedule(rows, *find_batches(rows), tubes, recipes)
    for recipe, process_time in zip(recipes, process_times(schedule), strict=True):
        if process_time <= 0:
            raise InputError(f"recipe {recipe!r} takes no time; are the start and end the right columns?")

    account.add_finding(f"Batches: {len(schedule.batches):,}. Recipes: {len(recipes):,}. Tubes: {listed(tubes)}.")
    mixed = schedule.batches["mixed"]
    if mixed.any():
        account.add_not_modelled(mixed.mean(), f"Batches that mix recipes: {mixed.sum():,} ({mixed.mean():.1%}).")
    work = visits.work_without_lots[np.isin(visits.work_without_lots["tool"], tools)]
    work["tool"] = np.searchsorted(tools, work["tool"])
    return schedule, work


def _find_holds(schedule: Schedule, account: Account) -> np.ndarray:
    """Whether each lot was left behind by a batch that had room for it."""
    rows = schedule.rows
    has_room = schedule.batches["size"] < schedule.batches["room"]
    margin = _ON_ITS_WAY * schedule.batch_time
    recipes = schedule.batches["product"]
    on_hold = batches_missed(rows, schedule.batch_of_row, recipes, schedule.loaded, has_room, margin) > 0
    if on_hold.any():
        waits = rows["start"] - rows["time"]
        share = waits[on_hold].sum() / waits.sum()
        sentence = f"Lots that seem to be on hold, left behind by a batch with room: {on_hold.sum():,}"
        account.add_not_modelled(share, f"{sentence}, with {share:.0%} of all waiting.")
    return on_hold


def _priorities(
    visits: Visits, schedule: Schedule, overlaps: np.ndarray, account: Account
) -> tuple[np.ndarray | None, list[LotClass]]:
    if visits.history.priorities is None:
        return None, []
    rows = schedule.rows
    given = visits.history.priorities.of(visits.steps)
    given.records["due"] -= overlaps[rows["product"]]  # as the visits end earlier
    return fit_priorities(given, rows["start"] - rows["time"], account)


def _weights(lots: int, priorities: np.ndarray | None, classes: list[LotClass]) -> np.ndarray:
    if priorities is None:
        return np.ones(lots)
    class_weights = np.array([*(each.weight for each in classes), 1.0])  # the last is NO_CLASS's
    of_class = class_weights[np.maximum(priorities["lot_class"], NO_CLASS)]
    return np.where(np.isnan(priorities["weight"]), of_class, priorities["weight"])


def _products(
    schedule: Schedule, tubes: Tubes, setups: Setups | None, thresholds: Thresholds
) -> list[dict[str, object]]:
    products = []
    for j, process_time in enumerate(process_times(schedule)):
        keys = {
            "name": schedule.recipes[j],
            "process_time": rounded(process_time, digits=5),
            "capacity": int(tubes.capacities[j]),
            "min_batch": int(thresholds.min_batches[j]),
            "usual_batch": int(thresholds.usual_batches[j]),
            "timeout": thresholds.timeouts[j] if np.isfinite(thresholds.timeouts[j]) else None,
        }
        products.append(keys | (setups.product_keys(j, schedule.recipes) if setups else {}))
    return products


def _furnace_keys(
    schedule: Schedule, history: History, tubes: Tubes, thresholds: Thresholds, on_hold: np.ndarray, account: Account
) -> dict[str, object]:
    """The tubes that were in service, and their failures."""
    rows = schedule.rows
    loaded = schedule.loaded[schedule.batch_of_row]
    need = Backlog(rows["product"], np.where(on_hold, loaded, rows["time"]), loaded).need(thresholds.usual_batches)
    stops = find_stops(schedule, history, need, account)
    spells = idle_spells_of(schedule, tubes, thresholds.usual_batches, on_hold, stops)
    counted, failures = find_downtime(schedule, history, tubes, spells, on_hold, account)
    return {"furnaces": len(counted), "furnace_types": furnace_types(schedule, tubes, counted), "failures": failures}


def _forecasts(
    visits: Visits, schedule: Schedule, error: float | None, account: Account
) -> tuple[np.ndarray | None, dict[str, float]]:
    """The REVISIONs that the upstream rows allow; or, if too few lots would have any, the scenario's `[forecast]`."""
    opening = "A"
    if error is None:
        reach = REACH * process_times(schedule).max()
        revisions = hindcast(visits.history, visits.steps, schedule.rows["time"], reach)
        share = len(np.unique(revisions["lot"])) / len(schedule.rows)
        if share >= _LEAST_FORECAST_SHARE:
            source = "from their upstream rows and the mean times of earlier lots"
            account.add_finding(f"Forecasts for {share:.0%} of the lots, {source}.")
            return revisions, {}
        error = ASSUMED_ERROR
        opening = "There are too few upstream rows to make forecasts from, so a"
    account.add_finding(f"{opening} forecast error of {error:g} is assumed; --error sets it.")
    return None, {"error": error}


def _log_of(
    history: History, schedule: Schedule, revisions: np.ndarray | None, priorities: np.ndarray | None
) -> ArrivalLog:
    """The furnace visits as a log, with what the floor did with each."""
    rows = schedule.rows
    actual = np.zeros(len(rows), ACTUAL_IN_FULL)
    actual["wait"] = rows["start"] - rows["time"]
    actual["duration"] = rows["end"] - rows["start"]
    actual["batch"] = schedule.batch_of_row
    actual["setup"] = schedule.batches["setup"][schedule.batch_of_row]
    actual["room"] = schedule.batches["room"][schedule.batch_of_row]
    log = ArrivalLog.of(
        rows["time"],
        rows["product"],
        len(schedule.recipes),
        revisions=revisions,
        actual=actual,
        priorities=priorities,
        lot_cells=np.array(history.lots, object)[rows["lot"]],
    )
    return replace(log, origin=history.origin, notes=tuple(history.notes))
