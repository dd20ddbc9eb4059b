"""The figures that a real floor adds to those of an area: setups, lot classes and due dates."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.state import FloorTally
from furnace_gym.envs.engine.measure import Replication
from furnace_gym.envs.reading.names import name_key
from furnace_gym.experiments.results.estimates import ratio
from furnace_gym.experiments.results.records import AreaFigures, ByName

_ORDINARY = "ordinary"


def add_floor_figures(figures: AreaFigures, scenario: Scenario, runs: Sequence[Replication]) -> None:
    """Set those that apply."""
    totals = _floor_totals(runs)
    lots = sum(run.lots for run in runs)
    # These are the batches that `mean_cost` pays for: those of the measured lots, whenever they ran.
    figures.batches_per_lot = ratio(totals["batch_shares"].sum(), lots)
    if scenario.has_setups:
        figures.setup_share = setup_share(scenario, runs)
    if scenario.lot_classes:
        figures.wait_by_class = _wait_by_class(scenario, runs)
    if scenario.has_due_dates:
        figures.mean_tardiness = ratio(totals["tardiness"].sum(), lots)
        figures.on_time_share = ratio(totals["lots_on_time"].sum(), totals["lots_with_due_dates"].sum())


def setup_share(scenario: Scenario, runs: Sequence[Replication]) -> float | None:
    """The share of furnace time that setups took."""
    if not scenario.has_setups:
        return 0.0
    duration = sum(run.tally.totals[0]["duration"] for run in runs)
    return ratio(_floor_totals(runs)["setup_area"].sum(), duration * scenario.furnaces)


def name_of_no_class(scenario: Scenario) -> str:
    """What the lots in no class are called: "ordinary", unless a class has that name."""
    taken = {name_key(each.name) for each in scenario.lot_classes}
    name = _ORDINARY
    while name in taken:
        name += " (no class)"
    return name


def _floor_totals(runs: Sequence[Replication]) -> np.ndarray:
    return np.concatenate([cast(FloorTally, run.tally).floor for run in runs])


def _wait_by_class(scenario: Scenario, runs: Sequence[Replication]) -> ByName:
    classes = np.array([cast(FloorTally, run.tally).classes for run in runs])  # replications x classes
    waits = classes["wait"].sum(axis=0)
    lots = classes["lots"].sum(axis=0)
    names = [*(each.name for each in scenario.lot_classes), name_of_no_class(scenario)]
    return {name: ratio(waits[c], lots[c]) for c, name in enumerate(names)}
