"""A run folder: what was asked for, and what has come of it so far. docs/formats.md lists its files."""

import json
import platform
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from furnace_gym.agents.run.settings import Settings
from furnace_gym.envs.area.description import Description
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import load_fab
from furnace_gym.envs.reading.checked import Checked, check, read_document
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import (
    LOCK_FILE,
    is_empty,
    locked,
    new_folder,
    require_writable,
    unused_path,
    write_atomically,
)

SETTINGS_FILE = "settings.json"
CHECKPOINT_FILE = "checkpoint.safetensors"
CURVE_FILE = "curve.csv"
RESULTS_FILE = "results.json"
_PRIORITY_COLUMNS = ("weight_column", "class_column", "due_column")
_PACKAGES = ("furnace-gym", "gymnasium", "numba", "numpy", "torch", "stable-baselines3", "sb3-contrib")


class FabRequest(Checked):
    """The fab of a run."""

    source: str
    load: float
    digest: str
    batching: dict[Literal["min_batch", "batch_cost", "hot_weight"], Any] = Field(
        default_factory=dict
    )  # as `Fab.batching` gives it


class Request(Checked):
    """The contents of settings.json."""

    format: Literal[1] = 1
    command: str
    versions: dict[str, str]
    seeds: dict[str, str]
    settings: Settings
    scenario: dict[str, Any] | None  # None for a fab, or for random scenarios
    log_digest: str | None
    fab: FabRequest | None = None

    def load_scenario(self) -> Scenario | Fab | None:
        """The scenario or the fab again, or None. A log or a fab is read from where it was."""
        if self.fab:
            return load_fab(self.fab.source, self.fab.load, **self.fab.batching)
        if self.scenario is None:
            return None
        scenario = check(Scenario, self.scenario, SETTINGS_FILE)
        if scenario.log is None or scenario.log.priorities is None or scenario.log.digest == self.log_digest:
            return scenario
        # A release that ignored a log's weights, classes and due dates may have begun the run.
        as_it_was = scenario.replace(arrivals=scenario.arrivals.replace(**dict.fromkeys(_PRIORITY_COLUMNS, "none")))
        return as_it_was if as_it_was.log and as_it_was.log.digest == self.log_digest else scenario


def describe(scenario: Scenario | Fab | None, settings: Settings) -> Request:
    """The record of a new run."""
    request = Request(
        command=shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        versions={"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        seeds={"training": f"TRAINING from seed {settings.seed}", "validation": "VALIDATION 0 to 2", "test": "TEST 0"},
        settings=settings,
        scenario=None,
        log_digest=None,
    )
    if scenario is None:
        return request
    if isinstance(scenario, Fab):
        fab = FabRequest(source=scenario.source, load=scenario.load, digest=scenario.digest)
        return request.replace(fab=fab.replace(batching=scenario.batching))
    keys = scenario.model_dump(mode="json", exclude_none=True)
    if "log" in keys["arrivals"]:
        keys["arrivals"]["log"] = str(Path(keys["arrivals"]["log"]).absolute())
    return request.replace(scenario=keys, log_digest=scenario.log.digest if scenario.log else None)


def read_request(folder: Path) -> Request | None:
    """The record of the run in a folder, if there is one."""
    path = folder / SETTINGS_FILE
    return check(Request, read_document(path), str(path)) if path.is_file() else None


def check_folder(folder: Path, request: Request, resume: bool) -> None:
    """Refuse a folder that holds anything but, when resuming, this same run."""
    require_writable(folder)
    stored = read_request(folder) if resume else None
    if stored:
        then = _essentials(stored)
        now = _essentials(request)
        changed = [key for key in then if then[key] != now[key]]
        if changed:
            raise InputError(f"cannot resume {folder} with other settings: {', '.join(changed)} changed")
    elif (folder / SETTINGS_FILE).exists():
        raise InputError(f"{folder} already holds a run; continue it with --resume, or choose another --out")
    elif not is_empty(folder):
        raise InputError(f"{folder} is not empty; choose another --out")


def _essentials(request: Request) -> dict[str, object]:
    """What must not change within a run. The log may move, and the run may go on with other hardware."""
    described = check(Description, request.scenario, SETTINGS_FILE) if request.scenario else None  # fills in new keys
    scenario = described.model_dump(exclude={"arrivals": {"log", *_PRIORITY_COLUMNS}}) if described else None
    settings = request.settings.model_dump(exclude={"device", "threads"})
    return {**settings, "scenario": scenario, "log": request.log_digest, "fab": request.fab and request.fab.digest}


def begin(folder: Path, request: Request) -> None:
    """Record a new run, and clear away the half-written files of a killed one."""
    if not (folder / SETTINGS_FILE).exists():
        write_atomically(folder / SETTINGS_FILE, json.dumps(request.model_dump(mode="json"), indent=2) + "\n")
    for path in folder.glob(".*.partial"):
        path.unlink()


@contextmanager
def claimed(folder: Path | None, scenario: Scenario | Fab | None, settings: Settings, resume: bool) -> Iterator[Path]:
    """Hold a run's folder, by default a new one, with its settings written. A run that is refused leaves nothing."""
    request = describe(scenario, settings)
    name = scenario.name if scenario else "random"
    existed = folder is not None and folder.exists()
    if folder is None:
        folder = default_folder(name, settings, True) if resume else new_folder(_first_folder(name, settings))
    try:
        with locked(folder):
            check_folder(folder, request, resume)
            fresh = is_empty(folder)
            begin(folder, request)
            try:
                yield folder
            except InputError:
                if fresh and {path.name for path in folder.iterdir()} <= {SETTINGS_FILE, LOCK_FILE}:
                    (folder / SETTINGS_FILE).unlink()
                raise
    except InputError:
        with suppress(OSError):
            if not existed:
                folder.rmdir()
        raise


def require_run(folder: Path) -> Request:
    """The record of the run to resume."""
    stored = read_request(folder)
    if stored is not None:
        return stored
    if folder.is_file() or is_empty(folder):
        problem = f"there is no run to resume in {folder}"
    else:
        problem = f"{folder} is not empty, and holds no run to resume"
    raise InputError(f"{problem}; give the run's folder as --out, or leave out --resume to start one")


def default_folder(name: str, settings: Settings, resume: bool) -> Path:
    """The next unused folder under runs/ for this kind of run, or when resuming the last used one."""
    return unused_path(_first_folder(name, settings), last_used=resume)


def _first_folder(name: str, settings: Settings) -> Path:
    stem = "".join(letter if letter.isalnum() else "-" for letter in f"{name[:60]}-{settings.algo}-seed{settings.seed}")
    return Path("runs", stem)
