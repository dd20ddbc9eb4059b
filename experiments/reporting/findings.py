"""What is said of any comparison, in an area or in a fab."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from furnace_gym.experiments.reporting.formatting import Table, gain_text, number
from furnace_gym.experiments.results.records import ByName, Figures, Results, keeps_up

LEARNED = "learned"  # the label of a training run's own policy
PRODUCTS_SHOWN = 12

SomeFigures = TypeVar("SomeFigures", bound=Figures)
Columns = dict[str, Callable[[SomeFigures], str]]  # by header: a policy's cell, from its figures


def challenger(results: Results) -> str | None:
    """The policy that the results are about: `learned`, or else the best that is no rule or reference."""
    policies: Mapping[str, Figures] = results.policies
    others = {label: each for label, each in policies.items() if label not in results.references}
    if LEARNED in others:
        return LEARNED
    return min(others, key=lambda label: (not keeps_up(others[label]), others[label].mean_cost), default=None)


def finding(results: Results) -> str:
    """The main result in a sentence."""
    best = results.best_rule
    label = challenger(results)
    if label is None and results.own_objective:
        return f"The best rule is {best}, with a cost of {number(results.policies[best].mean_cost)}."
    if label is None:
        wait = number(results.policies[best].mean_wait)
        return f"The best rule is {best}, with a mean wait of {wait} {results.scenario.time_unit}."
    figures = results.policies[label]
    subject = "The learned policy" if label == LEARNED else label
    if not keeps_up(figures):
        return f"{subject} does not keep up with the arrivals, so it loses to the best rule, {best}."
    versus = figures.versus_best_rule.cost
    if versus.gain is None and results.own_objective:
        return f"The best rule, {best}, costs nothing, and {label} costs {number(figures.mean_cost)}."
    if versus.gain is None or versus.gain_ci95 is None:
        return f"The best rule, {best}, leaves no waiting to save."
    low, high = versus.gain_ci95
    if low <= 0 <= high:
        return f"{subject} cannot be told apart from the best rule, {best}: gain {gain_text(versus.gain, (low, high))}."
    least, most = sorted((abs(low), abs(high)))
    verb = "waits" if results.objective == "wait" else "costs"
    amount = f"{abs(versus.gain):.1%} {'less' if versus.gain > 0 else 'more'}"
    return f"{subject} {verb} {amount} than the best rule, {best} (paired 95% interval {least:.1%} to {most:.1%})."


def policy_table(title: str, policies: Mapping[str, SomeFigures], columns: Columns[SomeFigures]) -> Table:
    """A row for each policy. One that does not keep up is marked."""
    rows = []
    for label, figures in policies.items():
        marked = label if keeps_up(figures) else f"{label} (!)"
        rows.append([marked, *(cell(figures) for cell in columns.values())])
    return Table(title, ["policy", *columns], rows)


def breakdown_table(
    title: str, by_policy: Mapping[str, ByName], most: int | None, show: Callable[[float | None], str] = number
) -> Table:
    """A column for each policy, and a row for each of the first products, routes, lot types or groups."""
    names = list(next(iter(by_policy.values())))
    rows = [[name, *(show(values.get(name)) for values in by_policy.values())] for name in names[:most]]
    if len(rows) < len(names):
        title += f" (first {most}; all are in the JSON)"
    return Table(title, ["", *by_policy], rows)


def remarks_on(label: str, figures: Figures) -> list[str]:
    """What a reader must know of one policy."""
    remarks = []
    if figures.runaway:
        remarks.append(f"(!) {label} lets queues run away: it does not keep up with the arrivals.")
    if figures.starved:
        products = ", ".join(figures.starved[:PRODUCTS_SHOWN])
        remarks.append(
            f"(!) {label} starves {products}: {figures.unfinished_lots:,} lots never left, "
            "and count with their wait so far."
        )
    if figures.illegal_actions:
        remarks.append(f"{label} chose {figures.illegal_actions:,} illegal actions, which were replaced.")
    if figures.recipe:
        remarks.append(f"{label} was trained by {figures.recipe}.")
    return remarks
