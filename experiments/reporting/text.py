"""Results in words and tables, for the terminal and for reports."""

import html
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from furnace_gym.envs.reading.names import printable as printable

Results = dict[str, Any]
_PRODUCTS_SHOWN = 12


class Table(NamedTuple):
    """Cells as text. The first column names the row."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def __str__(self) -> str:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows]
        return "\n".join([self.title, *lines] if self.title else lines)


def number(value: float | None, like: float | None = None) -> str:
    """About four significant digits, or as many decimals as `like` would get."""
    if value is None:
        return "-"
    size = abs(value if like is None else like)
    return f"{value:.{min(max(3 - math.floor(math.log10(size)), 0), 8) if size else 0}f}"


def percent(share: float | None, digits: int = 0) -> str:
    """A share as a percentage."""
    return "-" if share is None else f"{share + 0.0:.{digits}%}"


def with_margin(value: float, interval: Sequence[float]) -> str:
    """A mean and the half-width of its interval."""
    return f"{number(value)} ± {number((interval[1] - interval[0]) / 2, like=value)}"


def gain_text(gain: float | None, interval: Sequence[float] | None) -> str:
    """A gain with its interval."""
    if gain is None or interval is None:
        return "-"
    return f"{gain + 0.0:+.1%} [{interval[0] + 0.0:+.1%}, {interval[1] + 0.0:+.1%}]"


def setting(results: Results) -> str:
    """What was run."""
    scenario, lots = results["scenario"], results["lots_per_replication"]
    forecast = "the log's own forecast" if scenario["error"] is None else f"forecast error {scenario['error']:g}"
    source = f"{results['replications']} x {lots:,} lots on test seeds"
    if scenario["log"]:
        source = f"{lots:,} logged lots; intervals are over consecutive parts of the log"
    traffic, unit = scenario["traffic"], scenario["time_unit"]
    return f"{scenario['name']}: traffic {traffic:.3g}, {forecast}, {source}. Times in {unit}."


def reading(read: dict[str, Any], unit: str) -> list[str]:
    """What was read from a log. This alone exposes most misreads."""
    first, last, gap_from = (
        each if isinstance(each, str) else f"{each:,.10g}"
        for each in (read["first"], read["last"], read["longest_gap_from"])
    )
    found = [
        f"Read {counted(read['lots'], 'lot')} of {counted(read['products'], 'product')}, from {first} to {last}. "
        f"The longest gap is {read['longest_gap']:,.6g} {unit}, from {gap_from}."
    ]
    if read["pauses"]:
        found.append(
            f"The log has {counted(read['pauses'], 'long pause')}, {read['paused_share']:.0%} of its time. Pauses are "
            "replayed, but left out of its rates and forecast errors."
        )
    return found + read["notes"]


def counted(count: int, noun: str) -> str:
    """A number of things."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def floor_finding(results: Results) -> list[str]:
    """The floor's waiting in two shares, which must be kept apart: what the model lacks, and what a policy saves."""
    if "floor" not in results:
        return []
    floor, unit, name = results["floor"], results["scenario"]["time_unit"], challenger(results) or results["best_rule"]
    actual, replay, better = (results["policies"][each] for each in (floor["actual"], floor["replay"], name))
    versus = better["versus_floor_rule"]
    return [
        f"On the floor, lots waited {number(actual['mean_wait'])} {unit}. Its nearest simple rule ({floor['rule']}) "
        f"waits {number(replay['mean_wait'])} in the model. The difference of "
        f"{number(actual['mean_wait'] - replay['mean_wait'])} is what the model lacks, and no policy's gain.",
        f"Against that rule, {name} saves {number(-versus['difference'])} {unit} a lot: "
        f"{gain_text(versus['gain'], versus['gain_ci95'])}.",
    ]


def is_sound(summary: dict[str, Any]) -> bool:
    """Whether a policy kept up with all products."""
    return not (summary["runaway"] or summary["starved"])


