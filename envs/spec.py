"""Making an env's Gymnasium spec storable, so that it can be written as JSON and the env made again from that."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from furnace_gym.envs.area.arrival_log import NO_CLASS, UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, load_scenario
from furnace_gym.envs.fab.fab import Fab


def storable_spec(spec: EnvSpec) -> EnvSpec:
    """The spec with text, numbers, lists and dicts in place of paths, a Fab, a Scenario or a log, where they can."""
    kwargs: dict[str, Any] = {
        key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in spec.kwargs.items()
    }
    fab = kwargs.get("fab")
    if isinstance(fab, Fab):
        given = {key: value for key, value in kwargs.items() if value is not None}
        kwargs = {"load": fab.load, **fab.batching, **given, "fab": fab.source}
    source = kwargs.get("scenario", DEFAULT_SCENARIO)
    arrivals = kwargs.get("arrivals")
    arrivals_in_memory = arrivals is not None and not isinstance(arrivals, str)
    in_memory = isinstance(source, Scenario) or arrivals_in_memory
    if callable(source) or not in_memory:
        return replace(spec, kwargs=kwargs)

    scenario = load_scenario(source, arrivals=arrivals)
    log = scenario.log
    if log is not None and (log.revisions is not None or log.earlier is not None):
        return spec  # more than columns of lots can say
    keys = scenario.model_dump(mode="json", exclude_none=True)
    kwargs.pop("arrivals", None)
    if log is not None:
        keys["arrivals"] = {"log": "(in memory)"}
        kwargs["arrivals"] = _as_columns(log, scenario)
    kwargs["scenario"] = keys
    return replace(spec, kwargs=kwargs)


def _as_columns(log: ArrivalLog, scenario: Scenario) -> dict[str, object]:
    """A log in a form that `load_scenario` takes as `arrivals`."""
    columns: dict[str, object] = {
        "time": log.lots["time"].tolist(),
        "product": [scenario.names[j] for j in log.lots["product"]],
    }
    if log.has_predictions:
        columns["predicted"] = log.lots["predicted"].tolist()
    if log.priorities is not None:
        columns |= _priority_columns(log.priorities, scenario)
    columns["log_unit"] = scenario.time_unit
    return columns


def _priority_columns(priorities: np.ndarray, scenario: Scenario) -> dict[str, object]:
    """Those of the columns `class`, `weight` and `due` that say anything."""
    columns: dict[str, object] = {}
    lot_classes = priorities["lot_class"]
    if (lot_classes > NO_CLASS).any():
        columns["class"] = [scenario.lot_classes[k].name if k > NO_CLASS else None for k in lot_classes]
    elif (lot_classes != UNSTATED_CLASS).any():  # without either column, the lots' classes would be drawn
        columns["weight"] = [1.0] * len(priorities)
    for key in ("weight", "due"):
        if np.isfinite(priorities[key]).any():
            columns[key] = [value if math.isfinite(value) else None for value in priorities[key].tolist()]
    return columns
