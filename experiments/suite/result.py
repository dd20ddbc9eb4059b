"""A policy's result in the suite, as tables, JSON and a report."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.reporting.formatting import Summary, Table, gain_text, percent
from furnace_gym.experiments.results.records import Json
from furnace_gym.experiments.results.suite import SuiteScores
from furnace_gym.experiments.suite.scoring import mean_over_seeds, shipped_scores
from furnace_gym.experiments.suite.tasks import task_names

if TYPE_CHECKING:
    import pandas as pd

_THIS_POLICY = "this policy"


@dataclass(frozen=True)
class SuiteResult:
    """The results of `run_suite`. Printing it gives the tasks and the leaderboard.

    Attributes:
        results: the contents of the suite's JSON.
    """

    results: Json

    @property
    def record(self) -> SuiteScores:
        """The results as typed records."""
        return SuiteScores.from_json(self.results)

    @property
    def score(self) -> float | None:
        """The mean gain over the tasks, with none counted below -100%. It is None unless all were run."""
        return self.results["score"]

    @property
    def table(self) -> "pd.DataFrame":
        """A data frame with a row for each task."""
        import pandas as pd

        rows = {}
        for name, task in self.record.tasks.items():
            single_figures = {key: value for key, value in task.to_json().items() if not isinstance(value, list)}
            low, high = task.gain_ci95
            rows[name] = {**single_figures, "gain_low": low, "gain_high": high}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("task")

    @staticmethod
    def over_seeds(runs: Sequence["SuiteResult"]) -> tuple[float, list[float]]:
        """The mean score of several training seeds, with a 95% interval over both those and the test lots."""
        if len(runs) < 2 or any(run.score is None for run in runs):
            raise InputError("give at least two results, each of all the tasks")
        if len({run.results.get("suite") for run in runs}) > 1:
            raise InputError("the results are of different suites")
        return mean_over_seeds([(run.results["score"], run.results["score_ci95"]) for run in runs])

    def to_json(self) -> str:
        """The results as JSON text."""
        return json.dumps(self.results, indent=2, allow_nan=False) + "\n"

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write a new self-contained HTML page, with its figure as files in a folder beside it."""
        from furnace_gym.experiments.reporting import page, report  # imports matplotlib
        from furnace_gym.experiments.reporting.plots.common import style
        from furnace_gym.experiments.reporting.plots.suite import gains_by_task

        folder = report.figure_folder(Path(path))
        summary = _summary(self.record)
        with style():
            figure = gains_by_task(shipped_scores(self.record.suite) | {_THIS_POLICY: self.record})
            picture = page.Picture("gains", "Gains by task", "The shipped entries, and this policy.", figure)
            page.write_summary_page(Path(path), folder, "suite", summary, [picture, *summary.tables])

    def _repr_html_(self) -> str:
        return _summary(self.record).as_html()

    def __str__(self) -> str:
        return str(_summary(self.record))


def _summary(scores: SuiteScores) -> Summary:
    setting = f"Suite {scores.suite}. This policy's intervals cover the test lots, not how training runs differ."
    tables = [_task_table(scores)]
    behind = [name for name, task in scores.tasks.items() if task.runaway]
    remarks = [f"(!) The policy does not keep up with the arrivals of {name}." for name in behind]
    if scores.score is None:
        finding = f"There is no score: {len(scores.tasks)} of the {len(task_names(scores.suite))} tasks were run."
    else:
        finding = f"The score on suite {scores.suite} is {gain_text(scores.score, scores.score_ci95)}."
        tables.append(ranking_table(shipped_scores(scores.suite) | {_THIS_POLICY: scores}))
    return Summary(setting, tables, remarks, finding)


def _task_table(scores: SuiteScores) -> Table:
    rows = [
        [
            f"{name} (!)" if task.runaway else name,
            gain_text(task.gain, task.gain_ci95),
            task.best_rule,
            f"{task.best_known_gain:+.1%} ({task.best_known})",
            percent(task.gain_bound, 1),
        ]
        for name, task in scores.tasks.items()
    ]
    header = ["task", "gain [95%]", "best rule", "best known", "proven limit"]
    if all(task.gain_bound is None for task in scores.tasks.values()):
        header = header[:-1]
        rows = [row[:-1] for row in rows]
    return Table("Gain over each task's best rule", header, rows)


def ranking_table(entries: Mapping[str, SuiteScores]) -> Table:
    """The leaderboard: entries by score."""
    rows = []
    for name, entry in sorted(entries.items(), key=lambda item: -(item[1].score or 0)):
        worst = min(task.gain for task in entry.tasks.values()) + 0.0  # never -0.0
        rows.append([name, gain_text(entry.score, entry.score_ci95), f"{worst:+.1%}", entry.budget])
    return Table("Leaderboard", ["policy", "score [95%]", "worst task", "training budget"], rows)
