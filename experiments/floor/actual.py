"""What the floor itself did with a log's lots, and the simple rule that comes nearest to it."""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.mbs import LONGEST, OLDEST, WSPT, mbs
from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.allocation import floor_tally
from furnace_gym.envs.engine.floor.state import FloorTally
from furnace_gym.envs.engine.measure import Replication, replicate
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.state import SEGMENTS, Tally
from furnace_gym.envs.engine.tally import new_tally
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.results.records import AreaFigures

FLOOR_RULE = "floor-rule"
_PRIORITIES = {OLDEST: "the longest wait", LONGEST: "the longest queue", WSPT: "the least time per lot"}
_LOTS = 200_000  # on which the nearest rule is found
_MOST_EXTRA_LOTS = 5
_WEIGHT_OF_SHARES = 0.1  # of the products' shares of the waiting, against the fill of the batches


class _Visits(NamedTuple):
    """Arrays with a value for each of a log's lots."""

    product: np.ndarray
    arrival: np.ndarray
    wait: np.ndarray
    duration: np.ndarray  # in the furnace
    flow_time: np.ndarray
    batch: np.ndarray
    late: np.ndarray  # whether it waited beyond its queue-time limit
    lot_class: np.ndarray
    due: np.ndarray  # infinity if it has no due date
    tardiness: np.ndarray  # weighted
    cost: np.ndarray


class _SimpleRule(NamedTuple):
    """A minimum batch size rule."""

    extra_lots: int  # that it waits for, beyond each product's minimum batch
    priority: int  # which product goes first

    def policy(self, scenario: Scenario) -> CompiledPolicy:
        thresholds = scenario.column("min_batch").astype(int) + self.extra_lots
        return mbs(scenario, thresholds.tolist(), self.priority)

    def __str__(self) -> str:
        extra = f" plus {self.extra_lots}" if self.extra_lots else ""
        return f"start at the minimum batch{extra}, {_PRIORITIES[self.priority]} first"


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
    _tally_totals(tally, visits, scenario.capacities().max(axis=0))
    if scenario.has_floor_figures:
        tally = floor_tally(scenario, tally)
        _tally_floor(tally, visits)
    return Replication(tally, illegal_actions=0)


def blank_unknown_figures(figures: AreaFigures, scenario: Scenario) -> None:
    """A log does not say when a tube was down or being set up, nor which tube ran a batch."""
    figures.downtime = None
    if scenario.has_setups:
        figures.setup_share = None
        figures.utilisation = None  # of which setups are a part
    if _sizes_differ(scenario):
        figures.batch_fill = None


def _sizes_differ(scenario: Scenario) -> bool:
    """Whether some product runs in tubes of different sizes."""
    capacities = scenario.capacities()
    is_smaller = (capacities > 0) & (capacities < capacities.max(axis=0))
    return bool(is_smaller.any())


def _floor_log(scenario: Scenario) -> ArrivalLog:
    """The scenario's log, which must tell all that the floor did with its lots."""
    if reason := actual_obstacle(scenario):
        raise InputError(reason)
    assert scenario.log is not None
    return scenario.log


def _visits(scenario: Scenario) -> _Visits:
    log = _floor_log(scenario)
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


def _tally_totals(tally: Tally, visits: _Visits, capacities: np.ndarray) -> None:
    _, first_lots, sizes = np.unique(visits.batch, return_index=True, return_counts=True)  # of each batch
    departures = visits.arrival + visits.flow_time
    batch_ends = np.sort(departures[first_lots])
    fills = sizes / capacities[visits.product[first_lots]]

    totals = tally.totals[0]
    totals["duration"] = batch_ends[-1] - visits.arrival[0]
    totals["busy_area"] = visits.duration[first_lots].sum()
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
    totals["batch_shares"] = tally.totals[0]["batches"]
    totals["tardiness"] = visits.tardiness.sum()
    totals["lots_with_due_dates"] = has_due_date.sum()
    totals["lots_on_time"] = (has_due_date & is_on_time).sum()


def floor_rule(scenario: Scenario) -> tuple[CompiledPolicy, str]:
    """The minimum batch size rule that behaves most like the floor, and its description.

    It must match the fill of the batches, and how waiting is shared among products. It is not chosen to match the mean
    wait: a poor rule would then take the blame for the floor's troubles.
    """
    log = _floor_log(scenario)
    if log.earlier and log.earlier.actual is not None:  # like any rule, it is not tuned on the lots that test it
        log = log.earlier
    sample = scenario.with_log(log.excerpt(_LOTS))
    floor = actual_run(sample)
    (seed,) = seeds_for(Purpose.VALIDATION, 0, 1)
    fullness = _mean_batch_size if _sizes_differ(scenario) else _mean_fill  # the log does not name a batch's tube

    def distance_from_floor(rule: _SimpleRule) -> float:
        run = replicate(sample, rule.policy(sample), seed, 0)
        fill_distance = abs(fullness(run) / fullness(floor) - 1)
        share_distance = np.abs(_shares_of_waiting(run) - _shares_of_waiting(floor)).sum()
        return float(fill_distance + _WEIGHT_OF_SHARES * share_distance)

    nearest = min(_simple_rules(scenario), key=distance_from_floor)
    return nearest.policy(scenario), str(nearest)


def _simple_rules(scenario: Scenario) -> list[_SimpleRule]:
    room = (scenario.column("capacity") - scenario.column("min_batch")).max()
    most_extra = int(min(room, _MOST_EXTRA_LOTS))
    return [_SimpleRule(extra, priority) for extra in range(most_extra + 1) for priority in _PRIORITIES]


def _mean_fill(run: Replication) -> float:
    totals = run.tally.totals[0]
    return totals["fill"] / totals["batches"]


def _mean_batch_size(run: Replication) -> float:
    totals = run.tally.totals[0]
    return totals["departures"] / totals["batches"]


def _shares_of_waiting(run: Replication) -> np.ndarray:
    """By product."""
    waits = run.tally.products["wait"]
    return waits / max(waits.sum(), 1e-12)  # all 0 if no lot waits
