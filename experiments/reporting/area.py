"""An area's results in words and tables."""

from furnace_gym.experiments.reporting.findings import (
    PRODUCTS_SHOWN,
    Columns,
    breakdown_table,
    challenger,
    finding,
    policy_table,
    remarks_on,
)
from furnace_gym.experiments.reporting.formatting import (
    Summary,
    Table,
    counted,
    gain_text,
    number,
    percent,
    with_margin,
)
from furnace_gym.experiments.reporting.real_floors import floor_finding, floor_tables
from furnace_gym.experiments.results.records import AreaFigures, AreaResults, Difference, FloorFacts, LogFacts


def area_summary(results: AreaResults, all_products: bool = False) -> Summary:
    """All that is said of a comparison in an area."""
    summary = Summary(_setting(results), _tables(results, all_products), _remarks(results), _finding(results))
    floor = results.floor
    if floor is None or floor.reproduced is None:
        return summary
    return summary._replace(verdict=floor.verdict, is_trusted=floor.reproduced, closing=_changes_table(results, floor))


def describe_log(read: LogFacts, unit: str) -> list[str]:
    """What was read from a log. This alone exposes most misreads."""
    sentences = [
        f"Read {counted(read.lots, 'lot')} of {counted(read.products, 'product')}, "
        f"from {_moment(read.first)} to {_moment(read.last)}. "
        f"The longest gap is {read.longest_gap:,.6g} {unit}, from {_moment(read.longest_gap_from)}."
    ]
    if read.pauses:
        sentences.append(
            f"The log has {counted(read.pauses, 'long pause')}, {read.paused_share:.0%} of its time. Pauses are "
            "replayed, but left out of its rates and forecast errors."
        )
    return sentences + read.notes


def _moment(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:,.10g}"


def _finding(results: AreaResults) -> str:
    return floor_finding(results) if results.scenario.real_floor else finding(results)


def _setting(results: AreaResults) -> str:
    scenario = results.scenario
    forecast = "the log's own forecast" if scenario.error is None else f"forecast error {scenario.error:g}"
    if scenario.log:
        lots = f"{results.lots_per_replication:,} logged lots; intervals are over consecutive parts of the log"
    else:
        lots = f"{results.replications} x {results.lots_per_replication:,} lots on test seeds"
    return f"{scenario.name}: traffic {scenario.traffic:.3g}, {forecast}, {lots}. Times in {scenario.time_unit}."


def _tables(results: AreaResults, all_products: bool) -> list[Table]:
    policies = results.policies
    best = policies[results.best_rule]
    most = None if all_products else PRODUCTS_SHOWN
    tables = [_waiting_table(results)]
    if results.scenario.real_floor:
        tables += floor_tables(results, most)
    if best.has("serial_idle") or best.has("cycle_time_by_route"):
        tables.append(_line_table(results))
    if best.has("cycle_time_by_route"):
        by_route = {label: each.cycle_time_by_route for label, each in policies.items()}
        tables.append(breakdown_table("Cycle time by route", by_route, most))
    if len(best.wait_by_product) > 1:
        by_product = {label: each.wait_by_product for label, each in policies.items()}
        tables.append(breakdown_table("Mean wait for a furnace, by product", by_product, most))
    return tables


def _waiting_table(results: AreaResults) -> Table:
    best = results.policies[results.best_rule]
    columns: Columns[AreaFigures] = {"mean wait": lambda each: with_margin(each.mean_wait, each.ci95)}
    if results.objective == "cost":
        columns["mean cost"] = lambda each: with_margin(each.mean_cost, each.cost_ci95)
    columns[f"gain over {results.best_rule} [95%]"] = lambda each: _gain(results, each, each.versus_best_rule.cost)
    if best.has("gap_closed"):
        columns["gap closed"] = lambda each: percent(each.gap_closed)
    columns["p95 wait"] = lambda each: number(each.p95_wait)
    columns["queue"] = lambda each: number(each.mean_queue, like=10)
    columns["fill"] = lambda each: percent(each.batch_fill)
    columns["busy"] = lambda each: percent(each.utilisation)
    columns["departure CV"] = lambda each: number(each.departure_cv, like=10)
    if best.has("violation_share"):
        columns["late"] = lambda each: percent(each.violation_share, 2)
    return policy_table("Waiting", results.policies, columns)


