"""What is said of a real floor, beyond what is said of any area."""

from furnace_gym.experiments.reporting.findings import Columns, breakdown_table, challenger, finding, policy_table
from furnace_gym.experiments.reporting.formatting import Table, number, percent
from furnace_gym.experiments.results.records import AreaFigures, AreaResults, keeps_up


def floor_tables(results: AreaResults, most_classes: int | None) -> list[Table]:
    """Batches, and where they apply setups, due dates and lot classes."""
    best = results.policies[results.best_rule]
    columns: Columns[AreaFigures] = {"batches a lot": lambda each: number(each.batches_per_lot, like=1)}
    if best.has("setup_share"):
        columns["setups"] = lambda each: percent(each.setup_share, 1)
    if best.has("mean_tardiness"):
        columns["weighted tardiness"] = lambda each: number(each.mean_tardiness)
        columns["on time"] = lambda each: percent(each.on_time_share, 1)
    tables = [policy_table("How the floor runs", results.policies, columns)]
    if best.has("wait_by_class"):
        by_class = {label: each.wait_by_class for label, each in results.policies.items()}
        tables.append(breakdown_table("Mean wait, by lot class", by_class, most_classes))
    return tables


def floor_finding(results: AreaResults) -> str:
    """The main result, and how the policy that it is about runs the floor."""
    label = challenger(results)
    figures = results.policies[label or results.best_rule]
    opening = finding(results) if label else _best_rule_finding(results)
    if not keeps_up(figures) or figures.batches_per_lot is None:
        return opening
    return f"{opening} It runs {'; '.join(_floor_phrases(figures, results.scenario.time_unit))}."


def _best_rule_finding(results: AreaResults) -> str:
    best = results.policies[results.best_rule]
    if not keeps_up(best):
        return f"The best rule, {results.best_rule}, does not keep up with the arrivals."
    if results.objective == "wait" or results.own_objective:
        return finding(results)
    return (
        f"The best rule is {results.best_rule}, with a mean cost of {number(best.mean_cost)} a lot "
        f"and a mean wait of {number(best.mean_wait)} {results.scenario.time_unit}."
    )


def _floor_phrases(figures: AreaFigures, unit: str) -> list[str]:
    phrases = [f"{figures.batches_per_lot:.2f} batches a lot"]
    if figures.setup_share is not None:
        phrases.append(f"setups take {figures.setup_share:.0%} of furnace time")
    if figures.on_time_share is not None:
        phrases.append(f"{figures.on_time_share:.1%} of lots are on time")
    first_class, wait = next(iter(figures.wait_by_class.items()), (None, None))
    if wait is not None:
        phrases.append(f"{first_class} lots wait {number(wait)} {unit}")
    return phrases
