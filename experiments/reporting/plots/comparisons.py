"""Plots of a comparison's results, and of the training that led to it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from furnace_gym.experiments.reporting.findings import challenger
from furnace_gym.experiments.reporting.formatting import number
from furnace_gym.experiments.reporting.plots.common import BLUE, GREY, RED, ROW_HEIGHT, panels, short
from furnace_gym.experiments.results.records import AreaResults, Figures, Results, keeps_up

_BEST_RULE_COLOUR = BLUE
_CHALLENGER_COLOUR = RED
_MOST_PRODUCTS = 25
_LOWEST_GAIN_SHOWN = -0.25  # a poor start would flatten the rest of a learning curve


class _Bar(NamedTuple):
    """One policy's mean."""

    mean: float
    upper_end: float  # of its interval
    keeps_up: bool


def mean_waits(results: Results) -> Figure:
    """Mean waits with their intervals."""
    policies: Mapping[str, Figures] = results.policies
    bars = {name: _Bar(each.mean_wait, max(each.ci95), keeps_up(each)) for name, each in policies.items()}
    return _means(results, bars, f"mean wait ({short(results.scenario.time_unit)})")


def mean_costs(results: Results) -> Figure:
    """Mean costs with their intervals."""
    policies: Mapping[str, Figures] = results.policies
    bars = {
        name: _Bar(each.mean_cost, max(each.cost_ci95 or each.ci95), keeps_up(each)) for name, each in policies.items()
    }
    return _means(results, bars, "mean cost of a lot" if isinstance(results, AreaResults) else "mean cost of a visit")


def _means(results: Results, bars: Mapping[str, _Bar], quantity: str) -> Figure:
    figure, (axes,) = panels(0.8 + ROW_HEIGHT * len(bars))
    # The bar of a policy that does not keep up would dwarf the others, so it runs off the plot.
    in_view = [bar for bar in bars.values() if bar.keeps_up] or bars.values()
    longest = max(bar.upper_end for bar in in_view) or 1.0
    colours = {results.best_rule: _BEST_RULE_COLOUR, challenger(results): _CHALLENGER_COLOUR}
    for row, (name, bar) in enumerate(bars.items()):
        _draw_bar(axes, row, bar, colours.get(name, GREY), longest)
    axes.set_yticks(range(len(bars)), map(short, bars))
    axes.set(xlim=(0, 1.12 * longest), xlabel=quantity)
    axes.invert_yaxis()
    return figure


def _draw_bar(axes: Axes, row: int, bar: _Bar, colour: str, longest: float) -> None:
    axes.barh(row, bar.mean, height=0.65, xerr=bar.upper_end - bar.mean, color=colour, capsize=2)
    label = f" {number(bar.mean)}"
    if not bar.keeps_up:
        label += ", does not keep up"
    starts_inside = bar.upper_end > longest or (not bar.keeps_up and bar.upper_end > longest / 2)
    axes.text(0 if starts_inside else bar.upper_end, row, label, va="center")


def learning_curve(curve: pd.DataFrame) -> Figure:
    """The gain on validation seeds at each checkpoint."""
    figure, (axes,) = panels(2.6)
    best = curve.loc[curve["gain"].idxmax()]
    axes.axhline(0, color=_BEST_RULE_COLOUR, label="best rule")
    axes.plot(curve["step"], curve["gain"], "o-", color=_CHALLENGER_COLOUR, markersize=4, label="learned")
    axes.plot(best["step"], best["gain"], "o", markersize=10, color="black", fillstyle="none", label="kept")
    if curve["gain"].min() < _LOWEST_GAIN_SHOWN < best["gain"]:
        axes.set_ylim(_LOWEST_GAIN_SHOWN, max(best["gain"], 0) + 0.05)
    axes.set(xlabel="training steps", ylabel="gain on validation seeds", xlim=(0, None))
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def waits_by_product(results: AreaResults, names: list[str]) -> Figure:
    """The mean waits by product of the best rule and any challenger. With many products, those that wait longest."""
    table = pd.DataFrame({name: results.policies[name].wait_by_product for name in names}, dtype=float)
    if len(table) > _MOST_PRODUCTS:
        longest_waits = table.max(axis=1).nlargest(_MOST_PRODUCTS)
        table = table.loc[longest_waits.index]

    figure, (axes,) = panels(1.1 + 0.16 * len(table) * len(names))
    rows = np.arange(len(table))
    group_height = 0.8  # of one product's bars together
    bar_height = group_height / len(names)
    colours = (_BEST_RULE_COLOUR, _CHALLENGER_COLOUR)
    handles = []
    for i, name in enumerate(names):
        bars = axes.barh(rows + i * bar_height, table[name], height=bar_height, color=colours[i])
        handles.append(bars[0])
    axes.set_yticks(rows + group_height / 2 - bar_height / 2, map(short, table.index))
    axes.set_xlabel(f"mean wait for a furnace ({short(results.scenario.time_unit)})")
    axes.invert_yaxis()
    figure.legend(handles, [short(name) for name in names], loc="outside upper center", ncols=2)
    return figure
