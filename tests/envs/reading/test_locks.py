"""Holding a folder where the file system has no locks."""

import errno
from pathlib import Path

import pytest

from furnace_gym.envs.reading.files import locked

fcntl = pytest.importorskip("fcntl")


def without_flock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, "not here")

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_run_goes_on_with_a_warning(monkeypatch, code):
    without_flock(monkeypatch, code)
    with pytest.warns(UserWarning, match="cannot be locked .not here"), locked(Path("run")):
        Path("run/work").touch()
    assert [path.name for path in Path("run").iterdir()] == ["work"]
