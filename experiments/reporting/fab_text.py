"""A fab's results in words and tables."""

from collections.abc import Callable
from typing import Any

from furnace_gym.envs.fab.state import DAY
from furnace_gym.experiments.reporting import text
from furnace_gym.experiments.reporting.text import Results, Table, gain_text, number, percent, with_margin

_ROWS_SHOWN = 25


def setting(results: Results) -> str:
    """What was run."""
    fab = results["fab"]
    load = "" if fab["load"] == 1 else f" at {fab['load']:.0%} of its releases"
    return (
        f"{fab['name']}{load}: {fab['tools']:,} tools, {len(fab['furnace_groups'])} furnace groups; "
        f"{results['replications']} x {results['days']:,g} days on test seeds, "
        f"after {results['warm_up_days']:g} of warm-up."
    )


def change(versus: dict[str, Any], prefix: str, unit: float = 1.0, digits: int = 2) -> str:
    """A paired difference and the half-width of its interval."""
    difference, high = versus[f"{prefix}difference"], versus[f"{prefix}difference_ci95"][1]
    return f"{difference / unit + 0.0:+.{digits}f} ± {(high - difference) / unit:.{digits}f}"


def _days(minutes: float | None) -> str:
    return number(None if minutes is None else minutes / DAY)


def tables(results: Results) -> list[Table]:
    """The furnaces, the whole fab, the paired differences, and breakdowns."""
    policies, best = results["policies"], results["best_rule"]
    first = next(iter(policies.values()))

    def breakdown(title: str, key: str, show: Callable[[float | None], str]) -> Table:
        rows = [
            [name, *(show(each[key][name]) for each in policies.values())] for name in list(first[key])[:_ROWS_SHOWN]
        ]
        return Table(
            title + f" (first {_ROWS_SHOWN}; all are in the JSON)" * (len(rows) < len(first[key])),
            ["", *policies],
            rows,
        )

    def gain(key: str) -> Callable[[dict[str, Any]], str]:
        return lambda s: gain_text(s[key]["gain"], s[key]["gain_ci95"]) if s[key]["difference"] else ""

    def paired(prefix: str, unit: float, digits: int) -> Callable[[dict[str, Any]], str]:
        return lambda s: "" if s is policies[best] else change(s["versus_best_rule"], prefix, unit, digits)

    furnaces = {
        "wait a visit (min)": lambda s: with_margin(s["mean_wait"], s["ci95"]),
        f"gain over {best} [95%]": gain("versus_best_rule"),
    }
    if "versus_testbed" in first:
        furnaces["gain over testbed [95%]"] = gain("versus_testbed")
    whole = {
        "cycle time (days)": lambda s: (
            "-"
            if s["mean_flow_time"] is None
            else with_margin(s["mean_flow_time"] / DAY, [end / DAY for end in s["flow_time_ci95"]])
        ),
        "WIP": lambda s: number(s["mean_in_system"]),
        "lots a day": lambda s: number(s["throughput"]),
        "on time": lambda s: percent(s["on_time_share"], 1),
        "over a queue-time limit": lambda s: percent(s["violation_share"], 1),
    }
    units = (
        ("flow_time_", DAY, 2),
        ("in_system_", 1, 1),
        ("throughput_", 1, 2),
        ("on_time_", 0.01, 1),
        ("violation_", 0.01, 1),
    )
    differences = {name: paired(*unit) for name, unit in zip(whole, units, strict=True)}
    found = [
        text.policy_table(results, "At the furnaces", furnaces | {"fill": lambda s: percent(s["batch_fill"])}),
        text.policy_table(results, "The whole fab", whole),
        text.policy_table(results, f"Less {best}'s, paired; shares in points", differences),
        breakdown("Cycle time by lot type, in days", "flow_time_by_lot", _days),
        breakdown("Wait by furnace group, in minutes", "wait_by_group", number),
    ]
    return [table for table in found if any(any(row[1:]) for row in table.rows)]


def remarks(results: Results) -> list[str]:
    """What a reader must know to trust the tables."""
    found = ["(!) The orders run out before the run ends, so the fab drains."] * results["fab"]["releases_end"]
    if results["too_short"]:
        found.append(
            "(!) The run or its warm-up is too short, beside a lot's cycle time, for its intervals to be trusted."
        )
    return found + text.policy_remarks(results)


def finding(results: Results) -> str:
    """The main result: at the furnaces, and what is left of it in cycle time."""
    name = text.challenger(results)
    if name is None or not text.is_sound(summary := results["policies"][name]):
        return text.finding(results)
    low, high = summary["versus_best_rule"]["flow_time_difference_ci95"]
    days = change(summary["versus_best_rule"], "flow_time_", DAY)
    verdict = ", which cannot be told from none" * (low <= 0 <= high)
    return f"At the furnaces: {text.finding(results)} Cycle time changes by {days} days{verdict}."


def comparison_text(results: Results) -> str:
    """Everything, for a terminal."""
    return text.joined(setting(results), tables(results), [*remarks(results), finding(results)])
