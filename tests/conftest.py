from functools import cache

import pytest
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
def trained(tmp_path_factory):
    """A short but real run on four-products: its folder and its results."""
    folder = tmp_path_factory.mktemp("trained") / "run"
    sizes = {"steps": 50_000, "checkpoints": 2, "validation_lots": 4000, "test_lots": 3000, "test_replications": 5}
    return folder, furnace_gym.train("four-products", folder, progress=False, **sizes)


@pytest.fixture
def quick_tuning(monkeypatch):
    """Tune and choose the rules on a tenth of the lots, and keep none of it for other tests."""
    for module, function in ((several, "_tune"), (best_mbs, "_best_choice"), (selection, "_validation_cost")):
        monkeypatch.setattr(module, "_LOTS", module._LOTS // 10)
        monkeypatch.setattr(module, function, cache(getattr(module, function).__wrapped__))
