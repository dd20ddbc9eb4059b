"""A fab run as a lot history: a row for each step of each lot, as a shop-floor system would export it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from furnace_gym.envs.area.visits import lot_name, visit_table
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.measure import PoliciesByGroup, simulator_for
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.state import DAY, QUEUED, STARTED
from furnace_gym.envs.reading.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

RECORDED_DAYS = 60  # by default
_ORIGIN = np.datetime64("2026-01-01", "s")
_MOST_DAYS = 100_000
_MOST_ROWS = 20_000_000
_DAYS_BETWEEN_CHECKS = 10  # of the number of rows
_STARVED_AFTER = 10 * DAY  # in a queue


def lot_history(fab: Fab, policies: PoliciesByGroup, seed: int, days: float) -> "pd.DataFrame":
    """A data frame of the steps that ended in the first `days`, in the order of their starts.

    Its columns are lot, product (the recipe), tool, time (when the lot joined the queue), start and end.
    """
    import pandas as pd

    log, lot_names = _stage_log(fab, policies, seed, days)
    starts = _starts_of_ended_steps(log)
    # The log goes lot by lot, so a start stands between the lot's arrival and its leaving the tool.
    columns = {
        "lot": _named(log["lot"][starts], lot_names),
        "product": _named(log["step"][starts], fab.step_names),
        "tool": _named(log["tool"][starts], _tool_names(fab)),
        "time": _dates(log["time"][starts - 1]),
        "start": _dates(log["time"][starts]),
        "end": _dates(log["time"][starts + 1]),
    }
    return pd.DataFrame(columns)


def furnace_visits(
    fab: Fab, policies: PoliciesByGroup, seed: int, days: float, all_unfinished: bool = False
) -> "pd.DataFrame":
    """A `visit_table` of the batches that ended in the first `days`, and of the lots that were starving by then.

    With `all_unfinished`, it has every lot that was then queued for a furnace or in one. Times are minutes. A fab's
    furnaces have no setups apart from their batches. Its due dates are for the whole route, and are left out.
    """
    log, lot_names = _stage_log(fab, policies, seed, days)
    at_furnace = fab.groups["furnace"][fab.steps["group"][log["step"]]] != NONE
    is_last_of_lot = np.diff(log["lot"], append=NONE) != 0
    is_start = at_furnace & (log["stage"] == STARTED)
    is_queued = at_furnace & (log["stage"] == QUEUED) & is_last_of_lot
    if not all_unfinished:
        is_start &= ~is_last_of_lot
        is_queued &= log["time"] < days * DAY - _STARVED_AFTER
    starts = np.flatnonzero(is_start)
    starts = starts[np.argsort(log["time"][starts], kind="stable")]
    queued = np.flatnonzero(is_queued)

    def then_for_queued(values: np.ndarray, nothing: float) -> np.ndarray:
        return np.append(values, np.full(len(queued), nothing))

    joinings = log[np.append(starts - 1, queued)]
    _, batches = np.unique(log[["time", "tool"]][starts], return_inverse=True)
    start_times = then_for_queued(log["time"][starts], np.nan)
    next_times = log["time"].take(starts + 1, mode="clip")
    return visit_table(
        lot=_named(joinings["lot"], lot_names),
        product=_named(joinings["step"], fab.step_names),
        tools=_tool_names(fab),
        tool=then_for_queued(log["tool"][starts], NONE),
        batch=then_for_queued(batches, NONE),
        time=joinings["time"],
        loaded=start_times,
        start=start_times,
        end=then_for_queued(np.where(is_last_of_lot[starts], np.nan, next_times), np.nan),
        weight=np.where(joinings["hot"], fab.hot_weight, 1.0),
        due=np.full(len(joinings), np.nan),
    )


def _stage_log(fab: Fab, policies: PoliciesByGroup, seed: int, days: float) -> tuple[np.ndarray, list[str]]:
    """The STAGE_CHANGEs of the first `days`, lot by lot, and the lots' names."""
    if not 0 < days < _MOST_DAYS:
        raise InputError(f"days must lie above 0 and below {_MOST_DAYS:,}, not {days!r}")
    simulator = simulator_for(fab, policies, seed, log_stages=True)
    _run(simulator, days)
    return simulator.stage_log(), [lot_name(number) for number in range(simulator.clock["lots_made"])]


def _run(simulator: FabSimulator, days: float) -> None:
    """Run so many days, unless the history grows too long."""
    for day in [*range(_DAYS_BETWEEN_CHECKS, int(days), _DAYS_BETWEEN_CHECKS), days]:
        simulator.run(day * DAY)
        if simulator.state.times["visits"].sum() > _MOST_ROWS:
            raise InputError(f"the history would have over {_MOST_ROWS:,} rows; record fewer than {day:g} days")


def _starts_of_ended_steps(log: np.ndarray) -> np.ndarray:
    """Their positions in a stage log, in order of time."""
    lot_goes_on = np.diff(log["lot"]) == 0
    starts = np.flatnonzero((log["stage"][:-1] == STARTED) & lot_goes_on)
    return starts[np.argsort(log["time"][starts], kind="stable")]


def _tool_names(fab: Fab) -> list[str]:
    names = []
    for group, count in zip(fab.group_names, fab.groups["tools"], strict=True):
        names += [f"{group}_{k + 1:02}" for k in range(count)]
    return names


def _named(indices: np.ndarray, names: Sequence[str]) -> np.ndarray:
    return np.array(names, object)[indices]


def _dates(minutes: np.ndarray) -> np.ndarray:
    return _ORIGIN + np.rint(60 * minutes).astype("m8[s]")
