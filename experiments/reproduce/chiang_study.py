"""The rules and the planner on the instances of Chiang, Cheng and Fu (2010), against the best known schedules."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from furnace_gym.baselines.batc import batc
from furnace_gym.baselines.batcs import batcs
from furnace_gym.baselines.index import index
from furnace_gym.baselines.planner.policy import planner
from furnace_gym.baselines.registry import RULES, published_rules
from furnace_gym.baselines.tuning.selection import best_rule
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.experiments.reporting.formatting import Table, number
from furnace_gym.experiments.reporting.plots.common import colour, panels
from furnace_gym.experiments.reproduce.chiang_files import RESULTS_FILE, instance_files, read_best_known, read_instance
from furnace_gym.experiments.reproduce.study import Study, run_all

_RULES = {"index": index, "batc": batc, "batcs": batcs}
_BEST_OF_THE_REVIEW = "best of the review's rules"
_TUNED = "tuned"
_DEFAULT = "default"
HEADER = ["policy", "numbers", "total tardiness", "mean of ratios", "ratio of sums"]
_ON_TUNING = (
    "Every lot is in sight. A tuned rule was tuned on the very instance that it is measured on, as on any log,\n"
    "so it is the best of many runs. The default numbers are the same for every instance. The planner plays out the\n"
    "tuned index rule."
)


class _Row(NamedTuple):
    """A policy on one instance."""

    instance: str
    policy: str
    numbers: str  # _TUNED or _DEFAULT
    tardiness: float  # total, weighted
    best_known: float  # NaN if none is


def chiang(folder: Path, jobs: int) -> Study:
    """Run each policy on each instance in the folder."""
    scenarios = [read_instance(path) for path in instance_files(folder)]
    best_known = read_best_known(folder)
    cases = [(scenario, best_known.get(scenario.name, np.nan)) for scenario in scenarios]
    rows = pd.DataFrame([row for found in run_all(_rows_of, cases, jobs) for row in found])

    if rows["best_known"].notna().any():
        yardstick = "the best known"
        rows["reference"] = rows["best_known"]
    else:
        yardstick = "the best of these policies"
        rows["reference"] = rows.groupby("instance")["tardiness"].transform("min")
    rows["ratio"] = rows["tardiness"] / rows["reference"].where(rows["reference"] > 0)

    table = Table(f"Total weighted tardiness on {len(scenarios)} instances, over {yardstick}", HEADER, cells_of(rows))
    return Study(rows, "\n".join([str(table), "", _ON_TUNING, *_notes(rows)]), _plot(rows, yardstick))


def _rows_of(scenario: Scenario, best_known: float) -> list[_Row]:
    policies = {("planner", _TUNED): planner(scenario)}
    for name, make in _RULES.items():
        policies[name, _TUNED] = make(scenario)
        policies[name, _DEFAULT] = make(scenario, tune=False)
    policies[_BEST_OF_THE_REVIEW, _TUNED] = RULES[best_rule(scenario, published_rules(scenario))](scenario)
    return [
        _Row(scenario.name, name, numbers, _total_tardiness(scenario, policy), best_known)
        for (name, numbers), policy in policies.items()
    ]


def _total_tardiness(scenario: Scenario, policy: CompiledPolicy) -> float:
    """Nothing in an instance is random, so any seed will do."""
    assert scenario.log is not None
    run = replicate(scenario, policy, seed=0, lots=len(scenario.log.lots))
    return run.mean() * run.lots


def cells_of(rows: pd.DataFrame) -> list[list[str]]:
    """The study's table, under HEADER."""
    cells = []
    for (policy, numbers), part in rows.groupby(["policy", "numbers"], sort=False):
        compared = part.dropna(subset="reference")
        ratios = ["-", "-"]
        if compared["reference"].sum() > 0:
            ratio_of_sums = compared["tardiness"].sum() / compared["reference"].sum()
            ratios = [f"{compared['ratio'].mean():.3f}", f"{ratio_of_sums:.3f}"]
        cells.append([str(policy), str(numbers), number(part["tardiness"].sum()), *ratios])
    return cells


def _notes(rows: pd.DataFrame) -> list[str]:
    """Which instances the ratios leave out."""
    instances = rows.drop_duplicates("instance")
    notes = []
    if instances["best_known"].isna().all():
        notes.append(f"The folder has no {RESULTS_FILE} with a best_known for these instances.")
    if unknown := instances["reference"].isna().sum():
        notes.append(f"Both ratios leave out the instances that {RESULTS_FILE} does not list: {unknown}.")
    if on_time := (instances["reference"] == 0).sum():
        notes.append(f"The mean of ratios leaves out the instances in which no lot need be late: {on_time}.")
    return notes


def _plot(rows: pd.DataFrame, yardstick: str) -> Figure:
    """A dot for each instance, and a bar at the mean."""
    figure, (panel,) = panels(3.0)
    labels = []
    for place, ((policy, numbers), part) in enumerate(rows.groupby(["policy", "numbers"], sort=False)):
        heights = place + np.linspace(-0.2, 0.2, len(part))  # so that the dots do not hide each other
        panel.scatter(part["ratio"], heights, s=8, color=colour(0 if numbers == _TUNED else 1), alpha=0.7)
        panel.vlines(part["ratio"].mean(), place - 0.35, place + 0.35, color="black")
        labels.append(f"{policy}, {numbers}")
    panel.axvline(1, color="0.5", linewidth=0.8)
    panel.set_yticks(range(len(labels)), labels)
    panel.set(title="A dot for each instance, and a bar at the mean", xlabel=f"weighted tardiness over {yardstick}")
    panel.set_ylim(len(labels) - 0.5, -0.5)
    return figure
