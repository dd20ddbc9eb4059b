"""Gains over each task's best rule, the score, and the entries that ship with the suite."""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from furnace_gym.experiments.results.records import Record
from furnace_gym.experiments.results.statistics import Interval, combined_half_width, interval
from furnace_gym.experiments.results.suite import SuiteScores, TaskScore
from furnace_gym.experiments.suite.tasks import task_names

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
    further_seeds: tuple[dict[str, list[float]], ...] = ()  # a learner's costs after training with other seeds


class Shipped(Record):
    """The contents of a `leaderboard_file`."""

    tasks: dict[str, Reference]
    entries: dict[str, Entry]


def leaderboard_file(suite: int) -> Path:
    """Where a suite's references and entries ship."""
    return Path(__file__).with_name(f"suite_{suite}.json")


@cache
def shipped(suite: int) -> Shipped:
    """The references and the leaderboard's entries."""
    return Shipped.from_json(json.loads(leaderboard_file(suite).read_text("utf-8")))


def score(costs: Costs, suite: int) -> SuiteScores:
    """Gains over the best rules' shipped costs. The tasks share their seeds, so a replication of all is a sample."""
    tasks = {}
    samples = []
    for name, each in costs.items():
        tasks[name], deviations = _score_task(np.array(each), shipped(suite).tasks[name])
        is_cut_off = tasks[name].gain <= _WORST_GAIN
        samples.append(np.zeros_like(deviations) if is_cut_off else deviations)
    if len(tasks) < len(task_names(suite)):
        return SuiteScores(suite=suite, score=None, score_ci95=None, tasks=tasks)
    mean = float(np.mean([max(task.gain, _WORST_GAIN) for task in tasks.values()]))
    return SuiteScores(suite=suite, score=mean, score_ci95=interval(mean, np.mean(samples, axis=0)), tasks=tasks)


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


def mean_over_seeds(figures: Sequence[tuple[float, Interval]]) -> tuple[float, Interval]:
    """From a figure and its interval for each training seed: their mean, with an interval that covers training too."""
    # One setting, with a column for each seed.
    values = np.array([[value for value, _ in figures]])
    highs = np.array([[high for _, (_, high) in figures]])
    mean = float(values.mean())
    margin = combined_half_width(values, highs - values)
    return mean, [mean - margin, mean + margin]


def _whole_score(scores: SuiteScores) -> tuple[float, Interval]:
    """That of an entry, which has run all the tasks."""
    assert scores.score is not None and scores.score_ci95 is not None
    return scores.score, scores.score_ci95


def _score_entry(entry: Entry, suite: int) -> SuiteScores:
    seeds = [entry.costs, *entry.further_seeds]
    scores = score({name: np.mean([costs[name] for costs in seeds], axis=0) for name in entry.costs}, suite)
    scores.budget = entry.budget
    if entry.further_seeds:
        by_seed = [score(costs, suite) for costs in seeds]
        scores.score, scores.score_ci95 = mean_over_seeds([_whole_score(each) for each in by_seed])
        for name, task in scores.tasks.items():
            in_task = [each.tasks[name] for each in by_seed]
            task.gain, task.gain_ci95 = mean_over_seeds([(each.gain, each.gain_ci95) for each in in_task])
    return scores


def shipped_scores(suite: int) -> dict[str, SuiteScores]:
    """The leaderboard's entries by name, each with its training budget."""
    return {name: _score_entry(entry, suite) for name, entry in shipped(suite).entries.items()}


def add_best_known(scores: SuiteScores) -> None:
    """Say in each task which shipped entry does best there."""
    entries = shipped_scores(scores.suite)
    for name, task in scores.tasks.items():
        gains = {label: entry.tasks[name].gain for label, entry in entries.items() if name in entry.tasks}
        task.best_known = max(gains, key=lambda label: gains[label])
        task.best_known_gain = gains[task.best_known]
