"""Plots of a sweep's tables."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from furnace_gym.experiments.reporting.plots.common import COLOURS, DARK, GREY, MARKERS, panels, short

_MOST_PANELS = 12


def trend(table: pd.DataFrame, across: str, within: list[str]) -> Figure:
    """A sweep's waits against one of its factors, in a panel for each combination of the others."""
    groups = [
        (key, part) for key, part in table.groupby(within, sort=False, dropna=False) if part[across].nunique() > 1
    ]
    groups, policies, lines = groups[:_MOST_PANELS], list(table["policy"].unique()), {}
    columns = min(len(groups), 2)
    rows = -(-len(groups) // columns)
    figure, axes = panels(0.6 + 2.2 * rows, rows, columns)
    for ((scenario, level), part), panel in zip(groups, axes, strict=False):
        for policy, cells in part.groupby("policy", sort=False):
            means, k = cells.groupby(across)[["mean_wait", "ci95_high"]].mean(), policies.index(policy)
            look: dict[str, Any] = {
                "color": COLOURS[k % len(COLOURS)],
                "marker": MARKERS[k % len(MARKERS)],
                "markersize": 4,
            }
            lines[policy] = panel.errorbar(
                means.index, means["mean_wait"], means["ci95_high"] - means["mean_wait"], **look
            )
        panel.set(title=f"{short(scenario)}, {within[1]} {level:.3g}", xlabel=across, ylim=(0, None))
        panel.set_ylabel(f"mean wait ({short(part['time_unit'].iloc[0])})")
    for panel in axes[len(groups) :]:
        panel.remove()
    figure.legend([each[0] for each in lines.values()], [*map(short, lines)], loc="outside upper center", ncols=4)
    return figure


def gains(aggregate: pd.DataFrame) -> Figure:
    """A sweep's mean gains with their intervals."""
    figure, (axes,) = panels(0.8 + 0.3 * len(aggregate))
    margins = np.abs([aggregate["gain"] - aggregate["gain_low"], aggregate["gain_high"] - aggregate["gain"]])
    axes.axvline(0, color=GREY)
    axes.errorbar(aggregate["gain"], range(len(aggregate)), xerr=margins, fmt="o", color=DARK, capsize=3)
    axes.set_yticks(range(len(aggregate)), map(short, aggregate["policy"]))
    axes.set(xlabel="gain over each setting's best rule", ylim=(len(aggregate) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
