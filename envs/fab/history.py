"""A fab run as a lot history: a row for each step of each lot, as a shop-floor system would export it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.measure import PoliciesByGroup, simulator_for
from furnace_gym.envs.fab.simulator import FabSimulator
from furnace_gym.envs.fab.state import DAY, STARTED
from furnace_gym.envs.reading.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_ORIGIN = np.datetime64("2026-01-01", "s")
_MOST_DAYS = 100_000
_MOST_ROWS = 20_000_000
_DAYS_BETWEEN_CHECKS = 10  # of the number of rows


def lot_history(fab: Fab, policies: PoliciesByGroup, seed: int, days: float) -> "pd.DataFrame":
    """A data frame of the steps that ended in the first `days`, in the order of their starts.

    Its columns are lot, product (the recipe), tool, time (when the lot joined the queue), start and end.
    """
    import pandas as pd

    if not 0 < days < _MOST_DAYS:
        raise InputError(f"days must lie above 0 and below {_MOST_DAYS:,}, not {days!r}")
    simulator = simulator_for(fab, policies, seed, log_stages=True)
    _run(simulator, days)
    log = simulator.stage_log()
    starts = _starts_of_ended_steps(log)
    lot_names = [f"L{number + 1:06}" for number in range(simulator.clock["lots_made"])]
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
