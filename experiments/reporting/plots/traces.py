"""Plots of the single batches and decisions in an area."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.experiments.reporting.plots.common import COLOURS, GREY, panels, short
from furnace_gym.experiments.reporting.traces import Trace


def timeline(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """Batches and the total queue of some policies on the same arrivals."""
    tubes = min(0.25 + 0.14 * scenario.furnaces, 2.2)
    heights = [tubes, 0.6] * len(traces)
    figure, axes = panels(1.0 + 1.35 * sum(heights), len(heights), sharex=True, height_ratios=heights)
    end = min(scenario.mean_process_time * 22 / scenario.furnaces**0.4, *(each.end for each in traces.values())) or 1.0
    times, highest = scenario.column("process_time"), 1
    for (name, each), top, bottom in zip(traces.items(), axes[::2], axes[1::2], strict=True):
        for start, furnace, j, size in each.batches[each.batches["start"] < end].tolist():
            top.barh(furnace, times[j], 0.9, start, color=COLOURS[j % len(COLOURS)], edgecolor="white", linewidth=0.6)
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
        bottom.fill_between([*moments[order], each.end], [*queue, queue[-1]], step="post", color=GREY, linewidth=0)
        highest = max(highest, queue[moments[order] <= end].max())
    for bottom in axes[1::2]:
        bottom.set(ylabel="queued", ylim=(0, highest), xlim=(0, end))
        bottom.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes[-1].set_xlabel(f"time ({short(scenario.time_unit)})")
    if len(scenario.products) <= len(COLOURS):
        patches = [Patch(color=colour) for colour in COLOURS[: len(scenario.products)]]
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
