"""Gains over each task's best rule, the score, and the entries that ship with the suite."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from furnace_gym.experiments.results.records import Record
from furnace_gym.experiments.results.statistics import interval
from furnace_gym.experiments.results.suite import SuiteScores, TaskScore
from furnace_gym.experiments.suite.tasks import SUITE, TASKS

LEADERBOARD = Path(__file__).with_name("suite.json")
_WORST_GAIN = -1.0  # so that one collapse does not hide all the other tasks

Costs = Mapping[str, Sequence[float]]  # by task: the mean cost in each replication


class Reference(Record):
    """A task's best rule, its costs, and any proven lower bound on their mean."""

    best_rule: str
    costs: list[float]
    lower_bound: float | None


class Entry(Record):
    """A policy on the leaderboard."""

    costs: dict[str, list[float]]
    budget: str


class Shipped(Record):
    """The contents of suite.json."""

    tasks: dict[str, Reference]
    entries: dict[str, Entry]


@cache
def shipped() -> Shipped:
    """The references and the leaderboard's entries."""
    return Shipped.from_json(json.loads(LEADERBOARD.read_text("utf-8")))


def score(costs: Costs) -> SuiteScores:
    """Gains over the best rules' shipped costs. The tasks share their seeds, so a replication of all is a sample."""
    tasks = {}
    samples = []
    for name, each in costs.items():
        tasks[name], deviations = _score_task(np.array(each), shipped().tasks[name])
        is_cut_off = tasks[name].gain <= _WORST_GAIN
        samples.append(np.zeros_like(deviations) if is_cut_off else deviations)
    if len(tasks) < len(TASKS):
        return SuiteScores(suite=SUITE, score=None, score_ci95=None, tasks=tasks)
    mean = float(np.mean([max(task.gain, _WORST_GAIN) for task in tasks.values()]))
    return SuiteScores(suite=SUITE, score=mean, score_ci95=interval(mean, np.mean(samples, axis=0)), tasks=tasks)


def _score_task(costs: np.ndarray, reference: Reference) -> tuple[TaskScore, np.ndarray]:
    """Also gives each replication's deviation from the gain, by the delta method."""
    rule_costs = np.array(reference.costs)
    rule_mean = float(rule_costs.mean())
    gain = float(1 - costs.mean() / rule_mean)
    deviations = (costs - (1 - gain) * rule_costs) / rule_mean
    task = TaskScore(
        gain=gain,
        gain_ci95=interval(gain, deviations),
        mean_cost=float(costs.mean()),
        costs=costs.tolist(),
        best_rule=reference.best_rule,
        gain_bound=1 - reference.lower_bound / rule_mean if reference.lower_bound else None,
    )
    return task, deviations


def shipped_scores() -> dict[str, SuiteScores]:
    """The leaderboard's entries by name, each with its training budget."""
    entries = {}
    for name, entry in shipped().entries.items():
        entries[name] = score(entry.costs)
        entries[name].budget = entry.budget
    return entries


def add_best_known(scores: SuiteScores) -> None:
    """Say in each task which shipped entry does best there."""
    entries = shipped_scores()
    for name, task in scores.tasks.items():
        gains = {label: entry.tasks[name].gain for label, entry in entries.items() if name in entry.tasks}
        task.best_known = max(gains, key=lambda label: gains[label])
        task.best_known_gain = gains[task.best_known]
