"""Sweeps: many comparisons in one tidy table."""

import json
import os
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from furnace_gym.agents.run.settings import Settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import is_empty, locked, require_writable, unused_path, write_atomically, write_csv
from furnace_gym.envs.reading.progress import Task, showing
from furnace_gym.experiments.compare.workers import run_locally, run_on_cluster, usable_jobs
from furnace_gym.experiments.results.records import RESULTS_FORMAT, Json, read_results
from furnace_gym.experiments.results.settling import lots_needed
from furnace_gym.experiments.results.statistics import combined_half_width
from furnace_gym.experiments.sweep.cells import CELL, Cell, read_cells, run_cell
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


def _row(cell: Cell, key: str, outcome: Json | str) -> Json:
    facts = cell.system.facts
    row = {
        "scenario": cell.scenario_label,
        "traffic": facts.traffic,
        "error": facts.error,
        "policy": cell.policy_label,
        "seed": cell.policy.seed if isinstance(cell.policy, Settings) else None,
        "time_unit": facts.time_unit,
        "cell": key,
    }
    if isinstance(outcome, str):
        return row | {"failure": outcome}
    results = read_results(outcome)
    figures = results.policies[CELL]
    versus = figures.versus_best_rule.cost
    row |= {name: getattr(figures, name, None) for name in (*_COPIED, "recipe", "share_trained_on")}
    row["best_rule"] = results.best_rule
    row["gain"] = versus.gain
    row["ci95_low"], row["ci95_high"] = figures.ci95
    if versus.gain_ci95:
        row["gain_low"], row["gain_high"] = versus.gain_ci95
    row["too_short"] = results.too_short
    if results.too_short is None:  # stored by the first release, which had no fabs
        row["too_short"] = cell.lots < lots_needed(cast(Scenario, cell.scenario), results.replications)
    return row


def _aggregate(table: pd.DataFrame) -> pd.DataFrame:
    """Every setting weighs the same, however many seeds it has."""
    rows = []
    for policy, cells in table[table["gain"].notna()].groupby("policy", sort=False):
        grid = cells.assign(seed=cells["seed"].fillna(0), margin=cells["gain_high"] - cells["gain"])
        gains, margins = (grid.pivot_table(key, SETTING, "seed").to_numpy(float) for key in ("gain", "margin"))
        mean, margin = float(np.nanmean(gains, axis=1).mean()), combined_half_width(gains, margins)
        rows.append((policy, mean, mean - margin, mean + margin, cells["gain"].min(), len(gains), len(cells)))
    return pd.DataFrame(rows, columns=["policy", "gain", "gain_low", "gain_high", "worst_gain", "settings", "cells"])
