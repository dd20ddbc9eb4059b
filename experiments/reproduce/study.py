"""What the studies of `furnace-gym reproduce` share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from tqdm import tqdm


class Study(NamedTuple):
    """A study's tidy rows, its printed form and its plot."""

    rows: pd.DataFrame
    text: str
    figure: Figure


def run_all(function: Callable[..., Any], cases: Sequence[tuple[Any, ...]], jobs: int) -> list[Any]:
    """Apply a function to each case on threads, with a progress bar."""
    results = Parallel(jobs, backend="threading", return_as="generator")(delayed(function)(*case) for case in cases)
    return list(tqdm(results, total=len(cases), unit="case", delay=2, leave=False, mininterval=1))
