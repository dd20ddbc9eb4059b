"""The suite's results as typed records. Their fields are the JSON keys that docs/formats.md defines."""

from furnace_gym.experiments.results.records import Record
from furnace_gym.experiments.results.statistics import Interval


class TaskScore(Record):
    """A policy in one task, against the task's best rule."""

    gain: float
    gain_ci95: Interval
    mean_cost: float
    costs: list[float]  # by replication
    best_rule: str
    gain_bound: float | None  # the gain that no policy can pass, where one is proven
    # For a user's policy, and not for the shipped entries:
    runaway: bool = False
    best_known: str = ""
    best_known_gain: float = 0.0


class SuiteScores(Record):
    """A policy in the suite. It has a score only if it ran all the tasks."""

    suite: int
    score: float | None
    score_ci95: Interval | None
    tasks: dict[str, TaskScore]
    budget: str = ""  # of a shipped entry's training
