import os
import pickle
import shutil
from functools import cache

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import furnace_gym
from furnace_gym.baselines.tuning import best_mbs, selection
from furnace_gym.baselines.tuning import several_furnaces as several
from furnace_gym.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(capsys):
    """Run a command, check its exit code, and return its output: stdout on success, stderr otherwise."""

    def run(*arguments, code=0):
        capsys.readouterr()
        result = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert result == code, err
        return err if code == 2 else out

    return run


@pytest.fixture(scope="session")
def shared_run(tmp_path_factory):
    """Train once for all of pytest-xdist's workers.

    `shared_run(name, train)` calls `train(folder)` if no worker has yet. It returns the folder and what `train`
    returned. The folder is a copy, since even a refused command briefly puts a lock file into it.
    """
    root = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        root = root.parent  # which holds the folders of this session's workers

    def run(name, train):
        original = root / f"shared-{name}"
        result_file = root / f"shared-{name}.pickle"
        with FileLock(root / f"shared-{name}.lock"):
            if not result_file.exists():
                shutil.rmtree(original, ignore_errors=True)  # what a failed try left
                result_file.write_bytes(pickle.dumps(train(original)))
        copy = shutil.copytree(original, tmp_path_factory.mktemp(name) / "run")
        return copy, pickle.loads(result_file.read_bytes())

    return run


@pytest.fixture(scope="session")
def trained(shared_run):
    """A short but real run on four-products: its folder and its results."""
    sizes = {"steps": 50_000, "checkpoints": 2, "validation_lots": 4000, "test_lots": 3000, "test_replications": 5}
    return shared_run("trained", lambda folder: furnace_gym.train("four-products", folder, progress=False, **sizes))


def pytest_itemcollected(item):
    """Any test of the trained run may be the one that has to wait for it."""
    if "trained" in item.fixturenames:
        item.add_marker(pytest.mark.slow)


@pytest.fixture
def quick_tuning(monkeypatch):
    """Tune and choose the rules on a tenth of the lots, and keep none of it for other tests."""
    for module, function in ((several, "_tune"), (best_mbs, "_best_choice"), (selection, "_validation_cost")):
        monkeypatch.setattr(module, "_LOTS", module._LOTS // 10)
        monkeypatch.setattr(module, function, cache(getattr(module, function).__wrapped__))
