"""What the studies of `furnace-gym reproduce` share."""

import json
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from furnace_gym.envs.reading.progress import Task

Result = TypeVar("Result")


class Study(NamedTuple):
    """A study's tidy rows, its printed form and its plot."""

    rows: pd.DataFrame
    text: str
    figure: Figure

    def to_json(self) -> str:
        """The rows as JSON text."""
        rows = json.loads(self.rows.to_json(orient="records"))
        return json.dumps({"format": 1, "rows": rows}, indent=2)


def run_all(function: Callable[..., Result], cases: Sequence[tuple[object, ...]], jobs: int) -> list[Result]:
    """Call a function with each case as its arguments, on threads, with a progress bar."""
    results = []
    with Task("study", len(cases), "case") as task:
        parallel = Parallel(jobs, backend="threading", return_as="generator")
        for result in parallel(delayed(function)(*case) for case in cases):
            results.append(result)
            task.advance()
    return results
