"""The HTML report of a comparison or a training run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol, cast

import pandas as pd

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.files import require_new, write_csv
from furnace_gym.envs.reading.progress import Task
from furnace_gym.experiments.reporting.findings import challenger
from furnace_gym.experiments.reporting.formatting import Table
from furnace_gym.experiments.reporting.page import Part, Picture, write_summary_page
from furnace_gym.experiments.reporting.plots.common import style
from furnace_gym.experiments.reporting.plots.comparisons import learning_curve, mean_costs, mean_waits, waits_by_product
from furnace_gym.experiments.reporting.plots.fab import days_in_fab, forecast_errors
from furnace_gym.experiments.reporting.plots.traces import decision_map, timeline
from furnace_gym.experiments.reporting.summary import summary_of
from furnace_gym.experiments.reporting.traces import trace
from furnace_gym.experiments.results.records import AreaResults, FabResults, Json, Results, read_results


class Compared(Protocol):
    """What a report needs of a comparison."""

    @property
    def scenario(self) -> Scenario | Fab: ...
    @property
    def results(self) -> Json: ...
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
    """Write the page, and its figures into `folder`. `curve` is a training run's learning curve."""
    results = read_results(comparison.results)
    summary = summary_of(results, all_products=True)
    main_table, *other_tables = summary.tables
    with style():
        parts = _main_parts(results, main_table)
        if curve is not None:
            caption = "Each point is a checkpoint. The best one on validation seeds is kept and tested."
            parts.append(Picture("learning-curve", "Learning curve", caption, learning_curve(curve)))
        if isinstance(results, FabResults):
            parts += _fab_details(cast(Fab, comparison.scenario), results, other_tables)
        else:
            parts += _area_details(cast(Scenario, comparison.scenario), results, comparison.players, other_tables)
            _write_product_waits(results, folder)
        write_summary_page(path, folder, results.scenario.name, summary, parts)


def _main_parts(results: Results, main_table: Table) -> list[Part]:
    """The page opens with the quantity that gains are measured in."""
    caption = "Whiskers are 95% intervals. The gains below are paired: all policies met the same lots."
    if results.objective == "wait":
        return [Picture("waits", "Mean wait", caption, mean_waits(results)), main_table]
    return [
        Picture("costs", "Mean cost", caption, mean_costs(results)),
        main_table,
        Picture("waits", "Mean wait", "The policy that costs least need not wait least.", mean_waits(results)),
    ]


def _area_details(
    scenario: Scenario, results: AreaResults, players: Mapping[str, Policy], tables: list[Table]
) -> list[Part]:
    shown = [label for label in (results.best_rule, challenger(results)) if label]
    (seed,) = seeds_for(Purpose.TEST, results.seed, 1)
    decisions = max(min(6000, 50_000 // len(scenario.products)), 300)  # a decision among many products is slow
    traces = {label: trace(scenario, players[label], seed, decisions) for label in shown}
    parts: list[Part] = []
    if len(scenario.products) > 1:
        caption = "A lower overall wait can come at one product's expense."
        parts.append(Picture("waits-by-product", "Waits by product", caption, waits_by_product(results, shown)))
    parts += tables
    parts.append(Picture("timeline", "Batches and queues", _timeline_caption(scenario), timeline(scenario, traces)))
    parts.append(Picture("decisions", "Load or wait", _decisions_caption(scenario), decision_map(scenario, traces)))
    return parts


def _timeline_caption(scenario: Scenario) -> str:
    if not scenario.is_floor:
        return "The same arrivals for each policy. A bar is a batch, with its lots, at its mean process time."
    caption = "The same arrivals for each policy. A row is a tube, and a bar is a batch, with its lots."
    if scenario.has_setups:
        caption += " Setups are hatched."
    if scenario.has_weights:
        caption += " A star marks a batch with a hot lot, and the hot lots of the queue are black."
    return caption


def _decisions_caption(scenario: Scenario) -> str:
    caption = (
        "Yellow shows where a policy starts a batch, and blue where it waits. White cells hardly ever occurred. "
        "The top row and the last column include all beyond them."
    )
    if scenario.is_floor:
        caption += (
            " Each decision is one tube's, by the fullest queue that it may run; a full load for it is in the top row."
            " A tube that waits may leave the lots to another."
        )
    if scenario.has_setups:
        caption += " Queues that need no setup come first."
    return caption


def _write_product_waits(results: AreaResults, folder: Path) -> None:
    rows = [
        (label, product, wait)
        for label, figures in results.policies.items()
        for product, wait in figures.wait_by_product.items()
    ]
    write_csv(folder / "waits-by-product.csv", pd.DataFrame(rows, columns=["policy", "product", "mean_wait"]))


def _fab_details(fab: Fab, results: FabResults, tables: list[Table]) -> list[Part]:
    caption = "Time in tools includes setups, and pauses for repairs."
    parts: list[Part] = [Picture("days", "Where a lot's days go", caption, days_in_fab(results)), *tables]
    if fab.furnace_groups:
        caption = "Each lot is predicted from where it is, and from mean times learned in earlier running."
        figure = forecast_errors(survey(fab).areas)
        parts.append(Picture("forecast-error", "Forecast error against lead", caption, figure))
    return parts
