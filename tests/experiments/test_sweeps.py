"""Sweeps on local processes and on a real Dask cluster on loopback."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client

from furnace_gym import InputError, compare, sweep
from furnace_gym.envs.reading.files import locked
from furnace_gym.experiments.compare.workers import run_locally
from furnace_gym.experiments.sweep import cells as sweep_cells
from furnace_gym.experiments.sweep import running as sweeps

SIZES = "lots = 1000\nreplications = 3\n"
GRID = 'scenarios = ["single-product"]\ntraffic = [0.3, 0.6]\nerror = [0, 0.5]\npolicies = ["mbs:2", "rhcr"]\n' + SIZES


def write(text):
    Path("grid.toml").write_text(text)
    return "grid.toml"


def test_the_table_is_tidy_and_agrees_with_compare():
    result = sweep(write(GRID), jobs=1)
    table = result.table.set_index(["traffic", "error", "policy"])
    direct = compare(
        "single-product",
        ["mbs", "dbh", "nach", "mcr", "rhcr", "mbs:2"],
        traffic=0.6,
        error=0.5,
        lots=1000,
        replications=3,
    )
    row = table.loc[0.6, 0.5, "mbs:2"]
    expected = direct.record.policies["mbs:2"]
    assert len(table) == 8
    assert row["mean_wait"] == expected.mean_wait
    assert row["gain"] == expected.versus_best_rule.cost.gain
    mean = result.aggregate.set_index("policy").loc["mbs:2"]
    assert mean["gain_low"] < mean["gain"] == pytest.approx(table.xs("mbs:2", level="policy")["gain"].mean())
    assert pd.read_csv("runs/grid/results.csv")["mean_wait"].tolist() == pytest.approx(table["mean_wait"].tolist())


def test_finished_cells_survive_and_are_not_run_again(monkeypatch):
    ran = []
    run_cell = sweeps.run_cell

    def interrupted_once(cell):
        ran.append(cell.key)
        if len(ran) == 4:
            raise KeyboardInterrupt
        return run_cell(cell)

    monkeypatch.setattr(sweeps, "run_cell", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        sweep(write(GRID), jobs=1)
    assert sweep("grid.toml", jobs=1).table["mean_wait"].notna().all() and len(ran) == 8 + 1
    sweep(write(GRID.replace("lots = 1000", "lots = 1001")), jobs=1)
    assert len(ran) == 9 + 8


def test_a_failed_cell_is_reported_while_the_others_go_on(cli):
    write('scenarios = ["batch-serial", "single-product"]\npolicies = ["hindsight", "nach"]\n' + SIZES)
    assert "hindsight failed on batch-serial" in cli("sweep", "grid.toml", "--jobs", 1, "--report", code=1)
    assert pd.read_csv("runs/grid/results.csv")["failure"].notna().tolist() == [True, False, False, False]
    assert "hindsight failed" in Path("runs/grid/report.html").read_text()


@pytest.mark.slow
def test_an_input_that_kills_its_process_fails_alone():
    results = dict(run_locally(lambda value: os._exit(1) if value == 2 else value, {str(k): k for k in range(4)}, 2))
    assert "died" in results.pop("2") and results == {"0": 0, "1": 1, "3": 3}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('policies = ["rchr"]', "did you mean 'rhcr'"),
        (GRID + "trafic = [1]", "did you mean 'traffic'"),
        (GRID.replace("0.6", "1.2"), "below 1"),
    ],
)
def test_bad_files_are_refused_before_any_work(cli, text, message):
    assert message in cli("sweep", write(text), code=2) and not Path("runs").exists()


def write_logged_scenario():
    lots = [f"{61 * k + k * k % 47},{'ABCD'[k * k // 3 % 4]}\n" for k in range(400)]
    Path("lots.csv").write_text("time,product\n" + "".join(lots))
    products = [
        f'[[products]]\nname = "{name}"\nprocess_time = {60 * (j + 1)}\ncapacity = 5\n' for j, name in enumerate("ABCD")
    ]
    Path("logged.toml").write_text('[arrivals]\nlog = "lots.csv"\n' + "".join(products))


@contextmanager
def cluster_of_two_workers():
    """Gives a client, and the workers' processes by name."""
    Path("elsewhere").mkdir()  # the workers cannot find the sweep's files from there
    on_loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *on_loopback, "--scheduler-file", "scheduler.json"]
            process = stack.enter_context(subprocess.Popen(command, cwd="elsewhere", stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0")
        workers = {name: start("worker", "--nthreads", "1", "--no-nanny", "--name", name) for name in ("a", "b")}
        with Client(scheduler_file="elsewhere/scheduler.json", timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, workers


def kill_a_busy_worker(client, workers, cells_folder):
    """Wait until a cell has finished, and kill a worker that is running another. Return whether that came about."""
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        busy = [address for address, tasks in client.processing().items() if tasks]
        if busy and any(cells_folder.glob("*.json")):
            name = client.scheduler_info()["workers"][busy[0]]["name"]
            workers[name].kill()
            return True
        time.sleep(0.02)
    return False


def test_a_cluster_that_loses_a_worker_gives_the_local_results(trained):
    write_logged_scenario()
    run_folder, _ = trained
    policies = json.dumps(["nach", str(run_folder), "imitation"])
    write(
        f'scenarios = ["four-products", "logged.toml"]\npolicies = {policies}\nseeds = [0, 1]\n{SIZES}'
        "[train]\nsteps = 3000\nvalidation_lots = 300"
    )
    local = sweep("grid.toml", "local", jobs=2)
    with cluster_of_two_workers() as (client, workers), ThreadPoolExecutor() as other_thread:
        killed = other_thread.submit(kill_a_busy_worker, client, workers, Path("cluster/cells"))
        remote = sweep("grid.toml", "cluster", cluster=client.scheduler.address)
    assert killed.result() and not remote.failures and remote.table["seed"].notna().sum() == 4
    assert local.table.equals(remote.table) and local.aggregate.equals(remote.aggregate)


def test_cells_of_other_code_are_run_again_and_the_old_ones_kept(monkeypatch):
    first = sweep(write('policies = ["nach"]\n' + SIZES), jobs=1)
    (path,) = Path("runs/grid/cells").iterdir()
    stale = path.read_text().replace('"mean_wait": ', '"mean_wait": 9')
    path.write_text(stale)
    assert sweep("grid.toml", jobs=1).table["mean_wait"][0] > 9000
    monkeypatch.setattr(sweep_cells, "code_digest", lambda: "changed")
    assert sweep("grid.toml", jobs=1).table.equals(first.table)
    assert Path("runs/grid/superseded", path.name).read_text() == stale


def test_cells_of_the_first_release_are_kept_only_where_its_results_stand():
    write('scenarios = ["four-products", "smt2020-fe-122"]\npolicies = ["rhcr", "hindsight", "ppo"]')
    assert [cell.would_give_again({}) for cell in sweep_cells.read_cells(Path("grid.toml"))] == [True] + [False] * 5


def test_a_sweep_refuses_a_folder_that_another_is_using():
    with locked(Path("runs/grid")), ThreadPoolExecutor() as other, pytest.raises(InputError, match="still going"):
        other.submit(sweep, write(GRID), jobs=1).result()
