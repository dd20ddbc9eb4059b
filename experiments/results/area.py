"""From the tallies of a policy's replications in an area to its figures. docs/formats.md defines each."""

from collections.abc import Sequence

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import Replication, measured_lots
from furnace_gym.experiments.results.estimates import Estimate, ratio
from furnace_gym.experiments.results.real_floors import add_floor_figures, setup_share
from furnace_gym.experiments.results.records import AreaFigures, LogFacts, ScenarioFacts, Versus
from furnace_gym.experiments.results.settling import runs_away

Runs = Sequence[Replication]


def estimate(scenario: Scenario, runs: Runs, quantity: str) -> Estimate:
    """Samples are replications. Those of a log share their arrivals, so then they are consecutive parts of it."""
    segments = np.array([run.tally.segments for run in runs])  # replications x consecutive parts
    by_replication = scenario.log is None and len(runs) > 1
    axis = 1 if by_replication else 0
    totals = segments[quantity].sum(axis)
    lots = segments["lots"].sum(axis)
    return Estimate(float(totals.sum() / lots.sum()), totals[lots > 0] / lots[lots > 0])


def versus(scenario: Scenario, runs: Runs, reference: Runs) -> Versus:
    """How a policy differs from a reference that met the same lots. Without weights, cost is waiting time."""
    return Versus(
        cost=estimate(scenario, runs, "cost").minus(estimate(scenario, reference, "cost")),
        flow_time=estimate(scenario, runs, "flow_time").minus(estimate(scenario, reference, "flow_time")),
    )


def figures_of(scenario: Scenario, runs: Runs, best_rule: Runs) -> AreaFigures:
    """One policy's figures, and its gain over the runs of the best rule."""
    totals = np.concatenate([run.tally.totals for run in runs])
    duration = totals["duration"].sum()
    wait = estimate(scenario, runs, "wait")
    flow_time = estimate(scenario, runs, "flow_time")
    cost = estimate(scenario, runs, "cost")
    visits = _by_product(runs, "visits")
    waits = _by_product(runs, "wait")
    unfinished = _by_product(runs, "unfinished")
    lots = int(_by_product(runs, "route_lots").sum())
    measured = measured_lots(scenario, runs[0].lots)
    figures = AreaFigures(
        mean_wait=wait.mean,
        ci95=wait.ci95,
        standardized_wait=wait.mean / _furnace_time_per_lot(scenario),
        p95_wait=_percentile_wait(runs, 0.95),
        mean_flow_time=flow_time.mean,
        flow_time_ci95=flow_time.ci95,
        mean_cost=cost.mean,
        cost_ci95=cost.ci95,
        mean_queue=ratio(totals["queue_area"].sum(), duration),
        mean_in_system=ratio(totals["system_area"].sum(), duration),
        lots=lots if scenario.log is None else runs[0].lots,
        wait_by_product={name: ratio(waits[j], visits[j]) for j, name in enumerate(scenario.names)},
        batch_fill=ratio(totals["fill"].sum(), totals["batches"].sum()),
        utilisation=ratio(totals["busy_area"].sum(), duration * scenario.furnaces),
        downtime=ratio(totals["down_area"].sum(), duration * scenario.furnaces),
        departure_cv=_departure_cv(totals),
        illegal_actions=sum(run.illegal_actions for run in runs),
        unfinished_lots=int(unfinished.sum()),
        starved=[name for name, left in zip(scenario.names, unfinished, strict=True) if left],
        # A log may be overloaded for a while, so there only a comparison can tell.
        runaway=scenario.log is None and runs_away(scenario, totals, measured, setup_share(scenario, runs) or 0.0),
        batches_per_lot=ratio(totals["batches"].sum() * visits.sum() / lots, totals["departures"].sum()),
        versus_best_rule=versus(scenario, runs, best_rule),
    )
    if scenario.has_floor_figures:
        add_floor_figures(figures, scenario, runs)
    if scenario.column("max_wait").any():
        _add_violations(figures, scenario, runs)
    if scenario.has_serial:
        figures.furnace_wait = float(waits.sum() / lots)
        figures.serial_wait = float(totals["serial_wait"].sum() / lots)
        figures.serial_idle = ratio(duration - totals["serial_area"].sum(), duration)
    if scenario.has_returns:
        _add_routes(figures, scenario, runs)
    return figures


def facts_of(scenario: Scenario) -> ScenarioFacts:
    """What the results say of the scenario itself."""
    log = scenario.log
    read = LogFacts.from_json(log.summary(scenario.time_unit)) if log else None
    working_share = 1 - read.paused_share if read else 1
    facts = ScenarioFacts(
        name=scenario.name,
        time_unit=scenario.time_unit,
        products=len(scenario.products),
        furnaces=scenario.furnaces,
        traffic=scenario.traffic_intensity,
        error=None if log and log.has_predictions else scenario.forecast.error,
        log=scenario.arrivals.log,
        overloaded=scenario.load * working_share >= 1,
    )
    if read:
        facts.read = read
    if scenario.is_floor:
        facts.real_floor = True
    return facts


def _by_product(runs: Runs, key: str) -> np.ndarray:
    return np.array([run.tally.products[key] for run in runs]).sum(axis=0)


def _add_violations(figures: AreaFigures, scenario: Scenario, runs: Runs) -> None:
    limited = np.flatnonzero(scenario.column("max_wait"))
    violations = _by_product(runs, "violations")
    visits = _by_product(runs, "visits")
    names = scenario.names
    figures.violation_share = ratio(violations.sum(), visits[limited].sum())
    figures.violations_by_product = {names[j]: ratio(violations[j], visits[j]) for j in limited}


def _add_routes(figures: AreaFigures, scenario: Scenario, runs: Runs) -> None:
    names = scenario.names
    routes = [" > ".join(names[j] for j in route) for route in scenario.routes()]
    lots = _by_product(runs, "route_lots")
    times = _by_product(runs, "route_time")
    figures.cycle_time_by_route = {routes[j]: float(times[j] / lots[j]) for j in np.flatnonzero(lots)}


def _furnace_time_per_lot(scenario: Scenario) -> float:
    entries = scenario.rates.sum()
    visits_per_lot = float(scenario.visit_rates.sum() / entries) if entries else 1.0
    return scenario.mean_process_time * visits_per_lot


def _percentile_wait(runs: Runs, share: float) -> float:
    """The longest wait in the bin that holds the percentile, which is at most 0.5% above it."""
    counts = np.cumsum(sum(run.tally.waits["lots"] for run in runs))
    position = np.searchsorted(counts, share * counts[-1])
    return float(max(run.tally.waits["longest"][position] for run in runs))


def _departure_cv(totals: np.ndarray) -> float | None:
    """The coefficient of variation of the times between lots leaving the furnaces."""
    gaps = np.maximum(totals["departures"] - 1, 0).sum()
    span = (totals["last_departure"] - totals["first_departure"]).sum()
    if span <= 0:
        return None
    return float(np.sqrt(max(totals["gap_squares"].sum() * gaps / span**2 - 1, 0)))