def challenger(results: Results) -> str | None:
    """The policy that the results are about: `learned`, or else the best that is no rule or reference."""
    floor = [results["floor"][key] for key in ("actual", "replay")] if "floor" in results else []
    others = {
        name: each
        for name, each in results["policies"].items()
        if name not in results["rules"] + floor and "exact" not in each
    }
    if "learned" in others:
        return "learned"
    return min(others, key=lambda name: (not is_sound(others[name]), others[name]["mean_cost"]), default=None)


def finding(results: Results) -> str:
    """The main result in a sentence."""
    best, name, unit = results["best_rule"], challenger(results), results["scenario"]["time_unit"]
    if name is None:
        return f"The best rule is {best}, with a mean wait of {number(results['policies'][best]['mean_wait'])} {unit}."
    summary, subject = results["policies"][name], "The learned policy" if name == "learned" else name
    if not is_sound(summary):
        return f"{subject} does not keep up with the arrivals, so it loses to the best rule, {best}."
    versus, verb = summary["versus_best_rule"], "waits" if results["objective"] == "wait" else "costs"
    if versus["gain"] is None:
        return f"The best rule, {best}, leaves no waiting to save."
    low, high = versus["gain_ci95"]
    if low <= 0 <= high:
        return (
            f"{subject} cannot be told apart from the best rule, {best}: gain {gain_text(versus['gain'], (low, high))}."
        )
    low, high = sorted((abs(low), abs(high)))
    amount = f"{abs(versus['gain']):.1%} {'less' if versus['gain'] > 0 else 'more'}"
    return f"{subject} {verb} {amount} than the best rule, {best} (paired 95% interval {low:.1%} to {high:.1%})."


def policy_table(results: Results, title: str, columns: Mapping[str, Callable[[dict[str, Any]], str]]) -> Table:
    """A row for each policy, with a cell from each function of its figures."""
    rows = [
        [name + ("" if is_sound(each) else " (!)"), *(cell(each) for cell in columns.values())]
        for name, each in results["policies"].items()
    ]
    return Table(title, ["policy", *columns], rows)


def tables(results: Results, all_products: bool = False) -> list[Table]:
    """The tables that apply to these results."""
    policies, best = results["policies"], results["best_rule"]
    first = next(iter(policies.values()))

    table = partial(policy_table, results)

    def gain(prefix: str) -> Callable[[dict[str, Any]], str]:
        return lambda s: (
            ""
            if s is policies[best] or s is policies.get(results.get("floor", {}).get("actual"))
            else gain_text(*(s["versus_best_rule"][prefix + key] for key in ("gain", "gain_ci95")))
        )

    def breakdown(title: str, key: str, most: int | None) -> Table:
        names = list(first[key])
        rows = [[name, *(number(each[key].get(name)) for each in policies.values())] for name in names[:most]]
        return Table(
            title + (f" (first {most}; all are in the JSON)" if len(rows) < len(names) else ""), ["", *policies], rows
        )

    main = {"mean wait": lambda s: with_margin(s["mean_wait"], s["ci95"])}
    if results["objective"] == "cost":
        main["mean cost"] = lambda s: with_margin(s["mean_cost"], s["cost_ci95"])
    main[f"gain over {best} [95%]"] = gain("")
    if "gap_closed" in first:
        main["gap closed"] = lambda s: percent(s["gap_closed"])
    main |= {
        "p95 wait": lambda s: number(s["p95_wait"]),
        "queue": lambda s: number(s["mean_queue"], like=10),
        "fill": lambda s: percent(s["batch_fill"]),
        "busy": lambda s: percent(s["utilisation"]),
        "departure CV": lambda s: number(s["departure_cv"], like=10),
    }
    if "violation_share" in first:
        main["late"] = lambda s: percent(s["violation_share"], 2)
    found, most = [table("Waiting", main)], None if all_products else _PRODUCTS_SHOWN
    if "serial_idle" in first or "cycle_time_by_route" in first:
        line = {
            "flow time": lambda s: with_margin(s["mean_flow_time"], s["flow_time_ci95"]),
            f"gain over {best} [95%]": gain("flow_time_"),
        }
        if "serial_idle" in first:
            line["furnace wait"] = lambda s: number(s["furnace_wait"])
            line["serial wait"] = lambda s: number(s["serial_wait"])
            line["serial idle"] = lambda s: percent(s["serial_idle"])
        found.append(table("The whole line", line))
    if "cycle_time_by_route" in first:
        found.append(breakdown("Cycle time by route", "cycle_time_by_route", most))
    if len(first["wait_by_product"]) > 1:
        found.append(breakdown("Mean wait for a furnace, by product", "wait_by_product", most))
    return found


