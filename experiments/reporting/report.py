"""The HTML report of a comparison or a training run."""

from pathlib import Path
from typing import Protocol

import pandas as pd

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.files import require_new
from furnace_gym.envs.reading.progress import Task
from furnace_gym.experiments.reporting import fab_text, figures, text
from furnace_gym.experiments.reporting.page import Picture, write_csv, write_page
from furnace_gym.experiments.reporting.traces import trace


class Compared(Protocol):
    """What a report needs of a comparison."""

    @property
    def scenario(self) -> Scenario | Fab: ...
    @property
    def results(self) -> text.Results: ...
    @property
    def players(self) -> dict[str, Policy]: ...


def figure_folder(page: Path) -> Path:
    """Where a page's figure files go. Refuses to overwrite either."""
    require_new(page)
    folder = page.with_name(f"{page.stem}-figures")
    require_new(folder)
    return folder


@Task.around("drawing the report")
def write_comparison_report(comparison: Compared, path: Path, folder: Path, curve: pd.DataFrame | None = None) -> None:
    """Write the page, and its figures into `folder`."""
    results, scenario = comparison.results, comparison.scenario
    if isinstance(scenario, Fab):
        _write_fab_report(scenario, results, path, folder, curve)
        return
    shown = [name for name in (results["best_rule"], text.challenger(results)) if name]
    seed, decisions = (
        seeds_for(Purpose.TEST, results["seed"], 1)[0],
        max(min(6000, 50_000 // len(scenario.products)), 300),
    )
    traces = {name: trace(scenario, comparison.players[name], seed, decisions) for name in shown}
    main, *others = text.tables(results, all_products=True)
    with figures.style():
        parts = _opening(results, main, curve)
        if len(scenario.products) > 1:
            caption = "A lower overall wait can come at one product's expense."
            parts.append(
                Picture("waits-by-product", "Waits by product", caption, figures.product_waits(results, shown))
            )
        caption = "The same arrivals for each policy. A bar is a batch, with its lots, at its mean process time."
        parts += [*others, Picture("timeline", "Batches and queues", caption, figures.timeline(scenario, traces))]
        caption = (
            "Yellow loads and blue waits; white was hardly seen. The top row and last column include all beyond them."
        )
        parts.append(Picture("decisions", "Load or wait", caption, figures.decision_map(scenario, traces)))
        words = {"finding": text.finding(results), "setting": text.setting(results), "remarks": text.remarks(results)}
        write_page(path, folder, parts, title=scenario.name, **words)
    rows = [(name, *item) for name, each in results["policies"].items() for item in each["wait_by_product"].items()]
    write_csv(folder / "waits-by-product.csv", pd.DataFrame(rows, columns=["policy", "product", "mean_wait"]))


def _opening(results: text.Results, main: text.Table, curve: pd.DataFrame | None) -> list[Picture | text.Table]:
    parts: list[Picture | text.Table] = [
        Picture(
            "waits",
            "Mean wait",
            "Whiskers are 95% intervals. The gains below are paired: all policies met the same lots.",
            figures.waits(results),
        ),
        main,
    ]
    if curve is not None:
        caption = "Each point is a checkpoint. The best one on validation seeds is kept and tested."
        parts.append(Picture("learning-curve", "Learning curve", caption, figures.learning_curve(curve)))
    return parts


def _write_fab_report(fab: Fab, results: text.Results, path: Path, folder: Path, curve: pd.DataFrame | None) -> None:
    main, *others = fab_text.tables(results)
    with figures.style():
        caption = "Time in tools includes setups, and pauses for repairs."
        parts = [
            *_opening(results, main, curve),
            Picture("days", "Where a lot's days go", caption, figures.flow_time_parts(results)),
            *others,
        ]
        if fab.furnace_groups:
            caption = "Each lot is predicted from where it is, and from mean times learned in earlier running."
            parts.append(
                Picture(
                    "forecast-error", "Forecast error against lead", caption, figures.forecast_errors(survey(fab).areas)
                )
            )
        words = {key: getattr(fab_text, key)(results) for key in ("finding", "setting", "remarks")}
        write_page(path, folder, parts, title=fab.name, **words)
