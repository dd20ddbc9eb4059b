"""The plot of the suite's leaderboard."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from furnace_gym.experiments.reporting.plots.common import GREY, MARKERS, panels
from furnace_gym.experiments.results.suite import SuiteScores


def gains_by_task(entries: Mapping[str, SuiteScores]) -> Figure:
    """Each entry's gain in each task. Of the rules, only the best of each task is shown: the line at 0."""
    shown = {name: entry.tasks for name, entry in entries.items() if entry.budget != "rule"}
    tasks = list(dict.fromkeys(task for each in shown.values() for task in each))
    figure, (axes,) = panels(1.2 + 0.3 * len(tasks))
    axes.axvline(0, color=GREY)
    for k, (name, each) in enumerate(shown.items()):
        rows = [tasks.index(task) + 0.55 * (k / max(len(shown) - 1, 1) - 0.5) for task in each]
        axes.plot(
            [max(task.gain, -0.25) for task in each.values()],
            rows,
            MARKERS[k % len(MARKERS)],
            markersize=4,
            label=name,
        )
    axes.set_yticks(range(len(tasks)), tasks)
    axes.set_yticks(np.arange(len(tasks) - 1) + 0.5, minor=True)
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="y", which="minor", color="0.9")
    axes.set(xlabel="gain over the task's best rule (cut off at -25%)", ylim=(len(tasks) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.legend(loc="outside upper center", ncols=6, columnspacing=0.8, handletextpad=0.1)
    return figure
