"""The visits that a run has recorded: as a table, and as the cost that a user's objective gives them."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.visits import lot_name, visit_table
from furnace_gym.envs.engine.floor.state import FloorTally
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import SEGMENTS, Tally
from furnace_gym.envs.reading.names import name_in

if TYPE_CHECKING:
    import pandas as pd


def recorded_visits(scenario: Scenario, tally: Tally) -> "pd.DataFrame":
    """The `visit_table` of a run with `record_visits`."""
    visits = _visits_in(tally)
    return visit_table(
        lot=_lot_names(scenario.log, int(visits["lot"].max(initial=0)) + 1)[visits["lot"]],
        product=np.array(scenario.names, object)[visits["product"]],
        tools=scenario.tube_names,
        tool=visits["furnace"],
        due=np.where(np.isfinite(visits["due"]), visits["due"], np.nan),
        **{name: visits[name] for name in ("batch", "time", "loaded", "start", "end", "weight")},
    )


def scored_tally(scenario: Scenario, simulator: Simulator) -> Tally:
    """The tally of a run that has ended, with the scenario's objective for its cost, and without the visits."""
    tally = simulator.tally
    assert scenario.objective is not None
    assert isinstance(tally, FloorTally)
    plan = simulator.states.plan[0]
    places = _visits_in(tally)["lot"] - plan["first_measured"]
    parts = ((places + 0.5) * SEGMENTS / plan["measured_count"]).astype(int)  # as in `segment_of`
    stopped_at = float(simulator.states.clock[0]["now"])
    lots = tally.segments["lots"]
    tally.segments["cost"] = lots * scenario.objective.costs_of_parts(
        recorded_visits(scenario, tally), stopped_at, parts, lots
    )
    return tally._replace(visits=tally.visits[:0].copy())  # type: ignore[call-arg]


def _visits_in(tally: Tally) -> np.ndarray:
    """They are in order of arrival, as in a `visit_table`. So the two line up row by row."""
    assert isinstance(tally, FloorTally)
    return tally.visits[: tally.floor[0]["visits_recorded"]]


def _lot_names(log: ArrivalLog | None, count: int) -> np.ndarray:
    """The names of at least the first so many lots."""
    if log is None or log.lot_cells is None:
        return _numbered_names(count)
    return np.array([name_in(cell) or lot_name(number) for number, cell in enumerate(log.lot_cells)], object)


@lru_cache(maxsize=2)  # tuning a rule asks again and again
def _numbered_names(count: int) -> np.ndarray:
    return np.array([lot_name(number) for number in range(count)], object)
