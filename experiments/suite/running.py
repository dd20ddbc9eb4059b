"""The suite: fixed tasks, fixed test seeds and fixed references, for one score that means the same everywhere."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from furnace_gym.agents.policies.making import make_policy, policies_by_group, read_if_saved
from furnace_gym.agents.policies.saved_policy import OutsideRangeWarning
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.progress import Task, showing
from furnace_gym.experiments.compare.area import run_players
from furnace_gym.experiments.compare.fab import furnace_waits, run_crew
from furnace_gym.experiments.compare.workers import usable_jobs
from furnace_gym.experiments.reporting import text
from furnace_gym.experiments.results.area import summarise
from furnace_gym.experiments.results.statistics import combined_half_width, interval
from furnace_gym.experiments.suite.tasks import DAYS, LOTS, REPLICATIONS, SUITE, TASKS, TEST_SEED, suite_tasks

if TYPE_CHECKING:
    import pandas as pd

LEADERBOARD = Path(__file__).with_name("suite.json")
_WORST_GAIN = -1.0  # so that one collapse does not hide all the other tasks


@dataclass(frozen=True)
class SuiteResult:
    """The results of `run_suite`. Printing it gives the tasks and the leaderboard."""

    results: dict[str, Any]

    @property
    def score(self) -> float | None:
        """The mean gain over the tasks, if all were run."""
        return self.results["score"]

    @property
    def table(self) -> "pd.DataFrame":
        """A data frame with a row for each task."""
        import pandas as pd

        rows = {
            name: {key: value for key, value in task.items() if not isinstance(value, list)}
            | dict(zip(("gain_low", "gain_high"), task["gain_ci95"], strict=True))
            for name, task in self.results["tasks"].items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("task")

    @staticmethod
    def over_seeds(runs: Sequence["SuiteResult"]) -> tuple[float, list[float]]:
        """The mean score of several training seeds, with a 95% interval over both those and the test lots."""
        if len(runs) < 2 or any(run.score is None for run in runs):
            raise InputError("give at least two results, each of all the tasks")
        scores, highs = np.array([[(run.score, run.results["score_ci95"][1]) for run in runs]]).T.swapaxes(1, 2)
        margin = combined_half_width(scores, highs - scores)
        return float(scores.mean()), [float(scores.mean() - margin), float(scores.mean() + margin)]

    def to_json(self) -> str:
        """The results as JSON text."""
        return json.dumps(self.results, indent=2, allow_nan=False) + "\n"

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Write a new self-contained HTML page, with its figure as files in a folder beside it."""
        from furnace_gym.experiments.reporting import figures, page, report  # imports matplotlib

        folder, (setting, tables, (*remarks, finding)) = report.figure_folder(Path(path)), self._words()
        with figures.style():
            figure = figures.suite_gains(leaderboard() | {"this policy": self.results})
            picture = page.Picture("gains", "Gains by task", "The shipped entries, and this policy.", figure)
            page.write_page(
                Path(path), folder, [picture, *tables], title="suite", finding=finding, setting=setting, remarks=remarks
            )

    def _words(self) -> tuple[str, list[text.Table], list[str]]:
        tasks, entries = self.results["tasks"], leaderboard()
        rows = [
            [
                name + " (!)" * task["runaway"],
                text.gain_text(task["gain"], task["gain_ci95"]),
                task["best_rule"],
                f"{task['best_known_gain']:+.1%} ({task['best_known']})",
                text.percent(task["gain_bound"], 1),
            ]
            for name, task in tasks.items()
        ]
        tables = [
            text.Table(
                "Gain over each task's best rule",
                ["task", "gain [95%]", "best rule", "best known", "proven limit"],
                rows,
            )
        ]
        notes = [
            f"(!) The policy does not keep up with the arrivals of {name}." for name in tasks if tasks[name]["runaway"]
        ]
        if self.score is None:
            notes.append(f"There is no score: {len(tasks)} of the {len(TASKS)} tasks were run.")
        else:
            tables.append(leaderboard_table(entries | {"this policy": self.results}))
            notes.append(f"The score on suite {SUITE} is {text.gain_text(self.score, self.results['score_ci95'])}.")
        return f"Suite {SUITE}. Intervals cover the test lots, not how training runs differ.", tables, notes

    def _repr_html_(self) -> str:
        return text.as_html(*self._words())

    def __str__(self) -> str:
        return text.joined(*self._words())


