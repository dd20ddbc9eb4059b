"""Plots of the single batches and decisions in an area."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.experiments.reporting.plots.common import COLOURS, GREY, colour, panels, short
from furnace_gym.experiments.reporting.traces import Trace

_BATCHES_SHOWN = 22  # about so many fit on the timeline of a single furnace
_MOST_LABELLED_FURNACES = 14  # with more, the bars are too thin to hold their batch sizes
_TIME_BINS = 10
_FEWEST_DECISIONS = 3  # that a cell of the decision map needs for a colour


def timeline(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """Batches and the total queue of some policies on the same arrivals."""
    batches_height = min(0.25 + 0.14 * scenario.furnaces, 2.2)
    queue_height = 0.6
    heights = [batches_height, queue_height] * len(traces)
    figure, axes = panels(1.0 + 1.35 * sum(heights), rows=len(heights), sharex=True, height_ratios=heights)
    batch_panels = axes[::2]
    queue_panels = axes[1::2]

    end = _timeline_end(scenario, traces)
    longest_queue = 1.0
    for (name, trace), batch_panel, queue_panel in zip(traces.items(), batch_panels, queue_panels, strict=True):
        _draw_batches(batch_panel, scenario, trace, end)
        batch_panel.set_title(short(name), loc="left", weight="bold")
        times, queue = _total_queue(trace)
        queue_panel.fill_between([*times, trace.end], [*queue, queue[-1]], step="post", color=GREY, linewidth=0)
        longest_queue = max(longest_queue, queue[times <= end].max())
    for queue_panel in queue_panels:
        queue_panel.set(ylabel="queued", ylim=(0, longest_queue), xlim=(0, end))
        queue_panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes[-1].set_xlabel(f"time ({short(scenario.time_unit)})")

    if len(scenario.products) <= len(COLOURS):
        patches = [Patch(color=colour(j)) for j in range(len(scenario.products))]
        figure.legend(patches, [short(name, 14) for name in scenario.names], loc="outside upper center", ncols=5)
    return figure


def _timeline_end(scenario: Scenario, traces: Mapping[str, Trace]) -> float:
    """More furnaces get a shorter span, so that the plot stays legible."""
    span = scenario.mean_process_time * _BATCHES_SHOWN / scenario.furnaces**0.4
    return min(span, *(trace.end for trace in traces.values())) or 1.0


def _draw_batches(axes: Axes, scenario: Scenario, trace: Trace, end: float) -> None:
    """A row for each furnace, with a bar for each batch that starts before `end`."""
    process_times = scenario.column("process_time")
    shown = trace.batches[trace.batches["start"] < end]
    for start, m, j, size in shown.tolist():
        axes.barh(m, process_times[j], height=0.9, left=start, color=colour(j), edgecolor="white", linewidth=0.6)
        middle = start + process_times[j] / 2
        if middle < end and scenario.furnaces <= _MOST_LABELLED_FURNACES:
            axes.text(middle, m, str(size), ha="center", va="center", color="white", size=7)
    label = "furnace" if scenario.furnaces == 1 else "furnaces"
    axes.set(yticks=[], ylabel=label, ylim=(scenario.furnaces - 0.5, -0.5))


def _total_queue(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the number of queued lots changes, and that number from then on."""
    times = np.concatenate([[0], trace.joined, trace.batches["start"]])
    changes = np.concatenate([[0], np.ones(len(trace.joined)), -trace.batches["size"]])
    order = np.argsort(times, kind="stable")
    return times[order], np.cumsum(changes[order])


def decision_map(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """How often each policy loads, by the fullest queue and the time to its next lot."""
    figure, axes = panels(2.8, columns=len(traces), sharey=True)
    capacity = int(scenario.column("capacity").max())
    longest_time = _longest_time_shown(scenario, traces)
    queue_edges = np.arange(0.5, capacity + 1)
    time_edges = np.linspace(0, longest_time, _TIME_BINS + 1)
    for (name, trace), panel in zip(traces.items(), axes, strict=True):
        queues = np.minimum(trace.decisions["queue"], capacity)
        times = np.minimum(trace.decisions["next_lot"], longest_time)
        seen, _, _ = np.histogram2d(queues, times, [queue_edges, time_edges])
        loaded, _, _ = np.histogram2d(queues, times, [queue_edges, time_edges], weights=trace.decisions["loaded"])
        share = np.where(seen >= _FEWEST_DECISIONS, loaded / np.maximum(seen, 1), np.nan)
        mesh = panel.pcolormesh(time_edges, queue_edges, share, cmap="cividis", vmin=0, vmax=1)
        panel.set(title=short(name), xlabel=f"time to its next lot ({short(scenario.time_unit)})")
    axes[0].set_ylabel("lots in the fullest queue")
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(mesh, ax=axes, format=PercentFormatter(1), label="decisions that load")
    return figure


def _longest_time_shown(scenario: Scenario, traces: Mapping[str, Trace]) -> float:
    """Covers most times to the next lot, but not those far beyond a process time."""
    times = np.concatenate([trace.decisions["next_lot"] for trace in traces.values()])
    times = times[np.isfinite(times) & (times > 0)]
    if len(times) == 0:
        return 1.0
    return min(np.quantile(times, 0.9), 1.5 * scenario.mean_process_time)
