"""Plots of the single batches and decisions in an area."""

import math
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.experiments.reporting.plots.common import COLOURS, GREY, colour, panels, short
from furnace_gym.experiments.reporting.traces import Trace

_BATCHES_SHOWN = 22  # about so many fit on the timeline of a single furnace
_MOST_LABELLED_FURNACES = 14  # with more, the bars are too thin to hold their batch sizes
_MOST_NAMED_TUBES = 30  # on a real floor. With more, the rows get thinner, and only some are named
_TUBE_HEIGHT = 0.14  # of a row, in the units of `timeline`
_SETUP_STYLE: dict[str, Any] = {"facecolor": "white", "edgecolor": "#52606D", "hatch": "//////", "linewidth": 0.4}
_HOT_STYLE: dict[str, Any] = {"marker": "*", "markersize": 8, "color": "black", "mec": "white", "mew": 0.5, "ls": ""}
_TIME_BINS = 10
_FEWEST_DECISIONS = 3  # that a cell of the decision map needs for a colour


def timeline(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """Batches and the total queue of some policies on the same arrivals."""
    most_height = _TUBE_HEIGHT * _MOST_NAMED_TUBES if scenario.is_floor else 2.2
    batches_height = min(0.25 + _TUBE_HEIGHT * scenario.furnaces, most_height)
    queue_height = 0.6
    heights = [batches_height, queue_height] * len(traces)
    figure, axes = panels(1.0 + 1.35 * sum(heights), rows=len(heights), sharex=True, height_ratios=heights)
    batch_panels = axes[::2]
    queue_panels = axes[1::2]

    end = _timeline_end(scenario, traces)
    longest_queue = 1.0
    for (name, trace), batch_panel, queue_panel in zip(traces.items(), batch_panels, queue_panels, strict=True):
        if trace.visits is None:
            _draw_batches(batch_panel, scenario, trace, end)
        else:
            _draw_tubes(batch_panel, scenario, trace.visits, end)
        batch_panel.set_title(short(name), loc="left", weight="bold")
        longest_queue = max(longest_queue, _draw_queues(queue_panel, trace, end))
    for queue_panel in queue_panels:
        queue_panel.set(ylabel="queued", ylim=(0, longest_queue), xlim=(0, end))
        queue_panel.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    axes[-1].set_xlabel(f"time ({short(scenario.time_unit)})")
    _add_legend(figure, scenario)
    return figure


def _add_legend(figure: Figure, scenario: Scenario) -> None:
    handles: list[Artist] = []
    labels = []
    if len(scenario.products) <= len(COLOURS):
        handles += [Patch(color=colour(j)) for j in range(len(scenario.products))]
        labels += [short(name, 14) for name in scenario.names]
    if scenario.has_setups:
        handles.append(Patch(**_SETUP_STYLE))
        labels.append("setup")
    if scenario.has_weights:
        handles.append(Line2D([], [], **_HOT_STYLE))
        labels.append("hot lot")
    if handles:
        figure.legend(handles, labels, loc="outside upper center", ncols=5)


def _timeline_end(scenario: Scenario, traces: Mapping[str, Trace]) -> float:
    """More furnaces get a shorter span, so that the plot stays legible."""
    span = scenario.mean_process_time * _BATCHES_SHOWN / scenario.furnaces**0.4
    return min(span, *(trace.end for trace in traces.values())) or 1.0


def _draw_batches(axes: Axes, scenario: Scenario, trace: Trace, end: float) -> None:
    """A row for each furnace, with a bar for each batch that starts before `end`."""
    process_times = scenario.column("process_time")
    shown = trace.batches[trace.batches["start"] < end]
    for start, m, j, size in shown.tolist():
        _draw_bar(axes, m, j, start, process_times[j])
        if scenario.furnaces <= _MOST_LABELLED_FURNACES:
            _write_size(axes, m, size, start + process_times[j] / 2, end)
    label = "furnace" if scenario.furnaces == 1 else "furnaces"
    axes.set(yticks=[], ylabel=label, ylim=(scenario.furnaces - 0.5, -0.5))


def _draw_tubes(axes: Axes, scenario: Scenario, visits: np.ndarray, end: float) -> None:
    """A named row for each tube of a real floor, with its setups, its batches, and a star on those with a hot lot."""
    is_shown = visits["loaded"] < end
    hot_batches = visits["batch"][is_shown & _is_hot(visits)]
    shown = visits[is_shown]
    _, first_visits, sizes = np.unique(shown["batch"], return_index=True, return_counts=True)
    for visit, size in zip(shown[first_visits], sizes, strict=True):
        m = visit["furnace"]
        duration = visit["end"] - visit["start"]
        if visit["start"] > visit["loaded"]:
            axes.barh(m, visit["start"] - visit["loaded"], height=0.7, left=visit["loaded"], **_SETUP_STYLE)
        _draw_bar(axes, m, visit["product"], visit["start"], duration)
        if scenario.furnaces <= _MOST_NAMED_TUBES:
            _write_size(axes, m, size, visit["start"] + duration / 2, end)
        if visit["batch"] in hot_batches:
            axes.plot(visit["start"] + duration / 5, m, **_HOT_STYLE)

    step = math.ceil(scenario.furnaces / _MOST_NAMED_TUBES)
    axes.set_yticks(range(0, scenario.furnaces, step), [short(name, 16) for name in scenario.tube_names[::step]])
    axes.tick_params(axis="y", length=0, labelsize=8)
    axes.set_ylim(scenario.furnaces - 0.5, -0.5)


def _is_hot(visits: np.ndarray) -> np.ndarray:
    """Which lots weigh more than an ordinary one, and than half of all."""
    weights = visits["weight"]
    return weights > max(np.median(weights), 1)


def _draw_bar(axes: Axes, m: int, j: int, start: float, duration: float) -> None:
    axes.barh(m, duration, height=0.9, left=start, color=colour(j), edgecolor="white", linewidth=0.6)


def _write_size(axes: Axes, m: int, size: int, middle: float, end: float) -> None:
    if middle < end:
        axes.text(middle, m, str(size), ha="center", va="center", color="white", size=7)


def _draw_queues(axes: Axes, trace: Trace, end: float) -> float:
    """All the waiting lots, and the hot ones among them. Return the most that wait before `end`."""
    times, queue = _total_queue(trace.joined, trace.batches["start"], trace.batches["size"])
    _fill_steps(axes, times, queue, trace.end, GREY)
    if trace.visits is not None:
        hot = trace.visits[_is_hot(trace.visits)]
        starts = hot["start"][~np.isnan(hot["start"])]
        hot_times, hot_queue = _total_queue(hot["time"], starts, np.ones(len(starts)))
        _fill_steps(axes, hot_times, hot_queue, trace.end, _HOT_STYLE["color"])
    return queue[times <= end].max()


def _fill_steps(axes: Axes, times: np.ndarray, counts: np.ndarray, end: float, shade: str) -> None:
    axes.fill_between([*times, max(end, times[-1])], [*counts, counts[-1]], step="post", color=shade, linewidth=0)


def _total_queue(joined: np.ndarray, starts: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times at which the number of queued lots changes, and that number from then on."""
    times = np.concatenate([[0], joined, starts])
    changes = np.concatenate([[0], np.ones(len(joined)), -sizes])
    order = np.argsort(times, kind="stable")
    return times[order], np.cumsum(changes[order])


def decision_map(scenario: Scenario, traces: Mapping[str, Trace]) -> Figure:
    """How often each policy loads, by the fullest queue and the time to its next lot. Setups get a row of their own."""
    rows = {False: ", no setup", True: ", with a setup"} if scenario.has_setups else {False: ""}
    figure, axes = panels(0.9 + 1.9 * len(rows), len(rows), len(traces), sharex=True, sharey=True)
    capacity = int(scenario.capacities().max())
    longest_time = _longest_time_shown(scenario, traces)
    for (needs_setup, (name, trace)), panel in zip(product(rows, traces.items()), axes, strict=True):
        decisions = trace.decisions[trace.decisions["needs_setup"] == needs_setup]
        mesh = _draw_decisions(panel, decisions, capacity, longest_time)
        panel.set(title=short(name) + rows[needs_setup], ylabel="lots in the fullest queue")
        panel.set_xlabel(f"time to its next lot ({short(scenario.time_unit)})")
        panel.label_outer()
    axes[0].yaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(mesh, ax=axes, format=PercentFormatter(1), label="decisions that load")
    return figure


def _draw_decisions(axes: Axes, decisions: np.ndarray, capacity: int, longest_time: float) -> QuadMesh:
    queue_edges = np.arange(0.5, capacity + 1)
    time_edges = np.linspace(0, longest_time, _TIME_BINS + 1)
    queues = np.where(decisions["full"], capacity, np.minimum(decisions["queue"], capacity))
    times = np.minimum(decisions["next_lot"], longest_time)
    seen, _, _ = np.histogram2d(queues, times, [queue_edges, time_edges])
    loaded, _, _ = np.histogram2d(queues, times, [queue_edges, time_edges], weights=decisions["loaded"])
    share = np.where(seen >= _FEWEST_DECISIONS, loaded / np.maximum(seen, 1), np.nan)
    return axes.pcolormesh(time_edges, queue_edges, share, cmap="cividis", vmin=0, vmax=1)


def _longest_time_shown(scenario: Scenario, traces: Mapping[str, Trace]) -> float:
    """Covers most times to the next lot, but not those far beyond a process time."""
    times = np.concatenate([trace.decisions["next_lot"] for trace in traces.values()])
    times = times[np.isfinite(times) & (times > 0)]
    if len(times) == 0:
        return 1.0
    return min(np.quantile(times, 0.9), 1.5 * scenario.mean_process_time)
