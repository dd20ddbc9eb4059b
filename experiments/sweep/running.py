"""Sweeps: many comparisons in one tidy table."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from furnace_gym.agents.runs.settings import Settings
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import is_empty, locked, require_writable, unused_path, write_atomically
from furnace_gym.envs.reading.progress import Task, showing
from furnace_gym.experiments.compare.comparison import RESULTS_FORMAT
from furnace_gym.experiments.compare.workers import run_locally, run_on_cluster, usable_jobs
from furnace_gym.experiments.reporting.page import write_csv
from furnace_gym.experiments.results.settling import lots_needed
from furnace_gym.experiments.results.statistics import combined_half_width
from furnace_gym.experiments.sweep.cells import Cell, read_cells, run_cell
from furnace_gym.experiments.sweep.results import SETTING, Sweep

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
    "too_short",
    "share_trained_on",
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
    jobs, folder = usable_jobs(jobs), Path("runs", Path(file).stem) if out is None else Path(out)
    with showing(progress):
        cells = read_cells(Path(file))
        require_writable(folder)
        if not is_empty(folder) and not (folder / "cells").is_dir():
            raise InputError(f"{folder} holds something other than a sweep; choose another --out")
        with locked(folder):
            return _run(cells, folder, jobs, cluster)


def _run(cells: list[Cell], folder: Path, jobs: int, cluster: str | None) -> Sweep:
    keys, store = [cell.key for cell in cells], folder / "cells"
    store.mkdir(exist_ok=True)
    results: dict[str, Any] = {key: _stored(store / f"{key}.json", cell) for key, cell in zip(keys, cells, strict=True)}
    left = {key: cell for key, cell in zip(keys, cells, strict=True) if results[key] is None}
    finished = run_on_cluster(run_cell, left, cluster) if cluster and left else run_locally(run_cell, left, jobs)
    with Task("sweep", len(results), "cell", initial=len(results) - len(left), leave=True) as task:
        for key, outcome in finished:
            task.advance()
            results[key] = outcome
            if not isinstance(outcome, str):
                results[key], trained = outcome
                for old in filter(Path.exists, (store / f"{key}.json", store / f"{key}.safetensors")):
                    (folder / "superseded").mkdir(exist_ok=True)
                    old.rename(unused_path(folder / "superseded" / old.name))
                if trained:
                    trained.save(store / f"{key}.safetensors")
                write_atomically(store / f"{key}.json", json.dumps(results[key]))
    rows = [_row(cell, key, results[key]) for key, cell in zip(keys, cells, strict=True)]
    table = pd.DataFrame(rows, columns=_COLUMNS).astype({"seed": "Int64", "gain": float})
    result = Sweep(table, _aggregate(table), folder)
    write_csv(folder / "results.csv", result.table)
    write_csv(folder / "aggregate.csv", result.aggregate)
    return result


def _stored(path: Path, cell: Cell) -> dict[str, Any] | None:
    try:
        results = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    readable = isinstance(results, dict) and results.get("format") == RESULTS_FORMAT
    return results if readable and cell.would_give_again(results) else None


def _row(cell: Cell, key: str, results: dict[str, Any] | str) -> dict[str, Any]:
    in_fab = isinstance(cell.scenario, Fab)
    row = {
        "scenario": cell.scenario_label,
        "traffic": cell.scenario.load if in_fab else cell.scenario.traffic_intensity,
        "error": 0.0 if in_fab else cell.scenario.forecast.error,  # none is added to a fab's own
        "policy": cell.policy_label,
        "seed": cell.policy.seed if isinstance(cell.policy, Settings) else None,
        "time_unit": "min" if in_fab else cell.scenario.time_unit,
        "cell": key,
    }
    if isinstance(results, str):
        return row | {"failure": results}
    summary = results["policies"]["cell"]
    versus = summary["versus_best_rule"]
    row |= {name: summary.get(name) for name in (*_COPIED, "recipe", "share_trained_on")} | {
        "best_rule": results["best_rule"],
        "gain": versus["gain"],
        "too_short": results["too_short"]
        if "too_short" in results
        else results["lots_per_replication"] < lots_needed(cell.scenario, results["replications"]),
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
        grid = cells.assign(seed=cells["seed"].fillna(0), margin=cells["gain_high"] - cells["gain"])
        gains, margins = (grid.pivot_table(key, SETTING, "seed").to_numpy(float) for key in ("gain", "margin"))
        mean, margin = float(np.nanmean(gains, axis=1).mean()), combined_half_width(gains, margins)
        rows.append((policy, mean, mean - margin, mean + margin, cells["gain"].min(), len(gains), len(cells)))
    return pd.DataFrame(rows, columns=["policy", "gain", "gain_low", "gain_high", "worst_gain", "settings", "cells"])
