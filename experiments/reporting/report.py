"""The HTML report of a comparison or a training run."""

from pathlib import Path
from typing import Protocol

import pandas as pd

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.reading.files import require_new
from furnace_gym.envs.reading.progress import Task
from furnace_gym.experiments.reporting import figures, text
from furnace_gym.experiments.reporting.page import Picture, write_csv, write_page
from furnace_gym.experiments.reporting.traces import trace


class Compared(Protocol):
    """What a report needs of a comparison."""

    @property
    def scenario(self) -> Scenario: ...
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
    shown = [name for name in (results["best_rule"], text.challenger(results)) if name]
    seed, decisions = (
        seeds_for(Purpose.TEST, results["seed"], 1)[0],
        max(min(6000, 50_000 // len(scenario.products)), 300),
    )
    traces = {name: trace(scenario, comparison.players[name], seed, decisions) for name in shown}
    main, *others = text.tables(results, all_products=True)
    with figures.style():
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
