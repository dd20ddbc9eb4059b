"""What the studies of `furnace-gym reproduce` share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure

from furnace_gym.envs.reading.progress import Task


class Study(NamedTuple):
    """A study's tidy rows, its printed form and its plot."""

    rows: pd.DataFrame
    text: str
    figure: Figure


def run_all(function: Callable[..., Any], cases: Sequence[tuple[Any, ...]], jobs: int) -> list[Any]:
    """Apply a function to each case on threads, with a progress bar."""
    results = []
    with Task("study", len(cases), "case") as task:
        for result in Parallel(jobs, backend="threading", return_as="generator")(
            delayed(function)(*case) for case in cases
        ):
            results.append(result)
            task.advance()
    return results
