"""What the floor itself did with a log's lots."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.allocation import floor_tally
from furnace_gym.envs.engine.floor.state import FloorTally
from furnace_gym.envs.engine.measure import Replication
from furnace_gym.envs.engine.state import SEGMENTS, Tally
from furnace_gym.envs.engine.tally import new_tally
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.results.records import AreaFigures


class _Visits(NamedTuple):
    """Arrays with a value for each of a log's lots."""

    product: np.ndarray
    arrival: np.ndarray
    wait: np.ndarray
    duration: np.ndarray  # in the furnace
    flow_time: np.ndarray
    batch: np.ndarray
    room: np.ndarray  # of its batch
    setup: np.ndarray  # before its batch
    late: np.ndarray  # whether it waited beyond its queue-time limit
    lot_class: np.ndarray
    due: np.ndarray  # infinity if it has no due date
    tardiness: np.ndarray  # weighted
    cost: np.ndarray


def has_actual(scenario: Scenario) -> bool:
    """Whether the scenario's log says what the floor did, and what that cost."""
    return actual_obstacle(scenario) is None


def actual_obstacle(scenario: Scenario) -> str | None:
    """Why the floor's own figures cannot be worked out, if they cannot."""
    if scenario.log is None or scenario.log.actual is None:
        return "actual needs a log with each lot's start, end and batch; furnace-gym fit makes one"
    if scenario.has_serial or scenario.has_returns:
        return "actual covers a lot's one visit to the furnaces, so the scenario cannot have serial_time or next"
    if draws_classes(scenario):
        return (
            "actual needs each lot's real class, and lot_classes draws them at random; "
            "give the log a column of class or weight"
        )
    return None


def draws_classes(scenario: Scenario) -> bool:
    """Whether lots get their classes at random, rather than from a log."""
    if not any(each.share for each in scenario.lot_classes):
        return False
    if scenario.log is None or scenario.log.priorities is None:
        return True
    return bool((scenario.log.priorities["lot_class"] == UNSTATED_CLASS).any())


def actual_run(scenario: Scenario) -> Replication:
    """The floor's own figures, tallied as a policy's are."""
    visits = _visits(scenario)
    tally = new_tally(len(scenario.products))
    _tally_segments(tally, visits)
    _tally_products(tally, visits)
    _tally_waits(tally, visits)
    _tally_totals(tally, visits)
    if scenario.has_floor_figures:
        tally = floor_tally(scenario, tally)
        _tally_floor(tally, visits)
    return Replication(tally, illegal_actions=0)


def blank_unknown_figures(figures: AreaFigures, scenario: Scenario) -> None:
    """A log does not say when a tube was down. Only one from `fit` gives each batch's setup, and its tube's size."""
    actual = floor_log(scenario).actual
    assert actual is not None
    figures.downtime = None
    if scenario.has_setups and not actual["setup"].any():
        figures.setup_share = None
        figures.utilisation = None  # of which setups are a part
    if _sizes_differ(scenario) and not actual["room"].all():
        figures.batch_fill = None


def _sizes_differ(scenario: Scenario) -> bool:
    """Whether some product runs in tubes of different sizes."""
    capacities = scenario.capacities()
    is_smaller = (capacities > 0) & (capacities < capacities.max(axis=0))
    return bool(is_smaller.any())


def floor_log(scenario: Scenario) -> ArrivalLog:
    """The scenario's log, which must tell all that the floor did with its lots."""
    if reason := actual_obstacle(scenario):
        raise InputError(reason)
    assert scenario.log is not None
    return scenario.log


def _visits(scenario: Scenario) -> _Visits:
    log = floor_log(scenario)
    assert log.actual is not None
    product = log.lots["product"]
    wait = log.actual["wait"]
    flow_time = wait + log.actual["duration"]
    late = wait > scenario.column("max_wait", missing=np.inf)[product]
    priorities = _priorities(scenario, log)
    tardiness = priorities["weight"] * np.maximum(log.lots["time"] + flow_time - priorities["due"], 0)
    _, batch, sizes = np.unique(log.actual["batch"], return_inverse=True, return_counts=True)

    holding_cost = wait * scenario.column("holding_cost")[product] * priorities["weight"]
    violation_cost = np.where(late, scenario.column("violation_cost")[product], 0)
    tardiness_cost = tardiness * scenario.column("tardiness_cost")[product]
    share_of_batch_cost = scenario.column("batch_cost")[product] / sizes[batch]
    return _Visits(
        product=product,
        arrival=log.lots["time"],
        wait=wait,
        duration=log.actual["duration"],
        flow_time=flow_time,
        batch=batch,
        room=np.where(log.actual["room"] > 0, log.actual["room"], scenario.capacities().max(axis=0)[product]),
        setup=log.actual["setup"].astype(float),
        late=late,
        lot_class=priorities["lot_class"],
        due=priorities["due"],
        tardiness=tardiness,
        cost=holding_cost + violation_cost + tardiness_cost + share_of_batch_cost,
    )


