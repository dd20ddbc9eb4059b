"""A frame of an env, as text or as a picture. Matplotlib is imported only for a picture."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import Record
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import BUSY, IDLE
from furnace_gym.envs.episodes import AnyEpisodes
from furnace_gym.envs.floor_frame import FloorFrame, ShownLot, ShownTube, floor_frame, urgent_lots

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Frame = str | np.ndarray | None  # text, rows of RGB pixels, or nothing without a render mode

_ARRIVALS_LISTED = 3  # for each product, in the text
_FORECAST_SPAN = 4  # mean process times, in the picture
_LABEL_LENGTH = 10  # characters of a product's name, in the picture
_MARGINS = {"left": 0.1, "right": 0.98, "bottom": 0.16, "top": 0.82}
_FLOOR_LAYOUT = {**_MARGINS, "bottom": 0.22, "width_ratios": (2, 2, 3), "wspace": 0.1}  # with room for the tubes' words
_MOST_TALL_TUBES = 6  # up to so many, each has room for two lines of words
_TALL_TUBE_FONT = 8.0  # points
_THIN_TUBE_FONT = 5.5  # at which both lines fit side by side


def render(scenario: Scenario, simulator: Simulator, copy: int, mode: str | None) -> Frame:
    """One copy's frame, or None without a render mode."""
    if mode is None:
        return None
    if mode == "ansi":
        return _text(scenario, simulator, copy)
    return _picture(scenario, simulator, copy)


def frame_of(episodes: AnyEpisodes, i: int, mode: str | None) -> Frame:
    """Like `render`, for copy i of an env's episodes."""
    part, copy = episodes.part(i)
    return render(part.scenario, part, copy, mode)


def render_observation(scenario: Scenario, obs: dict[str, np.ndarray], now: float, mode: str | None) -> Frame:
    """A frame of what a policy sees, for an env that has no area's simulator."""
    if mode is None:
        return None
    if mode == "ansi":
        lines = [f"time {now:.1f} {scenario.time_unit}"]
        lines.append("furnaces free in " + ", ".join(f"{time:.0f}" for time in obs["furnace_free"]))
        for j, queued in enumerate(obs["queue"]):
            lines.append(_describe_queue(scenario, j, queued, obs["forecast"][j], None))
        return "\n".join(lines) + "\n"
    with _plot_style():
        figure, right = _forecast_and_queues(scenario, now, obs["forecast"], obs["queue"], _MARGINS)
        right.barh(range(scenario.furnaces), obs["furnace_free"], color="0.6")
        right.set(
            title="Furnaces", xlabel=f"{scenario.time_unit} until free", yticks=[], ylim=_top_down(scenario.furnaces)
        )
        right.set_xlim(0, scenario.column("process_time").max())
        return _pixels(figure)


def _describe_furnace(scenario: Scenario, furnace: Record) -> str:
    if furnace["status"] == BUSY:
        product = scenario.products[furnace["product"]]
        return f"{product.name}, {furnace['size']} of {product.capacity} lots"
    if furnace["status"] == IDLE:
        return "idle"
    return "down"


def _text(scenario: Scenario, simulator: Simulator, copy: int) -> str:
    obs = simulator.observations
    now = simulator.states.clock[copy]["now"]
    lines = [f"time {now:.1f} {scenario.time_unit}"]
    floor = floor_frame(scenario, simulator, copy)
    if floor:
        lines += [_describe_tube(tube) for tube in floor.tubes]
    else:
        for m, furnace in enumerate(simulator.states.furnaces[copy]):
            name = scenario.tube_names[m] if scenario.furnace_types else f"furnace {m + 1}"
            lines.append(f"{name}: {_describe_furnace(scenario, furnace)}")
    for j in range(len(scenario.products)):
        lines.append(_describe_queue(scenario, j, obs.queue[copy, j], obs.forecast[copy, j], floor))
    if scenario.serial_load:
        lines.append(f"serial backlog {obs.serial_backlog[copy, 0]:.1f}")
    return "\n".join(lines) + "\n"


