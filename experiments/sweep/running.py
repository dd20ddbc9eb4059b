"""Running a sweep's cells, and storing each as it finishes, so that a stopped sweep can go on."""

import json
import os
from pathlib import Path

from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import is_empty, locked, require_writable, unused_path, write_atomically, write_csv
from furnace_gym.envs.reading.progress import Task, showing
from furnace_gym.experiments.compare.workers import run_locally, run_on_cluster, usable_jobs
from furnace_gym.experiments.results.records import RESULTS_FORMAT, Json, read_results
from furnace_gym.experiments.sweep.cells import Cell, read_cells, run_cell
from furnace_gym.experiments.sweep.results import Sweep
from furnace_gym.experiments.sweep.tables import aggregate, cell_row, table_of_cells

_CELLS_FOLDER = "cells"
_SUPERSEDED_FOLDER = "superseded"


def sweep(
    file: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: bool = False,
    min_batch: int | None = None,
    batch_cost: float | None = None,
) -> Sweep:
    """Run the cells of a sweep file that `out` does not hold yet, and write results.csv and aggregate.csv there.

    Args:
        file: the sweep's TOML file.
        out: by default runs/NAME for a file NAME.toml.
        jobs: local processes; by default one for each core.
        cluster: the address of a Dask scheduler to use instead.
        progress: whether to show progress bars.
        min_batch: replaces the file's levels of it.
        batch_cost: likewise.
    """
    if jobs is not None and cluster is not None:
        raise InputError("give jobs or a cluster, not both")
    jobs = usable_jobs(jobs)
    folder = Path("runs", Path(file).stem) if out is None else Path(out)
    with showing(progress):
        cells = read_cells(Path(file), min_batch=min_batch, batch_cost=batch_cost)
        require_writable(folder)
        if not is_empty(folder) and not (folder / _CELLS_FOLDER).is_dir():
            raise InputError(f"{folder} holds something other than a sweep; choose another --out")
        with locked(folder):
            return _run(cells, folder, jobs, cluster)


def _run(cells: list[Cell], folder: Path, jobs: int, cluster: str | None) -> Sweep:
    keys = [cell.key for cell in cells]  # two cells may share one, and then run once
    outcomes = _outcomes(dict(zip(keys, cells, strict=True)), folder, jobs, cluster)
    rows = []
    for key, cell in zip(keys, cells, strict=True):
        outcome = outcomes[key]
        rows.append(cell_row(cell, key, outcome if isinstance(outcome, str) else read_results(outcome)))
    table = table_of_cells(rows)
    result = Sweep(table, aggregate(table), folder)
    write_csv(folder / "results.csv", result.table)
    write_csv(folder / "aggregate.csv", result.aggregate)
    return result


def _outcomes(cells: dict[str, Cell], folder: Path, jobs: int, cluster: str | None) -> dict[str, Json | str]:
    """By key, each cell's results or why it failed. Only those that are not stored yet are run."""
    (folder / _CELLS_FOLDER).mkdir(exist_ok=True)
    outcomes: dict[str, Json | str] = {}
    left = {}
    for key, cell in cells.items():
        stored = _read_stored(folder, key, cell)
        if stored is None:
            left[key] = cell
        else:
            outcomes[key] = stored

    finishing = run_on_cluster(run_cell, left, cluster) if cluster and left else run_locally(run_cell, left, jobs)
    with Task("sweep", len(cells), "cell", initial=len(outcomes), leave=True) as task:
        for key, outcome in finishing:
            task.advance()
            if isinstance(outcome, str):
                outcomes[key] = outcome
            else:
                results, trained = outcome
                _store(folder, key, results, trained)
                outcomes[key] = results
    return outcomes


def _read_stored(folder: Path, key: str, cell: Cell) -> Json | None:
    """A cell's stored results, if they can be read and this code would give them again."""
    try:
        results = json.loads((folder / _CELLS_FOLDER / f"{key}.json").read_bytes())
    except (OSError, ValueError):
        return None
    readable = isinstance(results, dict) and results.get("format") == RESULTS_FORMAT
    return results if readable and cell.would_give_again(results) else None


def _store(folder: Path, key: str, results: Json, trained: SavedPolicy | None) -> None:
    """Write a cell's results and any policy that it trained. Earlier ones are moved aside, never overwritten."""
    results_file = folder / _CELLS_FOLDER / f"{key}.json"
    policy_file = results_file.with_suffix(".safetensors")
    for path in (results_file, policy_file):
        if path.exists():
            (folder / _SUPERSEDED_FOLDER).mkdir(exist_ok=True)
            path.rename(unused_path(folder / _SUPERSEDED_FOLDER / path.name))
    if trained:
        trained.save(policy_file)
    write_atomically(results_file, json.dumps(results))  # last, since it marks the cell as finished
