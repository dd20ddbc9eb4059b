"""Measure what is missing from runs/results, and rewrite the manual's tables and the suite's leaderboard.

python benchmarks/results.py [scenarios traffic teacher algorithms pretrained attack planner fab leaderboard]

A table stands between two comments that name it. `fab` needs SMT2020_DATA, the folder of the high-volume data set.
"""

import json
import os
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import runs

import furnace_gym
from furnace_gym.agents.runs.settings import POLISHING, PRETRAINING
from furnace_gym.baselines.registry import FAB_RULES
from furnace_gym.experiments.reporting import figures
from furnace_gym.experiments.reporting.text import number
from furnace_gym.experiments.reproduce import pretrained_study
from furnace_gym.experiments.results.statistics import gain_interval
from furnace_gym.experiments.suite import running as suite

ROOT = Path(__file__).resolve().parents[1]
HEADLINE = "four-products"
SCENARIOS = [HEADLINE, "single-product", "mimac-b2", "fab-bursts"]
SCENARIOS += ["smt2020-fe-120", "smt2020-fe-122", "batch-serial", "reentrant"]
LEARNERS = ("ppo", "rollout", "imitation")  # of the leaderboard
IN_README = (HEADLINE, "single-product", "poor-forecast", "reentrant", "many-furnaces", "fab-bursts", "small-fab")
MISJUDGED = ("failures", "reentrant", "poor-forecast", "fab-bursts")  # tasks in which the planner's model is wrong


