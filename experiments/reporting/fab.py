"""A fab's results in words and tables."""

from collections.abc import Callable

from furnace_gym.envs.fab.state import DAY
from furnace_gym.experiments.reporting.findings import (
    Columns,
    breakdown_table,
    challenger,
    finding,
    policy_table,
    remarks_on,
)
from furnace_gym.experiments.reporting.formatting import Summary, Table, gain_text, number, percent, with_margin
from furnace_gym.experiments.results.records import Difference, FabFacts, FabFigures, FabResults, Versus, keeps_up

_ROWS_SHOWN = 25
_POINT = 0.01  # of a share


def fab_summary(results: FabResults) -> Summary:
    """All that is said of a comparison in a fab."""
    return Summary(_setting(results), _tables(results), _remarks(results), _finding(results))


def difference_text(versus: Difference, unit: float = 1.0, digits: int = 2) -> str:
    """A paired difference and the half-width of its interval."""
    _, high = versus.difference_ci95
    return f"{versus.difference / unit + 0.0:+.{digits}f} ± {(high - versus.difference) / unit:.{digits}f}"


def _setting(results: FabResults) -> str:
    fab = results.fab
    load = "" if fab.load == 1 else f" at {fab.load:.0%} of its releases"
    return (
        f"{fab.name}{load}: {fab.tools:,} tools, {len(fab.furnace_groups)} furnace groups; "
        f"{results.replications} x {results.days:,g} days on test seeds, "
        f"after {results.warm_up_days:g} of warm-up.{_batching(fab)}"
    )


def _batching(fab: FabFacts) -> str:
    """A sentence on each setting that the files do not have."""
    sentences = ""
    if fab.min_batch is not None:
        sentences += (
            f" Policies may start a batch at {fab.min_batch}. The files' own minimums are taken to be the fab's rule,"
            " and no limit of its furnaces; testbed keeps them."
        )
    if fab.batch_cost:
        sentences += f" A batch costs as much as {fab.batch_cost:g} minutes of a lot's waiting."
    if fab.hot_weight != 1:
        sentences += f" A hot lot's waiting counts {fab.hot_weight:g} times."
    return sentences


def _tables(results: FabResults) -> list[Table]:
    by_lot_type = {label: each.flow_time_by_lot for label, each in results.policies.items()}
    by_group = {label: each.wait_by_group for label, each in results.policies.items()}
    tables = [
        _furnace_table(results),
        _whole_fab_table(results),
        _difference_table(results),
        breakdown_table("Cycle time by lot type, in days", by_lot_type, _ROWS_SHOWN, _days),
        breakdown_table("Wait by furnace group, in minutes", by_group, _ROWS_SHOWN),
    ]
    return [table for table in tables if _has_figures(table)]


def _has_figures(table: Table) -> bool:
    return any(any(cells) for _, *cells in table.rows)


def _days(minutes: float | None) -> str:
    return number(None if minutes is None else minutes / DAY)


def _furnace_table(results: FabResults) -> Table:
    columns: Columns[FabFigures] = {"wait a visit (min)": lambda each: with_margin(each.mean_wait, each.ci95)}
    if results.objective == "cost":
        columns["cost a visit"] = lambda each: number(each.mean_cost)
    columns[f"gain over {results.best_rule} [95%]"] = lambda each: _gain(each.versus_best_rule)
    if results.policies[results.best_rule].versus_testbed:
        columns["gain over testbed [95%]"] = lambda each: _gain(each.versus_testbed)
    columns["fill"] = lambda each: percent(each.batch_fill)
    if results.policies[results.best_rule].has("batches_per_day"):
        columns["batches a day"] = lambda each: number(each.batches_per_day)
    return policy_table("At the furnaces", results.policies, columns)


def _gain(versus: Versus | None) -> str:
    if versus is None or not versus.cost.difference:
        return ""
    return gain_text(versus.cost.gain, versus.cost.gain_ci95)


def _whole_fab_table(results: FabResults) -> Table:
    columns: Columns[FabFigures] = {
        "cycle time (days)": _cycle_days,
        "WIP": lambda each: number(each.mean_in_system),
        "lots a day": lambda each: number(each.throughput),
        "on time": lambda each: percent(each.on_time_share, 1),
        "over a queue-time limit": lambda each: percent(each.violation_share, 1),
    }
    return policy_table("The whole fab", results.policies, columns)


def _cycle_days(figures: FabFigures) -> str:
    if figures.mean_flow_time is None:
        return "-"
    return with_margin(figures.mean_flow_time / DAY, [end / DAY for end in figures.flow_time_ci95])


def _difference_table(results: FabResults) -> Table:
    best = results.policies[results.best_rule]

    def column(quantity: str, unit: float, digits: int) -> Callable[[FabFigures], str]:
        return lambda each: (
            "" if each is best else difference_text(getattr(each.versus_best_rule, quantity), unit, digits)
        )

    columns: Columns[FabFigures] = {
        "cycle time (days)": column("flow_time", DAY, digits=2),
        "WIP": column("in_system", 1, digits=1),
        "lots a day": column("throughput", 1, digits=2),
        "on time": column("on_time", _POINT, digits=1),
        "over a queue-time limit": column("violation", _POINT, digits=1),
    }
    return policy_table(f"Less {results.best_rule}'s, paired; shares in points", results.policies, columns)


def _remarks(results: FabResults) -> list[str]:
    remarks = []
    if results.fab.releases_end:
        remarks.append("(!) The orders run out before the run ends, so the fab drains.")
    if results.too_short:
        remarks.append(
            "(!) The run or its warm-up is too short, beside a lot's cycle time, for its intervals to be trusted."
        )
    for label, figures in results.policies.items():
        remarks += remarks_on(label, figures)
    return remarks


def _finding(results: FabResults) -> str:
    """The result at the furnaces, and what is left of it in cycle time."""
    label = challenger(results)
    if label is None or not keeps_up(results.policies[label]):
        return finding(results)
    cycle_time = results.policies[label].versus_best_rule.flow_time
    low, high = cycle_time.difference_ci95
    verdict = ", which cannot be told from none" if low <= 0 <= high else ""
    days = difference_text(cycle_time, DAY)
    return f"At the furnaces: {finding(results)} Cycle time changes by {days} days{verdict}."
