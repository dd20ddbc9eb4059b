"""Plots of a whole fab."""

from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.state import DAY
from furnace_gym.experiments.reporting.plots.common import GREY, ORANGE, RED, SKY_BLUE, colour, marker, panels, short
from furnace_gym.experiments.results.records import FabResults

_FURNACE_COLOUR = RED
_PART_COLOURS = (GREY, SKY_BLUE, _FURNACE_COLOUR, ORANGE)  # in the order of `flow_time_parts`
_THINNEST_LABELLED = 0.04  # as a share of the longest bar
_MOST_GROUPS = 20
_HOUR = 60  # minutes
_LEAD_EDGES = [1, 3, 8, 16, 24]  # hours


def days_in_fab(results: FabResults) -> Figure:
    """Where a lot's days in the fab go, under each policy."""
    minutes = {name: figures.flow_time_parts for name, figures in results.policies.items()}
    days = pd.DataFrame(minutes, dtype=float) / DAY  # a row for each part, and a column for each policy
    starts = days.cumsum() - days
    thinnest = _THINNEST_LABELLED * days.sum().max()
    rows = range(len(days.columns))

    figure, (axes,) = panels(1.2 + 0.32 * len(rows))
    for part, its_colour in zip(days.index, _PART_COLOURS, strict=True):
        bars = axes.barh(rows, days.loc[part], height=0.7, left=starts.loc[part], label=str(part), color=its_colour)
        labels = [f"{value:.2f}" if value > thinnest else "" for value in days.loc[part]]
        axes.bar_label(bars, labels, label_type="center", size=7)
    # The furnaces' part is too thin to hold a label, so it gets one beyond the last part.
    furnace_labels = [f"{value:.2f} for furnaces" for value in days.loc["queued for furnaces"]]
    axes.bar_label(bars, furnace_labels, padding=4, size=7, color=_FURNACE_COLOUR)
    axes.set_xmargin(0.16)
    axes.set_yticks(rows, map(short, days.columns))
    axes.set_xlabel("days for each lot that leaves")
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def trade_off(study: pd.DataFrame) -> Figure:
    """Cycle time against batches a day, from the rows of `reproduce fab`, with a column for each load.

    The whiskers are the paired 95% intervals of the difference from `testbed`.
    """
    points = study[~study["interpolated"] & ~study["runaway"]]
    quantities = {"furnace wait (min)": ("wait", None), "cycle time (days)": ("cycle_days", "margin")}
    if points["hot_days"].notna().any():
        quantities["that of hot lots (days)"] = ("hot_days", "hot_margin")
    loads = study["load"].unique()
    curves = list(study["curve"].unique())
    figure, axes = panels(0.6 + 1.9 * len(quantities), len(quantities), len(loads), sharex="col")
    handles = {}
    for panel, (quantity, load) in zip(axes, product(quantities, loads), strict=True):
        column, margin = quantities[quantity]
        for curve, rows in points[points["load"] == load].groupby("curve", sort=False):
            whiskers = rows[margin] if margin else None
            style = _curve_style(curves.index(curve))
            drawn = panel.errorbar(rows["batches_per_day"], rows[column], whiskers, elinewidth=0.6, **style)
            handles[curve] = drawn[0]
        panel.set_ylabel(quantity)
    for top, bottom, load in zip(axes, axes[-len(loads) :], loads, strict=False):
        top.set_title(f"{load:.0%} load")
        bottom.set_xlabel("furnace batches a day")
    labels = [short(Path(curve).name) for curve in handles]
    figure.legend(list(handles.values()), labels, loc="outside upper center", ncols=4)
    return figure


def _curve_style(i: int) -> dict[str, Any]:
    """The first is a single point, the fab's own rule."""
    if i == 0:
        return {"color": "black", "marker": "*", "markersize": 9, "linestyle": "none", "zorder": 3}
    return {"color": colour(i - 1), "marker": marker(i - 1), "markersize": 3.5, "linewidth": 1.2}


def forecast_errors(areas: Mapping[str, Scenario]) -> Figure:
    """How a revised forecast's error grows with its lead, in each furnace group."""
    figure, (axes,) = panels(3.2)
    for i, name in enumerate(list(areas)[:_MOST_GROUPS]):
        leads, deviations = _error_by_lead(areas[name])
        axes.plot(leads, deviations, marker=marker(i), markersize=3, label=short(name))
    axes.set(
        xlabel="predicted time until the lot comes (hours)",
        ylabel="deviation of the error (min)",
        xlim=(0, None),
        ylim=(0, None),
    )
    figure.legend(loc="outside right center", fontsize=8)
    return figure


def _error_by_lead(area: Scenario) -> tuple[pd.Series, pd.Series]:
    """For each bin of leads: the mean lead in hours, and the standard deviation of the error in minutes."""
    assert area.log is not None and area.log.revisions is not None
    revisions = area.log.revisions
    arrived = area.log.lots["time"][revisions["lot"]]
    leads = (revisions["predicted"] - revisions["issued"]) / _HOUR
    table = pd.DataFrame({"lead": leads, "error": revisions["predicted"] - arrived})
    bins = table.groupby(np.searchsorted(_LEAD_EDGES, leads))
    return bins["lead"].mean(), bins["error"].std()
