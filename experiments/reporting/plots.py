"""Plots. Each function returns a figure; call them inside `style()`."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.reporting.findings import challenger
from furnace_gym.experiments.reporting.formatting import number
from furnace_gym.experiments.reporting.traces import Trace
from furnace_gym.experiments.results.records import AreaResults, FabResults, Figures, Results, keeps_up
from furnace_gym.experiments.results.suite import SuiteScores

WIDTH = 6.5  # inches: the text width of a paper
_ACCENT, _DARK, _GREY = "#D55E00", "#0072B2", "#9AA5B1"
_COLOURS = [
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#CC79A7",
    "#56B4E9",
    "#D55E00",
    "#7F7F7F",
    "#B8A900",
    "#5D3A9B",
    "#000000",
]
_MARKERS = "osD^vP*X"
_MOST_PRODUCTS = 25
_MOST_PANELS = 12


def style() -> AbstractContextManager[None]:
    """Settings for all figures. Users' names are drawn as they are, never as mathematics."""
    return mpl.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "font.size": 9,
            "axes.titlesize": 9,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=_COLOURS),
            "legend.frameon": False,
            "pdf.fonttype": 42,
        }
    )


def short(name: str, most: int = 24) -> str:
    """A name that fits on an axis."""
    name = printable(name)
    return name if len(name) <= most else name[: most // 2 - 1] + "…" + name[-most // 2 :]


def panels(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure and its axes."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).ravel())


def mean_waits(results: Results) -> Figure:
    """Mean waits with their intervals."""
    policies: Mapping[str, Figures] = results.policies
    figure, (axes,) = panels(0.8 + 0.3 * len(policies))
    longest = max(each.ci95[1] for each in policies.values() if keeps_up(each) or len(policies) == 1) or 1.0
    colours = {results.best_rule: _DARK, challenger(results): _ACCENT}
    for row, (name, each) in enumerate(policies.items()):
        margin = each.ci95[1] - each.mean_wait
        axes.barh(row, each.mean_wait, 0.65, xerr=margin, color=colours.get(name, _GREY), capsize=2)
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
    axes.axhline(0, color=_DARK, label="best rule")
    axes.plot(curve["step"], curve["gain"], "o-", color=_ACCENT, markersize=4, label="learned")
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
    bars = [
        axes.barh(rows + k * height, table[name], height, color=(_DARK, _ACCENT)[k]) for k, name in enumerate(names)
    ]
    axes.set_yticks(rows + 0.4 - height / 2, map(short, table.index))
    axes.set_xlabel(f"mean wait for a furnace ({short(results.scenario.time_unit)})")
    axes.invert_yaxis()
    figure.legend([each[0] for each in bars], [*map(short, names)], loc="outside upper center", ncols=2)
    return figure


def timeline(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """Batches and the total queue of some policies on the same arrivals."""
    tubes = min(0.25 + 0.14 * scenario.furnaces, 2.2)
    heights = [tubes, 0.6] * len(traces)
    figure, axes = panels(1.0 + 1.35 * sum(heights), len(heights), sharex=True, height_ratios=heights)
    end = min(scenario.mean_process_time * 22 / scenario.furnaces**0.4, *(each.end for each in traces.values())) or 1.0
    times, highest = scenario.column("process_time"), 1
    for (name, each), top, bottom in zip(traces.items(), axes[::2], axes[1::2], strict=True):
        for start, furnace, j, size in each.batches[each.batches["start"] < end].tolist():
            top.barh(furnace, times[j], 0.9, start, color=_COLOURS[j % len(_COLOURS)], edgecolor="white", linewidth=0.6)
            if start + times[j] / 2 < end and scenario.furnaces <= 14:
                top.text(start + times[j] / 2, furnace, str(size), ha="center", va="center", color="white", size=7)
        top.set(
            yticks=[], ylabel="furnace" if scenario.furnaces == 1 else "furnaces", ylim=(scenario.furnaces - 0.5, -0.5)
        )
        top.set_title(short(name), loc="left", weight="bold")
        moments = np.concatenate([[0], each.joined, each.batches["start"]])
        changes = np.concatenate([[0], np.ones(len(each.joined)), -each.batches["size"]])
        order = np.argsort(moments, kind="stable")
        queue = np.cumsum(changes[order])
        bottom.fill_between([*moments[order], each.end], [*queue, queue[-1]], step="post", color=_GREY, linewidth=0)
        highest = max(highest, queue[moments[order] <= end].max())
    for bottom in axes[1::2]:
        bottom.set(ylabel="queued", ylim=(0, highest), xlim=(0, end))
        bottom.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes[-1].set_xlabel(f"time ({short(scenario.time_unit)})")
    if len(scenario.products) <= len(_COLOURS):
        patches = [Patch(color=colour) for colour in _COLOURS[: len(scenario.products)]]
        figure.legend(patches, [short(name, 14) for name in scenario.names], loc="outside upper center", ncols=5)
    return figure


def decision_map(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """How often each policy loads, by the fullest queue and the time to its next lot."""
    figure, axes = panels(2.8, 1, len(traces), sharey=True)
    gaps = np.concatenate([each.decisions["next_lot"] for each in traces.values()])
    gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
    reach = min(np.quantile(gaps, 0.9), 1.5 * scenario.mean_process_time) if len(gaps) else 1.0
    capacity = int(scenario.column("capacity").max())
    bins = [np.arange(0.5, capacity + 1), np.linspace(0, reach, 11)]
    for (name, each), panel in zip(traces.items(), axes, strict=True):
        where = np.minimum(each.decisions["queue"], capacity), np.minimum(each.decisions["next_lot"], reach)
        seen, loaded = (
            np.histogram2d(*where, bins, weights=weights)[0] for weights in (None, each.decisions["loaded"])
        )
        share = np.where(seen >= 3, loaded / np.maximum(seen, 1), np.nan)
        mesh = panel.pcolormesh(bins[1], bins[0], share, cmap="cividis", vmin=0, vmax=1)
        panel.set(title=short(name), xlabel=f"time to its next lot ({short(scenario.time_unit)})")
    axes[0].set_ylabel("lots in the fullest queue")
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(mesh, ax=axes, format=PercentFormatter(1), label="decisions that load")
    return figure


def days_in_fab(results: FabResults) -> Figure:
    """Where a lot's days in the fab go, under each policy."""
    days = pd.DataFrame({name: each.flow_time_parts for name, each in results.policies.items()}, dtype=float) / DAY
    figure, (axes,) = panels(1.2 + 0.32 * len(days.columns))
    for (part, row), left, colour in zip(
        days.iterrows(), (days.cumsum() - days).to_numpy(), (_GREY, "#56B4E9", _ACCENT, "#E69F00"), strict=True
    ):
        bars = axes.barh(range(len(row)), row, 0.7, left, label=str(part), color=colour)
        axes.bar_label(
            bars, [f"{value:.2f}" * bool(value > 0.04 * days.sum().max()) for value in row], label_type="center", size=7
        )
    at_furnaces = [f"{value:.2f} for furnaces" for value in days.loc["queued for furnaces"]]  # too thin to hold a label
    axes.bar_label(bars, at_furnaces, padding=4, size=7, color=_ACCENT)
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
            marker=_MARKERS[k % len(_MARKERS)],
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
                "color": _COLOURS[k % len(_COLOURS)],
                "marker": _MARKERS[k % len(_MARKERS)],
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
    axes.axvline(0, color=_GREY)
    axes.errorbar(aggregate["gain"], range(len(aggregate)), xerr=margins, fmt="o", color=_DARK, capsize=3)
    axes.set_yticks(range(len(aggregate)), map(short, aggregate["policy"]))
    axes.set(xlabel="gain over each setting's best rule", ylim=(len(aggregate) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


def gains_by_task(entries: Mapping[str, SuiteScores]) -> Figure:
    """Each entry's gain in each task. Of the rules, only the best of each task is shown: the line at 0."""
    shown = {name: entry.tasks for name, entry in entries.items() if entry.budget != "rule"}
    tasks = list(dict.fromkeys(task for each in shown.values() for task in each))
    figure, (axes,) = panels(1.2 + 0.3 * len(tasks))
    axes.axvline(0, color=_GREY)
    for k, (name, each) in enumerate(shown.items()):
        rows = [tasks.index(task) + 0.55 * (k / max(len(shown) - 1, 1) - 0.5) for task in each]
        axes.plot(
            [max(task.gain, -0.25) for task in each.values()],
            rows,
            _MARKERS[k % len(_MARKERS)],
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