def remarks(results: Results) -> list[str]:
    """What a reader must know to trust the tables."""
    read = results["scenario"].get("read")
    found = reading(read, results["scenario"]["time_unit"]) if read else []
    if results["scenario"]["overloaded"]:
        found.append("The log brings more work than the area can do, so waits grow with its length.")
    if results.get("too_short"):
        needed = results["lots_needed"]
        remedy = (
            f"; they need {needed:,} lots{'' if results['scenario']['log'] else ' a replication'}" if needed else ""
        )
        found.append(f"(!) The run is too short for its intervals to be trusted{remedy}.")
    return found + policy_remarks(results) + floor_finding(results)


def policy_remarks(results: Results) -> list[str]:
    """What a reader must know of each policy."""
    found = []
    for name, summary in results["policies"].items():
        if "share_trained_on" in summary:
            found.append(
                f"(!) {name} was trained on about {summary['share_trained_on']:.0%} of these lots, which flatters it; "
                "the results of its own run cover the later part alone."
            )
        if summary["runaway"]:
            found.append(f"(!) {name} lets queues run away: it does not keep up with the arrivals.")
        if summary["starved"]:
            products = ", ".join(summary["starved"][:_PRODUCTS_SHOWN])
            found.append(
                f"(!) {name} starves {products}: {summary['unfinished_lots']:,} lots never left, "
                "and count with their wait so far."
            )
        if summary["illegal_actions"]:
            found.append(f"{name} chose {summary['illegal_actions']:,} illegal actions, which were replaced.")
        if "recipe" in summary:
            found.append(f"{name} was trained by {summary['recipe']}.")
        if "exact" in summary:
            kind = "the exact optimum" if summary["exact"] else "the best schedule found"
            bound = f"{results['objective']} of {number(summary['lower_bound'])}"
            found.append(
                f"{name} is {kind} for the whole run; for the measured lots, a proven lower bound is a mean {bound}."
            )
    return found


def comparison_text(results: Results) -> str:
    """Everything, for a terminal."""
    return joined(setting(results), tables(results), [*remarks(results), finding(results)])


def joined(heading: str, parts: Sequence[Table], notes: Sequence[str]) -> str:
    """A heading, tables and notes as one text."""
    return "\n\n".join([printable(heading), *map(str, parts), "\n".join(map(printable, notes))])


def as_html(heading: str, parts: Sequence[Table], notes: Sequence[str]) -> str:
    """Like `joined`, for a notebook."""

    def tagged(tag: str, texts: Sequence[str]) -> str:
        # A notebook would also read dollars as mathematics.
        return "".join(f"<{tag}>{html.escape(each).replace('$', '<span>$</span>')}</{tag}>" for each in texts)

    shown = [
        f"<table>{tagged('caption', [part.title])}<tr>{tagged('th', part.header)}</tr>"
        + "".join(f"<tr>{tagged('td', row)}</tr>" for row in part.rows)
        + "</table>"
        for part in parts
    ]
    return "".join([tagged("p", [heading]), *shown, tagged("p", notes)])
