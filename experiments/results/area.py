"""From the tallies of a policy's replications to its figures. docs/formats.md defines each."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication, measured_lots
from furnace_gym.envs.engine.state import Tally
from furnace_gym.experiments.results.settling import runs_away
from furnace_gym.experiments.results.statistics import gain_interval, interval


@dataclass(frozen=True)
class Estimate:
    """The mean of a quantity per lot, and the independent samples behind its interval."""

    mean: float
    samples: np.ndarray

    @classmethod
    def of_ratio(cls, totals: np.ndarray, counts: np.ndarray) -> "Estimate":
        """Linearised, so that a sample with few or no counts weighs accordingly. With none at all, it is 0."""
        mean = ratio(totals.sum(), counts.sum()) or 0.0
        return cls(mean, mean + (totals - mean * counts) / (counts.mean() or 1))


def estimate(scenario: Scenario, runs: Sequence[Replication], quantity: str) -> Estimate:
    """Samples are replications. Those of a log share their arrivals, so then they are consecutive parts of it."""
    segments = np.array([run.tally.segments for run in runs])
    axis = 1 if scenario.log is None and len(runs) > 1 else 0
    totals, lots = segments[quantity].sum(axis), segments["lots"].sum(axis)
    return Estimate(float(totals.sum() / lots.sum()), totals[lots > 0] / lots[lots > 0])


def ratio(top: Any, bottom: Any) -> float | None:
    """A ratio, if it is defined."""
    return float(top / bottom) if bottom > 0 else None


def summarise(scenario: Scenario, runs: Sequence[Replication]) -> dict[str, Any]:
    """One policy's figures, ready for JSON."""
    totals = np.concatenate([run.tally.totals for run in runs])
    by_product = np.array([run.tally.products for run in runs])
    visits, waits, violations, unfinished, route_lots, route_time = (
        by_product[field].sum(axis=0) for field in by_product.dtype.names or ()
    )
    wait, flow, cost = (estimate(scenario, runs, quantity) for quantity in ("wait", "flow_time", "cost"))
    lots, duration, names = int(route_lots.sum()), totals["duration"].sum(), scenario.names
    summary = {
        "mean_wait": wait.mean,
        "ci95": interval(wait.mean, wait.samples),
        "standardized_wait": wait.mean / _furnace_time_per_lot(scenario),
        "p95_wait": _percentile([run.tally for run in runs], 0.95),
        "mean_flow_time": flow.mean,
        "flow_time_ci95": interval(flow.mean, flow.samples),
        "mean_cost": cost.mean,
        "cost_ci95": interval(cost.mean, cost.samples),
        "mean_queue": ratio(totals["queue_area"].sum(), duration),
        "mean_in_system": ratio(totals["system_area"].sum(), duration),
        "lots": lots if scenario.log is None else runs[0].lots,
        "wait_by_product": {name: ratio(waits[j], visits[j]) for j, name in enumerate(names)},
        "batch_fill": ratio(totals["fill"].sum(), totals["batches"].sum()),
        "utilisation": ratio(totals["busy_area"].sum(), duration * scenario.furnaces),
        "downtime": ratio(totals["down_area"].sum(), duration * scenario.furnaces),
        "departure_cv": _departure_cv(totals),
        "illegal_actions": sum(run.illegal_actions for run in runs),
        "unfinished_lots": int(unfinished.sum()),
        "starved": [names[j] for j in np.flatnonzero(unfinished)],
        # A log may be overloaded for a while, so there only a comparison can tell.
        "runaway": scenario.log is None and runs_away(scenario, totals, measured_lots(scenario, runs[0].lots)),
    }
    if (limited := scenario.column("max_wait") > 0).any():
        summary["violation_share"] = ratio(violations.sum(), visits[limited].sum())
        summary["violations_by_product"] = {names[j]: ratio(violations[j], visits[j]) for j in np.flatnonzero(limited)}
    if scenario.has_serial:
        summary["furnace_wait"] = float(waits.sum() / lots)
        summary["serial_wait"] = float(totals["serial_wait"].sum() / lots)
        summary["serial_idle"] = ratio(duration - totals["serial_area"].sum(), duration)
    if scenario.has_returns:
        routes = [" > ".join(names[j] for j in route) for route in scenario.routes()]
        summary["cycle_time_by_route"] = {
            routes[j]: float(route_time[j] / route_lots[j]) for j in np.flatnonzero(route_lots)
        }
    return summary


def paired(scenario: Scenario, runs: Sequence[Replication], reference: Sequence[Replication]) -> dict[str, Any]:
    """How a policy differs from a reference that met the same lots. Without weights, cost is waiting time."""
    ours, theirs = (
        {"": estimate(scenario, each, "cost"), "flow_time_": estimate(scenario, each, "flow_time")}
        for each in (runs, reference)
    )
    return paired_estimates(ours, theirs)


def paired_estimates(estimates: dict[str, Estimate], references: dict[str, Estimate]) -> dict[str, Any]:
    """The difference and the gain in each quantity, under keys that start with its own."""
    result: dict[str, Any] = {}
    for prefix, ours in estimates.items():
        theirs = references[prefix]
        difference = ours.mean - theirs.mean
        gain = ratio(-difference, theirs.mean)
        result[f"{prefix}difference"] = difference
        result[f"{prefix}difference_ci95"] = interval(difference, ours.samples - theirs.samples)
        result[f"{prefix}gain"] = gain
        result[f"{prefix}gain_ci95"] = None if gain is None else gain_interval(gain, ours.samples, theirs.samples)
    return result


def _furnace_time_per_lot(scenario: Scenario) -> float:
    entries = scenario.rates.sum()
    return scenario.mean_process_time * (float(scenario.visit_rates.sum() / entries) if entries else 1.0)


def _percentile(tallies: list[Tally], share: float) -> float:
    """The longest wait in the bin that holds the percentile, which is at most 0.5% above it."""
    counts = np.cumsum(sum(tally.waits["lots"] for tally in tallies))
    position = np.searchsorted(counts, share * counts[-1])
    return float(max(tally.waits["longest"][position] for tally in tallies))


def _departure_cv(totals: np.ndarray) -> float | None:
    """The coefficient of variation of the times between lots leaving the furnaces."""
    gaps = np.maximum(totals["departures"] - 1, 0).sum()
    span = (totals["last_departure"] - totals["first_departure"]).sum()
    return float(np.sqrt(max(totals["gap_squares"].sum() * gaps / span**2 - 1, 0))) if span > 0 else None
