"""Sweeps: many comparisons in one tidy table."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from furnace_gym.agents.settings import Settings
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reading.files import require_writable, write_atomically
from furnace_gym.experiments.comparison import MAX_JOBS, RESULTS_FORMAT
from furnace_gym.experiments.reporting.page import write_csv
from furnace_gym.experiments.statistics import bootstrap_interval
from furnace_gym.experiments.sweep_cells import Cell, read_cells, run_cell
from furnace_gym.experiments.sweep_results import SETTING, Sweep
from furnace_gym.experiments.workers import run_locally, run_on_cluster

_COPIED = (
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
]


def sweep(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
) -> Sweep:
    """Run the cells of a sweep file that `out` does not hold yet, and write results.csv and aggregate.csv there.

    Args:
        out: by default runs/NAME for a file NAME.toml.
        jobs: local processes; by default one for each core.
        cluster: the address of a Dask scheduler to use instead.
    """
    if jobs is not None and cluster is not None:
        raise InputError("give jobs or a cluster, not both")
    jobs = -1 if jobs is None else whole_number("jobs", jobs, 1, MAX_JOBS)
    cells, folder = read_cells(Path(file)), Path("runs", Path(file).stem) if out is None else Path(out)
    require_writable(folder)
    if folder.exists() and any(folder.iterdir()) and not (folder / "cells").is_dir():
        raise InputError(f"{folder} holds something other than a sweep; choose another --out")
    keys = [cell.key for cell in cells]
    results: dict[str, Any] = {key: _stored(folder / "cells" / f"{key}.json") for key in keys}
    left = {key: cell for key, cell in zip(keys, cells, strict=True) if results[key] is None}
    finished = run_on_cluster(run_cell, left, cluster) if cluster and left else run_locally(run_cell, left, jobs)
    for key, outcome in tqdm(
        finished, "sweep", len(results), initial=len(results) - len(left), unit="cell", disable=not progress
    ):
        (folder / "cells").mkdir(parents=True, exist_ok=True)
        results[key] = outcome
        if not isinstance(outcome, str):
            results[key], trained = outcome
            if trained:
                trained.save(folder / "cells" / f"{key}.safetensors")
            write_atomically(folder / "cells" / f"{key}.json", json.dumps(results[key]))
    rows = [_row(cell, key, results[key]) for key, cell in zip(keys, cells, strict=True)]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"seed": "Int64", "gain": float})
    result = Sweep(table, _aggregate(table), folder)
    write_csv(folder / "results.csv", result.table)
    write_csv(folder / "aggregate.csv", result.aggregate)
    return result


def _stored(path: Path) -> dict[str, Any] | None:
    try:
        results = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return results if isinstance(results, dict) and results.get("format") == RESULTS_FORMAT else None


def _row(cell: Cell, key: str, results: dict[str, Any] | str) -> dict[str, Any]:
    row = {
        "scenario": cell.scenario_label,
        "traffic": cell.scenario.traffic_intensity,
        "error": cell.scenario.forecast.error,
        "policy": cell.policy_label,
        "seed": cell.policy.seed if isinstance(cell.policy, Settings) else None,
        "time_unit": cell.scenario.time_unit,
        "cell": key,
    }
    if isinstance(results, str):
        return row | {"failure": results}
    summary = results["policies"]["cell"]
    versus = summary["versus_best_rule"]
    row |= {name: summary.get(name) for name in (*_COPIED, "recipe")} | {
        "best_rule": results["best_rule"],
        "gain": versus["gain"],
    }
    return row | dict(
        zip(
            ("ci95_low", "ci95_high", "gain_low", "gain_high"),
            summary["ci95"] + (versus["gain_ci95"] or []),
            strict=False,
        )
    )


def _aggregate(table: pd.DataFrame) -> pd.DataFrame:
    """Every setting weighs the same, however many seeds it has."""
    rows = []
    for policy, cells in table[table["gain"].notna()].groupby("policy", sort=False):
        groups = [part["gain"].to_numpy() for _, part in cells.groupby(SETTING, sort=False)]
        mean = float(np.mean([group.mean() for group in groups]))
        # A single cell leaves nothing to resample, so its own paired interval stands in.
        low, high = bootstrap_interval(groups) if len(cells) > 1 else cells[["gain_low", "gain_high"]].iloc[0]
        rows.append((policy, mean, low, high, cells["gain"].min(), len(groups), len(cells)))
    return pd.DataFrame(rows, columns=["policy", "gain", "gain_low", "gain_high", "worst_gain", "settings", "cells"])
