"""Plots of a whole fab."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.state import DAY
from furnace_gym.experiments.reporting.plots.common import ACCENT, GREY, MARKERS, panels, short
from furnace_gym.experiments.results.records import FabResults


def days_in_fab(results: FabResults) -> Figure:
    """Where a lot's days in the fab go, under each policy."""
    days = pd.DataFrame({name: each.flow_time_parts for name, each in results.policies.items()}, dtype=float) / DAY
    figure, (axes,) = panels(1.2 + 0.32 * len(days.columns))
    for (part, row), left, colour in zip(
        days.iterrows(), (days.cumsum() - days).to_numpy(), (GREY, "#56B4E9", ACCENT, "#E69F00"), strict=True
    ):
        bars = axes.barh(range(len(row)), row, 0.7, left, label=str(part), color=colour)
        axes.bar_label(
            bars, [f"{value:.2f}" * bool(value > 0.04 * days.sum().max()) for value in row], label_type="center", size=7
        )
    at_furnaces = [f"{value:.2f} for furnaces" for value in days.loc["queued for furnaces"]]  # too thin to hold a label
    axes.bar_label(bars, at_furnaces, padding=4, size=7, color=ACCENT)
    axes.set_xmargin(0.16)
    axes.set_yticks(range(len(days.columns)), map(short, days.columns))
    axes.set_xlabel("days for each lot that leaves")
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def forecast_errors(areas: Mapping[str, Scenario]) -> Figure:
    """How a revised forecast's error grows with its lead, in each furnace group."""
    figure, (axes,) = panels(3.2)
    for k, (name, area) in enumerate(list(areas.items())[:20]):
        assert area.log is not None and area.log.revisions is not None
        issued, predicted, lots = (area.log.revisions[key] for key in ("issued", "predicted", "lot"))
        table = pd.DataFrame({"lead": (predicted - issued) / 60, "error": predicted - area.log.lots["time"][lots]})
        bins = table.groupby(np.searchsorted([1, 3, 8, 16, 24], table["lead"]))
        axes.plot(
            bins["lead"].mean(),
            bins["error"].std(),
            marker=MARKERS[k % len(MARKERS)],
            markersize=3,
            label=short(name),
        )
    axes.set(
        xlabel="predicted time until the lot comes (hours)",
        ylabel="deviation of the error (min)",
        xlim=(0, None),
        ylim=(0, None),
    )
    figure.legend(loc="outside right center", fontsize=8)
    return figure
