"""A fab run as a lot history: a row for each step of each lot, as a shop-floor system would export it."""

from typing import Any

import numpy as np

from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.measure import PoliciesByGroup, simulator_for
from furnace_gym.envs.fab.state import DAY, STARTED
from furnace_gym.envs.reading.errors import InputError

_ORIGIN = np.datetime64("2026-01-01", "s")
_MOST_ROWS = 20_000_000


def lot_history(fab: Fab, policies: PoliciesByGroup, seed: int, days: float) -> Any:
    """A data frame of the steps that ended in the first `days`: lot, product (the recipe), tool and three times."""
    import pandas as pd

    if not 0 < days < 10**5:
        raise InputError(f"days must lie above 0 and below 100,000, not {days!r}")
    simulator = simulator_for(fab, policies, seed, trail=True)
    for day in [*range(10, int(days), 10), days]:
        simulator.run(day * DAY)
        if simulator.state.times["visits"].sum() > _MOST_ROWS:
            raise InputError(f"the history would have over {_MOST_ROWS:,} rows; record fewer than {day:g} days")
    marks = simulator.trail()
    starts = np.flatnonzero((marks["stage"][:-1] == STARTED) & (np.diff(marks["lot"]) == 0))
    starts = starts[np.argsort(marks["time"][starts], kind="stable")]
    tools = [
        f"{name}_{k + 1:02}"
        for name, count in zip(fab.group_names, fab.groups["tools"], strict=True)
        for k in range(count)
    ]
    lots = [f"L{number + 1:06}" for number in range(simulator.clock["lots_made"])]
    names = {"lot": ("lot", lots), "product": ("step", fab.step_names), "tool": ("tool", tools)}
    table = {column: np.array(known, object)[marks[key][starts]] for column, (key, known) in names.items()}
    for column, offset in (("time", -1), ("start", 0), ("end", 1)):
        table[column] = _ORIGIN + np.rint(60 * marks["time"][starts + offset]).astype("m8[s]")
    return pd.DataFrame(table)
