"""Plots of a comparison's results, and of the training that led to it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from furnace_gym.experiments.reporting.findings import challenger
from furnace_gym.experiments.reporting.formatting import number
from furnace_gym.experiments.reporting.plots.common import ACCENT, DARK, GREY, panels, short
from furnace_gym.experiments.results.records import AreaResults, Figures, Results, keeps_up

_MOST_PRODUCTS = 25


def mean_waits(results: Results) -> Figure:
    """Mean waits with their intervals."""
    policies: Mapping[str, Figures] = results.policies
    figure, (axes,) = panels(0.8 + 0.3 * len(policies))
    longest = max(each.ci95[1] for each in policies.values() if keeps_up(each) or len(policies) == 1) or 1.0
    colours = {results.best_rule: DARK, challenger(results): ACCENT}
    for row, (name, each) in enumerate(policies.items()):
        margin = each.ci95[1] - each.mean_wait
        axes.barh(row, each.mean_wait, 0.65, xerr=margin, color=colours.get(name, GREY), capsize=2)
        label = " " + number(each.mean_wait) + ("" if keeps_up(each) else ", does not keep up")
        inside = each.ci95[1] > longest
        axes.text(0 if inside else each.ci95[1], row, label, va="center")
    axes.set_yticks(range(len(policies)), map(short, policies))
    axes.set(xlim=(0, 1.12 * longest), xlabel=f"mean wait ({short(results.scenario.time_unit)})")
    axes.invert_yaxis()
    return figure


def learning_curve(curve: pd.DataFrame) -> Figure:
    """The gain on validation seeds at each checkpoint."""
    figure, (axes,) = panels(2.6)
    best = curve.loc[curve["gain"].idxmax()]
    axes.axhline(0, color=DARK, label="best rule")
    axes.plot(curve["step"], curve["gain"], "o-", color=ACCENT, markersize=4, label="learned")
    axes.plot(best["step"], best["gain"], "o", markersize=10, color="black", fillstyle="none", label="kept")
    if curve["gain"].min() < -0.25 < best["gain"]:
        axes.set_ylim(-0.25, max(best["gain"], 0) + 0.05)
    axes.set(xlabel="training steps", ylabel="gain on validation seeds", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def waits_by_product(results: AreaResults, names: list[str]) -> Figure:
    """Some policies' mean waits by product. With many products, those that wait longest."""
    table = pd.DataFrame({name: results.policies[name].wait_by_product for name in names}, dtype=float)
    if len(table) > _MOST_PRODUCTS:
        table = table.loc[table.max(axis=1).nlargest(_MOST_PRODUCTS).index]
    figure, (axes,) = panels(1.1 + 0.16 * len(table) * len(names))
    rows, height = np.arange(len(table)), 0.8 / len(names)
    bars = [axes.barh(rows + k * height, table[name], height, color=(DARK, ACCENT)[k]) for k, name in enumerate(names)]
    axes.set_yticks(rows + 0.4 - height / 2, map(short, table.index))
    axes.set_xlabel(f"mean wait for a furnace ({short(results.scenario.time_unit)})")
    axes.invert_yaxis()
    figure.legend([each[0] for each in bars], [*map(short, names)], loc="outside upper center", ncols=2)
    return figure