def _priorities(scenario: Scenario, log: ArrivalLog) -> np.ndarray:
    """Each lot's PRIORITY: what the log states, and otherwise what follows from the scenario."""
    priorities = np.zeros(len(log.lots), PRIORITY)
    stated = log.priorities
    priorities["lot_class"] = NO_CLASS if stated is None else np.maximum(stated["lot_class"], NO_CLASS)
    class_weights = np.array([*(each.weight for each in scenario.lot_classes), 1.0])  # the last is NO_CLASS's
    priorities["weight"] = class_weights[priorities["lot_class"]]
    priorities["due"] = log.lots["time"] + scenario.column("due_after", missing=np.inf)[log.lots["product"]]
    if stated is not None:
        for key in ("weight", "due"):
            np.copyto(priorities[key], stated[key], where=~np.isnan(stated[key]))
    return priorities


def _tally_segments(tally: Tally, visits: _Visits) -> None:
    """Segments are equal, consecutive parts of the log."""
    lots = len(visits.wait)
    segment = ((np.arange(lots) + 0.5) * SEGMENTS / lots).astype(int)
    tally.segments["lots"] = np.bincount(segment, minlength=SEGMENTS)
    tally.segments["wait"] = np.bincount(segment, visits.wait, minlength=SEGMENTS)
    tally.segments["cost"] = np.bincount(segment, visits.cost, minlength=SEGMENTS)
    tally.segments["flow_time"] = np.bincount(segment, visits.flow_time, minlength=SEGMENTS)


def _tally_products(tally: Tally, visits: _Visits) -> None:
    products = len(tally.products)
    tally.products["visits"] = np.bincount(visits.product, minlength=products)
    tally.products["wait"] = np.bincount(visits.product, visits.wait, minlength=products)
    tally.products["violations"] = np.bincount(visits.product, visits.late, minlength=products)
    # A lot's route is its one visit.
    tally.products["route_lots"] = tally.products["visits"]
    tally.products["route_time"] = np.bincount(visits.product, visits.flow_time, minlength=products)


def _tally_waits(tally: Tally, visits: _Visits) -> None:
    """Percentiles need only bins in order of wait, so the sorted waits are shared evenly among the bins."""
    lots = len(visits.wait)
    bins = len(tally.waits)
    bin_by_rank = np.arange(lots) * bins // lots
    tally.waits["lots"] = np.bincount(bin_by_rank, minlength=bins)
    tally.waits["longest"][bin_by_rank] = np.sort(visits.wait)  # a bin keeps the last that is written to it


def _tally_totals(tally: Tally, visits: _Visits) -> None:
    _, first_lots, sizes = np.unique(visits.batch, return_index=True, return_counts=True)  # of each batch
    departures = visits.arrival + visits.flow_time
    batch_ends = np.sort(departures[first_lots])
    fills = sizes / visits.room[first_lots]

    totals = tally.totals[0]
    totals["duration"] = batch_ends[-1] - visits.arrival[0]
    totals["busy_area"] = (visits.setup + visits.duration)[first_lots].sum()
    totals["queue_area"] = visits.wait.sum()
    totals["system_area"] = visits.flow_time.sum()
    totals["departures"] = len(departures)
    totals["batches"] = len(sizes)
    totals["fill"] = fills.sum()
    totals["first_departure"] = batch_ends[0]
    totals["last_departure"] = batch_ends[-1]
    totals["gap_squares"] = (np.diff(batch_ends) ** 2).sum()


def _tally_floor(tally: FloorTally, visits: _Visits) -> None:
    np.add.at(tally.classes["lots"], visits.lot_class, 1)
    np.add.at(tally.classes["wait"], visits.lot_class, visits.wait)
    has_due_date = np.isfinite(visits.due)
    is_on_time = visits.arrival + visits.flow_time <= visits.due

    totals = tally.floor[0]
    _, first_lots = np.unique(visits.batch, return_index=True)
    totals["setup_area"] = visits.setup[first_lots].sum()
    totals["batch_shares"] = tally.totals[0]["batches"]
    totals["tardiness"] = visits.tardiness.sum()
    totals["lots_with_due_dates"] = has_due_date.sum()
    totals["lots_on_time"] = (has_due_date & is_on_time).sum()
