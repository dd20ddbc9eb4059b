"""What the floor itself did with a log's lots, and the simple rule that comes nearest to it."""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines.mbs import LONGEST, OLDEST, WSPT, mbs
from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication, replicate
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.state import SEGMENTS, Tally
from furnace_gym.envs.engine.tally import new_tally
from furnace_gym.envs.reading.errors import InputError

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
    """Whether the scenario's log says what the floor did."""
    return scenario.log is not None and scenario.log.actual is not None


def actual_run(scenario: Scenario) -> Replication:
    """The floor's own figures, tallied as a policy's are."""
    visits = _visits(scenario)
    tally = new_tally(len(scenario.products))
    _tally_segments(tally, visits)
    _tally_products(tally, visits)
    _tally_waits(tally, visits)
    _tally_totals(tally, visits, scenario.column("capacity"))
    return Replication(tally, illegal_actions=0)


def _floor_log(scenario: Scenario) -> ArrivalLog:
    """The scenario's log, which must tell all that the floor did with its lots."""
    if scenario.log is None or scenario.log.actual is None:
        raise InputError("actual needs a log with each lot's start, end and batch; furnace-gym fit makes one")
    if scenario.has_serial or scenario.has_returns:
        raise InputError(
            "actual covers a lot's one visit to the furnaces, so the scenario cannot have serial_time or next"
        )
    return scenario.log


def _visits(scenario: Scenario) -> _Visits:
    log = _floor_log(scenario)
    assert log.actual is not None
    product = log.lots["product"]
    wait = log.actual["wait"]
    late = wait > scenario.column("max_wait", missing=np.inf)[product]
    holding_cost = wait * scenario.column("holding_cost")[product]
    violation_cost = np.where(late, scenario.column("violation_cost")[product], 0)
    return _Visits(
        product=product,
        arrival=log.lots["time"],
        wait=wait,
        duration=log.actual["duration"],
        flow_time=wait + log.actual["duration"],
        batch=log.actual["batch"],
        late=late,
        cost=holding_cost + violation_cost,
    )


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

    def distance_from_floor(rule: _SimpleRule) -> float:
        run = replicate(sample, rule.policy(sample), seed, 0)
        fill_distance = abs(_mean_fill(run) / _mean_fill(floor) - 1)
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


def _shares_of_waiting(run: Replication) -> np.ndarray:
    """By product."""
    waits = run.tally.products["wait"]
    return waits / max(waits.sum(), 1e-12)  # all 0 if no lot waits
