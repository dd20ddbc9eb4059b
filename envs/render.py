"""A frame of an env, as text or as a picture."""

from typing import Any

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import BUSY, IDLE


def render(scenario: Scenario, simulator: Simulator, copy: int, mode: str | None) -> Any:
    """One copy's frame, or None without a render mode."""
    return None if mode is None else (_text if mode == "ansi" else _picture)(scenario, simulator, copy)


def frame_of(episodes: Any, i: int, mode: str | None) -> Any:
    """Like `render`, for copy i of an env's episodes."""
    part, copy = episodes.part(i)
    return render(part.scenario, part, copy, mode)


def _furnace_states(scenario: Scenario, simulator: Simulator, copy: int) -> list[str]:
    states = []
    for furnace in simulator.states.furnaces[copy]:
        product = scenario.products[furnace["product"]]
        if furnace["status"] == BUSY:
            states.append(f"{product.name}, {furnace['size']} of {product.capacity} lots")
        else:
            states.append("idle" if furnace["status"] == IDLE else "down")
    return states


def _text(scenario: Scenario, simulator: Simulator, copy: int) -> str:
    obs, width = simulator.observations, max(map(len, scenario.names))
    lines = [f"time {simulator.states.clock[copy]['now']:.1f} {scenario.time_unit}"]
    lines += [f"furnace {m + 1}: {state}" for m, state in enumerate(_furnace_states(scenario, simulator, copy))]
    for product, queued, forecast in zip(scenario.products, obs.queue[copy], obs.forecast[copy], strict=True):
        coming = ", ".join(f"{time:.0f}" for time in forecast[:3] if np.isfinite(time))
        bar = ("#" * min(queued, product.capacity)).ljust(product.capacity, ".")
        lines.append(f"{product.name:{width}} [{bar}] {queued} queued" + (f", next in {coming}" if coming else ""))
    if scenario.serial_load:
        lines.append(f"serial backlog {obs.serial_backlog[copy, 0]:.1f}")
    return "\n".join(lines) + "\n"


def _picture(scenario: Scenario, simulator: Simulator, copy: int) -> np.ndarray:
    from matplotlib import rc_context
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    obs, furnaces = simulator.observations, simulator.states.furnaces[copy]
    now, rows = simulator.states.clock[copy]["now"], np.arange(len(scenario.products))
    with rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure(figsize=(8, 3.2), dpi=100)
        canvas = FigureCanvasAgg(figure)
        coming, queues, tubes = figure.subplots(
            1, 3, gridspec_kw={"left": 0.1, "right": 0.98, "bottom": 0.16, "top": 0.82}
        )
        figure.suptitle(f"{scenario.name}, time {now:,.0f} {scenario.time_unit}")
        for j in rows:
            coming.plot(obs.forecast[copy, j], np.full(scenario.lookahead, j), "o", color=f"C{j % 10}")
        coming.set(xlim=(4 * scenario.mean_process_time, 0), xlabel=f"{scenario.time_unit} from now", title="Forecast")
        coming.set(yticks=rows, yticklabels=[name[:10] for name in scenario.names], ylim=(len(rows) - 0.5, -0.5))
        queues.barh(rows, obs.queue[copy], color=[f"C{j % 10}" for j in rows])
        queues.plot(scenario.column("capacity"), rows, "k|", markersize=14)
        longest = max(2 * scenario.column("capacity").max(), obs.queue[copy].max())
        queues.set(
            xlim=(0, longest), ylim=coming.get_ylim(), yticks=[], xlabel="lots (| is a full load)", title="Queues"
        )
        for m, (furnace, state) in enumerate(zip(furnaces, _furnace_states(scenario, simulator, copy), strict=True)):
            if furnace["status"] == BUSY:
                done = (now - furnace["started"]) / scenario.products[furnace["product"]].process_time
                tubes.barh(m, done, color=f"C{furnace['product'] % 10}", alpha=0.5)
            tubes.text(0.03, m, state, va="center", clip_on=True)
        tubes.set(
            xlim=(0, 1), ylim=(len(furnaces) - 0.5, -0.5), yticks=[], xlabel="share of batch done", title="Furnaces"
        )
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
