"""The plot of the suite's leaderboard."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from furnace_gym.experiments.reporting.plots.common import GREY, ROW_HEIGHT, marker, panels
from furnace_gym.experiments.results.suite import SuiteScores

_LOWEST_GAIN_SHOWN = -0.25
_SPREAD = 0.55  # the share of a task's row over which its entries are spread, so that none hides another


def gains_by_task(entries: Mapping[str, SuiteScores]) -> Figure:
    """Each entry's gain in each task. Of the rules, only the best of each task is shown: the line at 0."""
    shown = {name: entry for name, entry in entries.items() if entry.budget != "rule"}
    tasks = list(dict.fromkeys(task for entry in shown.values() for task in entry.tasks))
    figure, (axes,) = panels(1.2 + ROW_HEIGHT * len(tasks))
    axes.axvline(0, color=GREY)
    for i, (name, entry) in enumerate(shown.items()):
        place_in_row = i / max(len(shown) - 1, 1)  # from 0 to 1
        rows = [tasks.index(task) + _SPREAD * (place_in_row - 0.5) for task in entry.tasks]
        gains = [max(score.gain, _LOWEST_GAIN_SHOWN) for score in entry.tasks.values()]
        axes.plot(gains, rows, marker(i), markersize=4, label=name)

    axes.set_yticks(range(len(tasks)), tasks)
    between_rows = np.arange(len(tasks) - 1) + 0.5
    axes.set_yticks(between_rows, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor", color="0.9")
    axes.set_xlabel(f"gain over the task's best rule (cut off at {_LOWEST_GAIN_SHOWN:.0%})")
    axes.set_ylim(len(tasks) - 0.5, -0.5)
    axes.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))  # a tick at 2.5% would be labelled 2%
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside upper center", ncols=6, columnspacing=0.8, handletextpad=0.1)
    return figure
