"""A run folder: what was asked for, and what has come of it so far. docs/formats.md lists its files."""

import json
import platform
import shlex
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal

from furnace_gym.agents.settings import Settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.reading.checked import Checked, check, read_document
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import require_writable, unused_path, write_atomically

SETTINGS_FILE = "settings.json"
CHECKPOINT_FILE = "checkpoint.safetensors"
CURVE_FILE = "curve.csv"
RESULTS_FILE = "results.json"
_PACKAGES = ("furnace-gym", "gymnasium", "numba", "numpy", "torch", "stable-baselines3", "sb3-contrib")


class Request(Checked):
    """The contents of settings.json."""

    format: Literal[1] = 1
    command: str
    versions: dict[str, str]
    seeds: dict[str, str]
    settings: Settings
    scenario: dict[str, Any] | None  # None for random scenarios
    log_digest: str | None

    def load_scenario(self) -> Scenario | None:
        """The scenario again. A log is read from where it was."""
        return None if self.scenario is None else check(Scenario, self.scenario, SETTINGS_FILE)


def describe(scenario: Scenario | None, settings: Settings) -> Request:
    """The record of a new run."""
    data = None if scenario is None else scenario.model_dump(mode="json", exclude_none=True)
    if data and "log" in data["arrivals"]:
        data["arrivals"]["log"] = str(Path(data["arrivals"]["log"]).absolute())
    return Request(
        command=shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]]),
        versions={"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        seeds={"training": f"TRAINING from seed {settings.seed}", "validation": "VALIDATION 0 to 2", "test": "TEST 0"},
        settings=settings,
        scenario=data,
        log_digest=scenario.log.digest if scenario and scenario.log else None,
    )


def read_request(folder: Path) -> Request | None:
    """The record of the run in a folder, if there is one."""
    path = folder / SETTINGS_FILE
    return check(Request, read_document(path), str(path)) if path.is_file() else None


def check_folder(folder: Path, request: Request, resume: bool) -> None:
    """Refuse a folder that holds anything but, when resuming, this same run."""
    require_writable(folder)
    if resume and (stored := read_request(folder)):
        then, now = (_essentials(each) for each in (stored, request))
        if changed := [key for key in then if then[key] != now[key]]:
            raise InputError(f"cannot resume {folder} with other settings: {', '.join(changed)} changed")
    elif (folder / SETTINGS_FILE).exists():
        raise InputError(f"{folder} already holds a run; continue it with --resume, or choose another --out")
    elif folder.exists() and any(path.suffix != ".partial" for path in folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose another --out")


def _essentials(request: Request) -> dict[str, Any]:
    """What must not change within a run. The log may move, and the run may go on with other hardware."""
    scenario = request.scenario and request.scenario | {"arrivals": request.scenario["arrivals"] | {"log": None}}
    settings = request.settings.model_dump(exclude={"device", "threads"})
    return {**settings, "scenario": scenario, "log": request.log_digest}


def begin(folder: Path, request: Request) -> None:
    """Record a new run, and clear away the half-written files of a killed one."""
    if not (folder / SETTINGS_FILE).exists():
        write_atomically(folder / SETTINGS_FILE, json.dumps(request.model_dump(mode="json"), indent=2) + "\n")
    for path in folder.glob(".*.partial"):
        path.unlink()


def default_folder(name: str, settings: Settings, resume: bool) -> Path:
    """The next unused folder under runs/ for this kind of run, or when resuming the last used one."""
    stem = "".join(letter if letter.isalnum() else "-" for letter in f"{name[:60]}-{settings.algo}-seed{settings.seed}")
    return unused_path(Path("runs", stem), last_used=resume)