def _describe_tube(tube: ShownTube) -> str:
    """A line such as `old-1: idle; set up for oxide; offered`."""
    parts = [tube.activity]
    if tube.setup:
        parts.append(tube.setup)
    if tube.is_offered:
        parts.append("offered")
    return f"{tube.name}: {'; '.join(parts)}"


def _describe_queue(scenario: Scenario, j: int, queued: int, forecast: np.ndarray, floor: FloorFrame | None) -> str:
    """A line such as `B [#..] 1 queued, next in 29`, whose bar is a full load."""
    product = scenario.products[j]
    name_width = max(len(name) for name in scenario.names)
    bar = ("#" * min(queued, product.capacity)).ljust(product.capacity, ".")
    line = f"{product.name:{name_width}} [{bar}] {queued} queued"
    coming = [f"{time:.0f}" for time in forecast[:_ARRIVALS_LISTED] if np.isfinite(time)]
    if floor:
        line += urgent_lots(floor.queues[j])
        for i in range(len(coming)):
            if floor.forecasts[j][i].is_hot:
                coming[i] += " (hot)"
    if coming:
        line += ", next in " + ", ".join(coming)
    return line


def _picture(scenario: Scenario, simulator: Simulator, copy: int) -> np.ndarray:
    """Three panels, in the order in which a lot passes them: forecast, queues and furnaces."""
    now = simulator.states.clock[copy]["now"]
    obs = simulator.observations
    floor = floor_frame(scenario, simulator, copy)
    with _plot_style():
        layout = _FLOOR_LAYOUT if floor else _MARGINS
        figure, right = _forecast_and_queues(scenario, now, obs.forecast[copy], obs.queue[copy], layout)
        left, middle, _ = figure.axes
        _draw_furnaces(right, scenario, simulator.states.furnaces[copy], now)
        if floor:
            _mark_forecasts(left, floor, simulator.observations.forecast[copy])
            _mark_queues(middle, floor)
            _label_tubes(right, floor.tubes)
            _add_legend(figure, scenario)
        else:
            _label_furnaces(right, scenario, simulator.states.furnaces[copy])
        return _pixels(figure)


def _plot_style() -> AbstractContextManager[None]:
    from matplotlib import rc_context

    return rc_context({"text.parse_math": False, "font.size": 9})


