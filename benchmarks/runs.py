"""The measurements behind the manual's tables. Each is kept under runs/results, and never made twice.

Delete that folder after a change that could alter them.
"""

import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

import furnace_gym
from furnace_gym.baselines.hindsight import obstacle
from furnace_gym.baselines.registry import published_rules

FOLDER = Path("runs/results")


def kept(name: str, measure: Callable[[], Any]) -> Any:
    """A measurement that JSON can hold. Several processes may ask for it at once."""
    path = FOLDER / f"{name}.json"
    FOLDER.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the pretrained policy is outside its range")
        if not path.exists():
            path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


def subject(name: str) -> Any:
    """A suite task or a built-in scenario; or SCENARIO@TRAFFIC, or SCENARIO@TRAFFIC@ERROR."""
    base, *levels = name.split("@")
    return furnace_gym.suite_tasks().get(name) or furnace_gym.load_scenario(
        base, *(float(x) if x else None for x in levels)
    )


def trained(name: str, algo: str, seed: int = 0, start: str | None = None, where: Any = None) -> dict[str, Any]:
    """A run with default settings: its `folder`, `steps`, `seconds` of one core, and test `results`.

    `start` is the algorithm whose run it starts from.
    """
    label = f"{name}-{algo}-{seed}" + (f"-from-{start}" if start else "")
    keys = {"start_from": trained(name, start, seed)["folder"]} if start else {}

    def train() -> dict[str, Any]:
        folder, began = FOLDER / label, time.process_time()
        result = furnace_gym.train(
            where or subject(name), folder, resume=True, algo=algo, seed=seed, threads=1, progress=False, **keys
        )
        steps = int(pd.read_csv(folder / "curve.csv")["step"].iloc[-1])
        return {
            "folder": str(folder),
            "steps": steps,
            "seconds": time.process_time() - began,
            "results": result.results,
        }

    return kept(label, train)


def untrained(name: str, policy: str, lots: int = 20_000) -> dict[str, Any]:
    """A policy beside the rules, or None where it does not apply. By default, on the lots of a run's own test."""

    def compare() -> dict[str, Any] | None:
        scenario = subject(name)
        if policy == "hindsight" and obstacle(scenario):
            return None
        return furnace_gym.compare(scenario, [*published_rules(scenario), policy], lots=lots).results

    return kept(f"{name}-{policy}", compare)