def run_suite(policy: Any, *, tasks: Iterable[str] | None = None, jobs: int = 1, progress: bool = False) -> SuiteResult:
    """Score a policy: anything that `compare` takes, or a dict with one for each task.

    A function is called with each task's scenario; in the fab, with that of each furnace group. With `tasks`, or a dict
    that lacks some, there is no score.
    """
    jobs, subjects = usable_jobs(jobs), suite_tasks()
    policies = dict(policy) if isinstance(policy, Mapping) else dict.fromkeys(TASKS, policy)
    for name in [*policies, *(chosen := list(policies if tasks is None else tasks))]:
        if name not in TASKS or name not in policies:
            raise InputError(
                f"there is no {'policy for the ' * (name in TASKS)}task {name!r}; {suggest(str(name), TASKS)}"
            )
    if not chosen:
        raise InputError("there are no tasks to run")
    with showing(progress), Task("suite", 2 * len(chosen), "part") as bar, warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideRangeWarning)
        players, runs = {}, {}
        for name in chosen:  # one that does not fit is refused before any is run
            players[name] = player_for(subjects[name], read_if_saved(policies[name]))
            bar.advance()
        for name in chosen:
            runs[name] = measure(subjects[name], players[name], jobs)
            bar.advance()
    known = leaderboard()
    results = _scored({name: costs for name, (costs, _) in runs.items()})
    for name, task in results["tasks"].items():
        best = max(known, key=lambda label: known[label]["tasks"].get(name, {"gain": -np.inf})["gain"])
        task |= {"runaway": runs[name][1], "best_known": best, "best_known_gain": known[best]["tasks"][name]["gain"]}
    return SuiteResult(results)


def player_for(subject: Scenario | Fab, policy: Any) -> Any:
    """What `measure` takes: a policy for an area, or one for each furnace group of a fab."""
    return policies_by_group(policy, subject) if isinstance(subject, Fab) else make_policy(policy, subject)


def measure(subject: Scenario | Fab, player: Any, jobs: int) -> tuple[list[float], bool]:
    """The cost in each of the suite's replications, and whether the policy fell behind."""
    seeds = seeds_for(Purpose.TEST, TEST_SEED, REPLICATIONS)
    if isinstance(subject, Fab):
        return furnace_waits(subject, run_crew(subject, player, seeds, DAYS, subject.warm_up_days, jobs))
    runs = [run for run, _ in run_players(subject, {"": player}, seeds, LOTS, jobs)[""]]
    return [run.mean() for run in runs], not text.is_sound(summarise(subject, runs))


@cache
def _shipped() -> dict[str, Any]:
    return json.loads(LEADERBOARD.read_text("utf-8"))


def _scored(costs: Mapping[str, Sequence[float]]) -> dict[str, Any]:
    """Gains over the best rules' shipped costs. The tasks share their seeds, so a replication of all is a sample."""
    tasks, samples = {}, []
    for name, each in costs.items():
        reference = _shipped()["tasks"][name]
        ours, theirs = np.array(each), np.array(reference["costs"])
        gain = float(1 - ours.mean() / theirs.mean())
        deviations = (ours - (1 - gain) * theirs) / theirs.mean()
        samples.append(deviations * (gain > _WORST_GAIN))
        tasks[name] = {
            "gain": gain,
            "gain_ci95": interval(gain, deviations),
            "mean_cost": float(ours.mean()),
            "costs": ours.tolist(),
            "best_rule": reference["best_rule"],
        }
        tasks[name]["gain_bound"] = reference["lower_bound"] and 1 - reference["lower_bound"] / float(theirs.mean())
    score = (
        float(np.mean([max(task["gain"], _WORST_GAIN) for task in tasks.values()]))
        if len(tasks) == len(TASKS)
        else None
    )
    return {
        "suite": SUITE,
        "score": score,
        "score_ci95": None if score is None else interval(score, np.mean(samples, axis=0)),
        "tasks": tasks,
    }


def leaderboard() -> dict[str, dict[str, Any]]:
    """The shipped entries' results by name, each with its `budget`."""
    return {
        name: _scored(entry["costs"]) | {"budget": entry["budget"]} for name, entry in _shipped()["entries"].items()
    }


def leaderboard_table(entries: Mapping[str, dict[str, Any]]) -> text.Table:
    """Entries by score."""
    rows = [
        [
            name,
            text.gain_text(entry["score"], entry["score_ci95"]),
            f"{min(task['gain'] for task in entry['tasks'].values()) + 0.0:+.1%}",
            entry.get("budget", ""),
        ]
        for name, entry in sorted(entries.items(), key=lambda item: -(item[1]["score"] or 0))
    ]
    return text.Table("Leaderboard", ["policy", "score [95%]", "worst task", "training budget"], rows)
