"""Plots of a sweep's tables."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from furnace_gym.experiments.reporting.plots.common import BLUE, GREY, ROW_HEIGHT, colour, marker, panels, short

MOST_PANELS = 12


def trend(table: pd.DataFrame, across: str, within: list[str]) -> Figure:
    """A sweep's waits against one of its factors, in a panel for each combination of the others.

    Args:
        table: a row for each finished cell.
        across: the column along the x axis.
        within: the two columns that are fixed in a panel: the scenario's, and the other factor's.
    """
    _, other_factor = within
    groups = table.groupby(within, sort=False, dropna=False)
    shown = [(levels, cells) for levels, cells in groups if cells[across].nunique() > 1][:MOST_PANELS]
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    figure, axes = panels(0.6 + 2.2 * rows, rows, columns)

    policies = list(table["policy"].unique())
    lines = {}
    for ((scenario, level), cells), panel in zip(shown, axes, strict=False):
        for policy, its_cells in cells.groupby("policy", sort=False):
            lines[policy] = _draw_waits(panel, its_cells, across, series=policies.index(policy))
        panel.set(title=f"{short(scenario)}, {other_factor} {level:.3g}", xlabel=across, ylim=(0, None))
        panel.set_ylabel(f"mean wait ({short(cells['time_unit'].iloc[0])})")
    for unused in axes[len(shown) :]:
        unused.remove()
    figure.legend(list(lines.values()), [short(policy) for policy in lines], loc="outside upper center", ncols=4)
    return figure


def _draw_waits(axes: Axes, cells: pd.DataFrame, across: str, series: int) -> Line2D:
    """One policy's line, averaged over its training seeds."""
    means = cells.groupby(across)[["mean_wait", "ci95_high"]].mean()
    margins = means["ci95_high"] - means["mean_wait"]
    line, _caps, _whiskers = axes.errorbar(
        means.index, means["mean_wait"], yerr=margins, color=colour(series), marker=marker(series), markersize=4
    )
    return line


def gains(aggregate: pd.DataFrame) -> Figure:
    """A sweep's mean gains with their intervals."""
    figure, (axes,) = panels(0.8 + ROW_HEIGHT * len(aggregate))
    rows = range(len(aggregate))
    below = aggregate["gain"] - aggregate["gain_low"]
    above = aggregate["gain_high"] - aggregate["gain"]
    axes.axvline(0, color=GREY)
    axes.errorbar(aggregate["gain"], rows, xerr=np.abs([below, above]), fmt="o", color=BLUE, capsize=3)
    axes.set_yticks(rows, map(short, aggregate["policy"]))
    axes.set(xlabel="gain over each setting's best rule", ylim=(len(aggregate) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
