"""A sweep's two tables: one with a row for each cell, and one with a row for each policy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from furnace_gym.agents.run.settings import Settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.experiments.results.records import Results
from furnace_gym.experiments.results.settling import lots_needed
from furnace_gym.experiments.results.statistics import combined_half_width
from furnace_gym.experiments.sweep.cells import CELL, Cell
from furnace_gym.experiments.sweep.results import BATCHING, SETTING, labels_with_batching

_COPIED = (  # from a policy's figures, under their own names
    "mean_wait",
    "standardized_wait",
    "p95_wait",
    "mean_flow_time",
    "mean_cost",
    "mean_queue",
    "batch_fill",
    "utilisation",
    "departure_cv",
    "lots",
    "unfinished_lots",
    "runaway",
)
_ADDED_FOR_FLOORS = ("batches_per_lot", "setup_share", "mean_tardiness", "on_time_share")  # likewise
_CLASS_PREFIX = "wait_by_class."  # and a class's name. These columns come last, for the classes that there are
_COLUMNS = [
    *SETTING,
    "policy",
    "seed",
    "time_unit",
    "best_rule",
    "gain",
    "gain_low",
    "gain_high",
    "ci95_low",
    "ci95_high",
    *_COPIED,
    "recipe",
    "failure",
    "cell",
    "too_short",
    "share_trained_on",
    *BATCHING,
    "batches_per_day",
    *_ADDED_FOR_FLOORS,
]


class _PolicyRow(NamedTuple):
    """A row of aggregate.csv."""

    policy: str
    gain: float
    gain_low: float
    gain_high: float
    worst_gain: float
    settings: int
    cells: int


def cell_row(cell: Cell, key: str, outcome: Results | str) -> dict[str, object]:
    """A row of results.csv, from the cell's results or from why it failed. Columns that do not apply are left out."""
    facts = cell.system.facts
    row: dict[str, object] = {
        "scenario": cell.scenario_label,
        "traffic": facts.traffic,
        "error": facts.error,
        "policy": cell.policy_label,
        "seed": cell.policy.seed if isinstance(cell.policy, Settings) else None,
        "time_unit": facts.time_unit,
        "cell": key,
        "min_batch": cell.min_batch,
        "batch_cost": cell.batch_cost,
    }
    if isinstance(outcome, str):
        row["failure"] = outcome
        return row

    figures = outcome.policies[CELL]
    for name in (*_COPIED, *_ADDED_FOR_FLOORS, "batches_per_day", "recipe", "share_trained_on"):
        row[name] = getattr(figures, name, None)  # a fab and an area each have only some of them
    for name, wait in getattr(figures, "wait_by_class", {}).items():
        row[_CLASS_PREFIX + name] = wait
    row["ci95_low"], row["ci95_high"] = figures.ci95
    versus = figures.versus_best_rule.cost
    row["best_rule"] = outcome.best_rule
    row["gain"] = versus.gain
    if versus.gain_ci95:
        row["gain_low"], row["gain_high"] = versus.gain_ci95
    row["too_short"] = _is_too_short(cell, outcome)
    return row


def _is_too_short(cell: Cell, results: Results) -> bool:
    if results.too_short is not None:
        return results.too_short
    assert isinstance(cell.scenario, Scenario)  # stored by the first release, which had no fabs
    return cell.lots < lots_needed(cell.scenario, results.replications)


def table_of_cells(rows: Sequence[dict[str, object]]) -> pd.DataFrame:
    """The contents of results.csv."""
    by_class = dict.fromkeys(column for row in rows for column in row if column.startswith(_CLASS_PREFIX))
    return pd.DataFrame(rows, columns=[*_COLUMNS, *by_class]).astype(
        {"seed": "Int64", "min_batch": "Int64", "batch_cost": float, "gain": float}
    )


def aggregate(table: pd.DataFrame) -> pd.DataFrame:
    """The contents of aggregate.csv: each policy's mean gain over its cells."""
    with_gain = table[table["gain"].notna()]
    rows = [_policy_row(policy, cells) for policy, cells in with_gain.groupby("policy", sort=False)]
    return pd.DataFrame(rows, columns=_PolicyRow._fields)


def _policy_row(policy: str, cells: pd.DataFrame) -> _PolicyRow:
    """Every setting weighs the same, however many seeds it has."""
    cells = cells.assign(seed=cells["seed"].fillna(0), margin=cells["gain_high"] - cells["gain"])
    cells = cells.assign(scenario=labels_with_batching(cells))
    gains = cells.pivot_table("gain", index=SETTING, columns="seed").to_numpy(float)
    margins = cells.pivot_table("margin", index=SETTING, columns="seed").to_numpy(float)
    mean = float(np.nanmean(gains, axis=1).mean())
    margin = combined_half_width(gains, margins)
    return _PolicyRow(
        policy=policy,
        gain=mean,
        gain_low=mean - margin,
        gain_high=mean + margin,
        worst_gain=cells["gain"].min(),
        settings=len(gains),
        cells=len(cells),
    )