def _forecast_and_queues(
    scenario: Scenario, now: float, forecast: np.ndarray, queue: np.ndarray, layout: Mapping[str, object]
) -> tuple["Figure", "Axes"]:
    """A figure with those two panels, and the empty third one."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.2), dpi=100)
    left, middle, right = figure.subplots(1, 3, gridspec_kw=dict(layout))
    figure.suptitle(f"{scenario.name}, time {now:,.0f} {scenario.time_unit}")
    _draw_forecast(left, scenario, forecast)
    _draw_queues(middle, scenario, queue)
    return figure, right


def _pixels(figure: "Figure") -> np.ndarray:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_forecast(axes: "Axes", scenario: Scenario, forecast: np.ndarray) -> None:
    """A dot for each predicted lot, which moves right as it comes nearer."""
    for j, times in enumerate(forecast):
        axes.plot(times, np.full(len(times), j), "o", color=_colour(j))
    axes.set(
        title="Forecast",
        xlabel=f"{scenario.time_unit} from now",
        xlim=(_FORECAST_SPAN * scenario.mean_process_time, 0),
        yticks=range(len(forecast)),
        yticklabels=[name[:_LABEL_LENGTH] for name in scenario.names],
        ylim=_top_down(len(forecast)),
    )


def _draw_queues(axes: "Axes", scenario: Scenario, queue: np.ndarray) -> None:
    rows = range(len(queue))
    capacities = scenario.column("capacity")
    axes.barh(rows, queue, color=[_colour(j) for j in rows])
    axes.plot(capacities, rows, "k|", markersize=14)
    longest = max(2 * capacities.max(), queue.max())
    axes.set(title="Queues", xlabel="lots (| is a full load)", xlim=(0, longest), yticks=[], ylim=_top_down(len(rows)))


def _draw_furnaces(axes: "Axes", scenario: Scenario, furnaces: np.ndarray, now: float) -> None:
    for m, furnace in enumerate(furnaces):
        if furnace["status"] == BUSY:
            j = furnace["product"]
            share_done = (now - furnace["started"]) / scenario.products[j].process_time
            axes.barh(m, max(share_done, 0), color=_colour(j), alpha=0.5)  # negative during a setup
    axes.set(title="Furnaces", xlabel="share of batch done", xlim=(0, 1), yticks=[], ylim=_top_down(len(furnaces)))


def _label_furnaces(axes: "Axes", scenario: Scenario, furnaces: np.ndarray) -> None:
    for m, furnace in enumerate(furnaces):
        words = _describe_furnace(scenario, furnace)
        if scenario.furnace_types:
            words = f"{scenario.tube_names[m]}: {words}"
        axes.text(0.03, m, words, va="center", clip_on=True)


def _label_tubes(axes: "Axes", tubes: list[ShownTube]) -> None:
    """A tube that is being set up is hatched, and the offered one is framed."""
    is_tall = len(tubes) <= _MOST_TALL_TUBES
    font_size = _TALL_TUBE_FONT if is_tall else _THIN_TUBE_FONT
    separator = "\n" if is_tall else "; "
    for m, tube in enumerate(tubes):
        if tube.is_setting_up:
            axes.barh(m, 1, fill=False, hatch="///", edgecolor="0.8", linewidth=0)
        if tube.is_offered:
            axes.barh(m, 0.98, left=0.01, fill=False, edgecolor="black", linewidth=1.5, label="offered")
        words = f"{tube.name}: {tube.activity}"
        if tube.setup:
            words += separator + tube.setup
        axes.text(0.03, m, words, va="center", fontsize=font_size, clip_on=True)


def _mark_forecasts(axes: "Axes", floor: FloorFrame, forecast: np.ndarray) -> None:
    for j, lots in enumerate(floor.forecasts):
        _mark_lots(axes, j, forecast[j], lots)


def _mark_queues(axes: "Axes", floor: FloorFrame) -> None:
    """Each lot has a unit of its queue's bar, the oldest at the left."""
    axes.locator_params(axis="x", integer=True)
    for j, lots in enumerate(floor.queues):
        _mark_lots(axes, j, np.arange(len(lots)) + 0.5, lots)


def _mark_lots(axes: "Axes", row: int, places: np.ndarray, lots: list[ShownLot]) -> None:
    hot = places[[lot.is_hot for lot in lots]]
    late = places[[lot.is_late for lot in lots]]
    axes.plot(hot, np.full(len(hot), row), "*", markersize=12, color="yellow", markeredgecolor="black", label="hot lot")
    axes.plot(late, np.full(len(late), row), "x", markersize=5, color="black", label="late lot")


def _add_legend(figure: "Figure", scenario: Scenario) -> None:
    """An entry for each kind of mark. The tubes' own words explain their hatching."""
    wanted = {"hot lot": scenario.has_weights, "late lot": scenario.has_due_dates, "offered": True}
    marks = {}
    for axes in figure.axes:
        for mark, label in zip(*axes.get_legend_handles_labels(), strict=True):
            if wanted[label]:
                marks[label] = mark
    if marks:
        figure.legend(marks.values(), marks.keys(), loc="lower left", ncols=len(marks), frameon=False)


def _colour(j: int) -> str:
    """Product j's colour, from Matplotlib's cycle of ten."""
    return f"C{j % 10}"


def _top_down(rows: int) -> tuple[float, float]:
    """The limits of a vertical axis with row 0 at the top."""
    return rows - 0.5, -0.5
