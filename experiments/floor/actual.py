"""What the floor itself did with a log's lots, and the simple rule that comes nearest to it."""

import numpy as np

from furnace_gym.baselines.mbs import LONGEST, OLDEST, WSPT, mbs
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication, replicate
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.state import SEGMENTS
from furnace_gym.envs.engine.tally import new_tally
from furnace_gym.envs.reading.errors import InputError

FLOOR_RULE = "floor-rule"
_CHOICES = {OLDEST: "the longest wait", LONGEST: "the longest queue", WSPT: "the least time per lot"}
_LOTS = 200_000  # on which the nearest rule is found


def has_actual(scenario: Scenario) -> bool:
    """Whether the scenario's log says what the floor did."""
    return scenario.log is not None and scenario.log.actual is not None


def actual_run(scenario: Scenario) -> Replication:
    """The floor's own figures, tallied as a policy's are."""
    if scenario.log is None or scenario.log.actual is None:
        raise InputError("actual needs a log with each lot's start, end and batch; furnace-gym fit makes one")
    if scenario.has_serial or scenario.has_returns:
        raise InputError(
            "actual covers a lot's one visit to the furnaces, so the scenario cannot have serial_time or next"
        )
    actual, products, tally = scenario.log.actual, scenario.log.lots["product"], new_tally(len(scenario.products))
    waits, flow_times = actual["wait"], actual["wait"] + actual["duration"]
    late = waits > scenario.column("max_wait", np.inf)[products]
    costs = waits * scenario.column("holding_cost")[products] + late * scenario.column("violation_cost")[products]
    parts = ((np.arange(len(waits)) + 0.5) * SEGMENTS / len(waits)).astype(int)
    for key, values in {"lots": None, "wait": waits, "cost": costs, "flow_time": flow_times}.items():
        tally.segments[key] = np.bincount(parts, values, SEGMENTS)
    for key, values in {
        "visits": None,
        "wait": waits,
        "violations": late,
        "route_lots": None,
        "route_time": flow_times,
    }.items():
        tally.products[key] = np.bincount(products, values, len(scenario.products))
    ranks = np.arange(len(waits)) * len(tally.waits) // len(waits)
    tally.waits["lots"], tally.waits["longest"][ranks] = np.bincount(ranks, minlength=len(tally.waits)), np.sort(waits)
    _, firsts, sizes = np.unique(actual["batch"], return_index=True, return_counts=True)
    ends, totals = np.sort((scenario.log.lots["time"] + flow_times)[firsts]), tally.totals[0]
    totals["duration"], totals["busy_area"] = ends[-1] - scenario.log.lots["time"][0], actual["duration"][firsts].sum()
    totals["queue_area"], totals["system_area"], totals["departures"] = waits.sum(), flow_times.sum(), len(waits)
    totals["batches"], totals["fill"] = len(sizes), (sizes / scenario.column("capacity")[products[firsts]]).sum()
    totals["first_departure"], totals["last_departure"], totals["gap_squares"] = (
        ends[0],
        ends[-1],
        (np.diff(ends) ** 2).sum(),
    )
    return Replication(tally, 0)


def floor_rule(scenario: Scenario) -> tuple[CompiledPolicy, str]:
    """The minimum batch size rule that behaves most like the floor, and its description.

    It must match the fill of the batches, and how waiting is shared among products. It is not chosen to match the mean
    wait: a poor rule would then take the blame for the floor's troubles.
    """
    actual_run(scenario)
    assert scenario.log is not None
    known = scenario.log.earlier if scenario.log.earlier and scenario.log.earlier.actual is not None else scenario.log
    sample = scenario.with_log(known.excerpt(_LOTS))
    fill, shares = _habits(actual_run(sample))

    def distance(choice: tuple[int, int]) -> float:
        its_fill, its_shares = _habits(
            replicate(sample, _rule(sample, *choice), seeds_for(Purpose.VALIDATION, 0, 1)[0], 0)
        )
        return float(abs(its_fill / fill - 1) + 0.1 * np.abs(its_shares - shares).sum())

    room = (scenario.column("capacity") - scenario.column("min_batch")).max()
    extra, first = min(((extra, first) for extra in range(int(min(room, 5)) + 1) for first in _CHOICES), key=distance)
    return _rule(
        scenario, extra, first
    ), f"start at the minimum batch{f' plus {extra}' * bool(extra)}, {_CHOICES[first]} first"


def _rule(scenario: Scenario, extra: int, first: int) -> CompiledPolicy:
    return mbs(scenario, (scenario.column("min_batch").astype(int) + extra).tolist(), first)


def _habits(run: Replication) -> tuple[float, np.ndarray]:
    totals, waits = run.tally.totals[0], run.tally.products["wait"]
    return totals["fill"] / totals["batches"], waits / max(waits.sum(), 1e-12)
