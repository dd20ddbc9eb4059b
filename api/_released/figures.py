"""Plots that took results as dicts."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from furnace_gym.experiments.reporting.plots.comparisons import mean_waits, waits_by_product
from furnace_gym.experiments.reporting.plots.fab import days_in_fab
from furnace_gym.experiments.reporting.plots.suite import gains_by_task
from furnace_gym.experiments.results.records import AreaResults, FabResults, Json, read_results
from furnace_gym.experiments.results.suite import SuiteScores


def waits(results: Json) -> Figure:
    return mean_waits(read_results(results))


def product_waits(results: Json, names: list[str]) -> Figure:
    return waits_by_product(AreaResults.from_json(results), names)


def flow_time_parts(results: Json) -> Figure:
    return days_in_fab(FabResults.from_json(results))


def suite_gains(entries: Mapping[str, Json]) -> Figure:
    return gains_by_task({name: SuiteScores.from_json(entry) for name, entry in entries.items()})