def publish(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Put a table in its place."""
    table = "".join(f"| {' | '.join(map(str, row))} |\n" for row in (header, ["---"] * len(header), *rows))
    place, found = re.compile(f"(<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL), 0
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        text, count = place.subn(lambda match: match[1] + table, page.read_text("utf-8"))
        page.write_text(text, "utf-8")
        found += count
    assert found == 1, f"the manual has {found} places for {name}"
    print(table, flush=True)


def gain(results: dict[str, Any]) -> str:
    """The gain of a comparison's last policy in percent, with the half-width of its paired interval."""
    summary = list(results["policies"].values())[-1]
    versus = summary["versus_best_rule"]
    if summary["runaway"] or summary["starved"]:
        return "collapses"
    half = 100 * (versus["gain_ci95"][1] - versus["gain"])
    return f"{100 * versus['gain']:.1f} ± {half:.1f}"


def learned(name: str, algo: str) -> str:
    """A default run's gain."""
    return gain(runs.trained(name, algo)["results"])


def scenarios() -> None:
    """Every built-in scenario under the rules, the default run and the shipped policy."""
    rules, rows = ["mbs", "dbh", "nach", "mcr", "rhcr", "rhcr-downstream"], []
    for name in SCENARIOS:
        results = runs.untrained(name, "pretrained")
        cells = {rule: number(each["mean_wait"]) for rule, each in results["policies"].items()}
        cells[results["best_rule"]] = f"**{cells[results['best_rule']]}**"
        rows.append([f"`{name}`", *(cells.get(rule, "-") for rule in rules), learned(name, "imitation"), gain(results)])
    publish("scenarios", ["scenario", *rules, "`train`", "`pretrained`"], rows)


def traffic() -> None:
    """The headline scenario from light to heavy traffic."""
    names = {x: f"{HEADLINE}@{x}" for x in (0.1, 0.3, 0.5, 0.7, 0.8, 0.9)}
    names |= {0.1: "light-traffic", 0.5: HEADLINE, 0.9: "heavy-traffic"}  # the suite's runs serve here too
    rows = [[x, *(learned(name, algo) for algo in LEARNERS)] for x, name in names.items()]
    publish("traffic", ["traffic", *LEARNERS], rows)


def teacher() -> None:
    """Imitation, and rollouts that start from it, against the planner."""

    def over_planner(task: str, entry: str) -> str:
        ours, theirs = (np.array(runs.suite_costs(task, each)["costs"]) for each in (entry, "planner"))
        saved = 1 - ours.mean() / theirs.mean()
        high = gain_interval(saved, ours, theirs)[1]
        return f"{100 * saved:.1f} ± {100 * (high - saved):.1f}"

    rows = [[f"`{task}`", *(over_planner(task, x) for x in ("imitation", "imitation+rollout"))] for task in MISJUDGED]
    publish("teacher", ["task", "imitation", "imitation, then rollouts"], rows)


def algorithms() -> None:
    """SB3's algorithms without masks."""
    names = ("sb3-ppo", "a2c", "dqn")
    publish("algorithms", names, [[learned(HEADLINE, algo) for algo in names]])


def pretrained() -> None:
    """The summary of `reproduce pretrained`."""
    table = pretrained_study.summary(pd.DataFrame(map(runs.study_case, range(len(pretrained_study.scenario_seeds())))))
    publish("pretrained", table.header, table.rows)


def attack() -> None:
    """Ten-line rules against the best rule."""
    gains = {name: np.array(values) for name, values in runs.attacks().items()}
    rows = [[name, f"{each.mean():+.1%}", f"{each.max():+.1%}", (each > 0.02).sum()] for name, each in gains.items()]
    publish("attack", ["rule", "mean gain", "best gain", "scenarios above 2%"], rows)


def planner() -> None:
    """The planner across traffic and forecast error. Large errors keep many futures in play, which is slow."""
    errors, rows = (0, 0.3, 1, 2), []
    for level in (0.1, 0.3, 0.5, 0.8):
        results = [runs.untrained(f"{HEADLINE}@{level}@{k}", "planner", 10_000 if k < 1 else 2000) for k in errors]
        rows.append([level, *(f"{gain(each)} ({each['best_rule']})" for each in results)])
    publish("planner", ["traffic", *(f"error {error}" for error in errors)], rows)


def fab() -> None:
    """`reproduce fab` on SMT2020, with a network trained there."""
    if "SMT2020_DATA" not in os.environ:
        print("fab: skipped, since SMT2020_DATA is not set")
        return
    pairs = runs.fab_reference(os.environ["SMT2020_DATA"])
    rows = [[f"cycle time of {name}, days", f"{a:.1f}", f"{b:.1f}"] for name, (a, b) in pairs.pop("days").items()]
    for figure, each in pairs.items():
        name, (ours, theirs) = max(each.items(), key=lambda item: abs(item[1][0] - item[1][1]))
        rows.append([f"{figure} that differs most, of {len(each)} groups ({name}), %", f"{ours:.1f}", f"{theirs:.1f}"])
    publish("reference", ["figure", "here", "reference"], rows)
    rows = [
        [
            f"{row['load']:.0%}",
            row["policy"] if "/" not in row["policy"] else "trained",
            number(row["wait"]),
            number(row["cycle_days"]),
            f"{row['gain']:.1%}",
            f"{row['saved_at_furnaces']:.3f}",
            f"{row['saved']:.3f} ± {row['margin']:.3f}",
        ]
        for row in runs.fab_study(os.environ["SMT2020_DATA"])
    ]
    rows = [row[:4] + [""] * 3 if row[1] == "testbed" else row for row in rows]
    header = ["furnace wait (min)", "cycle time (days)", "wait saved", "days saved at furnaces", "days saved in all"]
    publish("fab", ["load", "policy", *header], rows)
    publish(
        "fab-pretrained",
        ["`pretrained`, over the best rule"],
        [[gain(runs.pretrained_in_fab(os.environ["SMT2020_DATA"]))]],
    )
    short = [[row[k] for k in (0, 1, 4, 6)] for row in rows if row[4]]
    publish("fab-headline", ["SMT2020's load", "policy", "furnace wait saved", "days of cycle time saved"], short)


def leaderboard() -> None:
    """experiments/suite.json, and the page that shows it."""
    tasks, entries = list(furnace_gym.suite_tasks()), {}
    labels = PRETRAINING.steps + POLISHING.steps
    for entry in (*FAB_RULES, *LEARNERS, "pretrained", "planner"):
        each = {task: runs.suite_costs(task, entry) for task in tasks}
        steps, seconds = np.sum([[0, 0], *(run for task in each.values() for run in task["runs"])], axis=0) / len(tasks)
        fixed = {"pretrained": f"{labels / 1e6:.0f}M labels in all", "planner": "none"}.get(entry, "rule")
        budget = f"{steps / 1e6:.2f}M steps, {seconds / 60:.1f} core-minutes a task" if steps else fixed
        entries[entry] = {"budget": budget, "costs": {task: each[task]["costs"] for task in tasks}}
    shipped = {"suite": suite.SUITE, "tasks": {task: runs.suite_reference(task) for task in tasks}, "entries": entries}
    (ROOT / "experiments/suite.json").write_text(re.sub(r'(\]|\}), "', '\\1,\n"', json.dumps(shipped)) + "\n")
    board = suite.leaderboard()
    publish("leaderboard", *suite.leaderboard_table(board)[1:])
    shown, rows = [entry for entry in board if entry not in FAB_RULES], []
    for task in tasks:
        each = [board[entry]["tasks"][task] for entry in shown]
        gains = [f"{100 * x['gain']:.1f} ± {100 * (x['gain_ci95'][1] - x['gain']):.1f}" for x in each]
        limit = "-" if each[0]["gain_bound"] is None else f"{100 * each[0]['gain_bound']:.1f}"
        rows.append([f"`{task}`", each[0]["best_rule"], *gains, limit])
    header = ["task", "best rule", *shown, "proven limit"]
    publish("tasks", header, rows)
    publish("headline", header, [row for row in rows if row[0].strip("`") in IN_README])
    with figures.style():
        figures.suite_gains(board).savefig(ROOT / "docs/suite.png", dpi=130)


if __name__ == "__main__":
    tables = (scenarios, traffic, teacher, algorithms, pretrained, attack, planner, fab, leaderboard)
    everything = {each.__name__: each for each in tables}
    for chosen in sys.argv[1:] or everything:
        everything[chosen]()