def _line_table(results: AreaResults) -> Table:
    columns: Columns[AreaFigures] = {
        "flow time": lambda each: with_margin(each.mean_flow_time, each.flow_time_ci95),
        f"gain over {results.best_rule} [95%]": lambda each: _gain(results, each, each.versus_best_rule.flow_time),
    }
    if results.policies[results.best_rule].has("serial_idle"):
        columns["furnace wait"] = lambda each: number(each.furnace_wait)
        columns["serial wait"] = lambda each: number(each.serial_wait)
        columns["serial idle"] = lambda each: percent(each.serial_idle)
    return policy_table("The whole line", results.policies, columns)


def _changes_table(results: AreaResults, floor: FloorFacts) -> Table:
    title = (
        "What a change would give" if floor.reproduced else "What a change would give in the model, not to be trusted"
    )
    header = ["change", "policy", "mean wait", "batches a day", f"{results.objective} saved [95%]"]
    rows = []
    for each in floor.changes:
        gain = "" if each.policy == floor.replay else gain_text(each.gain, each.gain_ci95)
        policy = f"{each.policy} (!)" if each.runaway else each.policy
        rows.append([each.change, policy, number(each.mean_wait), number(each.batches_per_day, like=100), gain])
    return Table(title, header, rows)


def _gain(results: AreaResults, figures: AreaFigures, versus: Difference) -> str:
    """Blank for the best rule itself, and for the floor, whose troubles the model lacks."""
    if figures is results.policies[results.best_rule]:
        return ""
    if results.floor and figures is results.policies[results.floor.actual]:
        return ""
    return gain_text(versus.gain, versus.gain_ci95)


def _remarks(results: AreaResults) -> list[str]:
    scenario = results.scenario
    remarks = describe_log(scenario.read, scenario.time_unit) if scenario.read else []
    if scenario.overloaded:
        remarks.append("The log brings more work than the area can do, so waits grow with its length.")
    if results.too_short:
        remarks.append(f"(!) The run is too short for its intervals to be trusted{_lots_needed(results)}.")
    return remarks + remarks_on_policies(results) + remarks_on_floor(results)


def _lots_needed(results: AreaResults) -> str:
    if not results.lots_needed:
        return ""
    return f"; they need {results.lots_needed:,} {'lots' if results.scenario.log else 'lots a replication'}"


def remarks_on_policies(results: AreaResults) -> list[str]:
    """What a reader must know of each policy."""
    remarks = []
    for label, figures in results.policies.items():
        if figures.share_trained_on:
            remarks.append(
                f"(!) {label} was trained on about {figures.share_trained_on:.0%} of these lots, which flatters it; "
                "the results of its own run cover the later part alone."
            )
        remarks += remarks_on(label, figures)
        if figures.runaway and figures.setup_share:
            remarks.append(f"{label} spends {figures.setup_share:.0%} of furnace time on setups.")
        if figures.is_hindsight:
            kind = "the exact optimum" if figures.exact else "the best schedule found"
            bound = f"{results.objective} of {number(figures.lower_bound)}"
            remarks.append(
                f"{label} is {kind} for the whole run; for the measured lots, a proven lower bound is a mean {bound}."
            )
    return remarks


def remarks_on_floor(results: AreaResults) -> list[str]:
    """The floor's waiting in two shares, which must be kept apart: what the model lacks, and what a policy saves."""
    label = challenger(results) or results.best_rule
    versus = results.policies[label].versus_floor_rule
    if results.floor is None or versus is None:
        return []
    unit = results.scenario.time_unit
    actual = results.policies[results.floor.actual].mean_wait
    replay = results.policies[results.floor.replay].mean_wait
    saved_unit = "in cost" if results.scenario.real_floor and results.objective == "cost" else unit
    return [
        f"On the floor, lots waited {number(actual)} {unit}. Its nearest simple rule ({results.floor.rule}) "
        f"waits {number(replay)} in the model. The difference of "
        f"{number(actual - replay)} is what the model lacks, and no policy's gain.",
        f"Against that rule, {label} saves {number(-versus.cost.difference)} {saved_unit} a lot: "
        f"{gain_text(versus.cost.gain, versus.cost.gain_ci95)}.",
        *(f"Not modelled: {sentence}" for sentence in results.floor.not_modelled),
    ]
