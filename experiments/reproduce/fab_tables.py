"""The rows of `reproduce fab` as tables."""

from typing import Any

import pandas as pd

from furnace_gym.envs.fab.fab import TESTBED
from furnace_gym.experiments.reporting.formatting import Table, number

_SAVINGS = ("days saved", "by hot lots", "wait saved against look-ahead")


def points_table(rows: pd.DataFrame) -> Table:
    """The study's points that were run."""
    cells = []
    for row in rows[~rows["interpolated"]].itertuples():
        policy = row.curve if row.curve == row.policy else f"{row.curve} ({row.policy})"
        if row.runaway:
            policy += " (!)"
        cost = "" if pd.isna(row.batch_cost) else f"{row.batch_cost:g}"
        figures = [number(row.batches_per_day), number(row.wait), number(row.cycle_days)]
        cells.append([f"{row.load:.0%}", policy, cost, *figures, *_savings(row._asdict())])
    header = ["load", "policy", "cost of a batch", "batches a day", "furnace wait (min)", "cycle time (days)"]
    return Table("Against the fab's own rule, paired", [*header, *_SAVINGS], cells)


def same_batches_table(rows: pd.DataFrame) -> Table:
    """Each curve where it has as many batches as `testbed`."""
    cells = [
        [f"{row.load:.0%}", row.curve, "-" if pd.isna(row.gain) else f"{row.gain:.1%}", *_savings(row._asdict())]
        for row in rows[rows["interpolated"]].itertuples()
    ]
    return Table("At the fab's own number of batches", ["load", "policy", "furnace wait saved", *_SAVINGS], cells)


def _savings(row: dict[str, Any]) -> list[str]:
    """The cells under _SAVINGS."""
    if row["curve"] == TESTBED:
        return [""] * len(_SAVINGS)
    return [
        _with_margin(row["saved"], row["margin"], "{:.2f}"),
        _with_margin(row["hot_saved"], row["hot_margin"], "{:.2f}"),
        _with_margin(row["gain_over_look_ahead"], row["gain_margin"], "{:.1%}"),
    ]


def _with_margin(value: float | None, margin: float | None, form: str) -> str:
    return "" if pd.isna(value) else f"{form.format(value)} ± {form.format(margin)}"
