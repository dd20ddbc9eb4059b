"""Scenarios by name, from TOML files, and back to TOML."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from furnace_gym.envs.area.description import Arrivals, Description, Forecast
from furnace_gym.envs.area.log_export import options_for_written, write_log
from furnace_gym.envs.area.logs import LogSource, read_log
from furnace_gym.envs.area.scenario import IN_MEMORY, Scenario
from furnace_gym.envs.reading.checked import check, read_document
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.files import require_new, write_atomically
from furnace_gym.envs.reading.names import printable

DEFAULT_SCENARIO = "four-products"
_BUILT_IN = Path(__file__).with_name("scenarios")
_RANDOM_ARRIVAL_KEYS = {"distribution", "burst"}  # the keys of `[arrivals]` that need no log
_FOR_A_FAB = 'give a fab as --fab, or to gym.make("Fab-v1", fab=..., flat=True), which has the features of a flat env'

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def scenario_names() -> list[str]:
    """List the built-in scenarios.

    Returns:
        Their names in alphabetical order, such as "four-products". `load_scenario` and every env take each of them.
    """
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    traffic: float | None = None,
    error: float | None = None,
    arrivals: "LogSource | Mapping[str, object] | None" = None,
    *,
    min_batch: int | None = None,
    batch_cost: float | None = None,
) -> Scenario:
    """Load a scenario, and perhaps change its traffic, its forecast error, its arrivals or its batching.

    Args:
        scenario: A built-in name (see `scenario_names`), the path of a TOML or JSON scenario file, a mapping of such
            a file's keys, or a `Scenario`.
        traffic: The share of time that the furnaces would be busy if every batch were full, below 1. The products'
            rates are scaled to reach it. It cannot be set with a log.
        error: How wrong predicted arrival times are: the standard deviation of their error, over that of the gaps
            between arrivals. 0 makes them exact. It cannot be set with a log that has its own predictions.
        arrivals: A log of lots to replay in place of random arrivals, with the columns `time` and `product`: the path
            of a CSV or Excel file, a data frame, or a mapping of arrays. Or it is a mapping of keys of the
            `[arrivals]` table, whose `log` may be any of those, as in `{"log": "lots.csv", "date_order": "dmy"}`.
        min_batch: Replaces that of every product, up to its capacity. `floor-rule` keeps the floor's own.
        batch_cost: Replaces that of every product.

    Returns:
        The checked scenario, with its log read if it has one.

    Raises:
        InputError: If the name is unknown, or a file, a key or a row is wrong. The message says which.

    Examples:
        >>> from furnace_gym import load_scenario
        >>> load_scenario("four-products", traffic=0.8).names
        ['A', 'B', 'C', 'D']
        >>> len(load_scenario("four-products", arrivals={"time": [0, 15, 40], "product": ["A", "C", "A"]}).log.lots)
        3
    """
    arrival_keys, columns = _arrival_keys_and_columns(arrivals)
    log = None
    if isinstance(scenario, Scenario) and not arrival_keys:
        if traffic is None and error is None:
            return scenario.with_batching(min_batch, batch_cost)
        log = scenario.log

    keys, source = _keys_and_source(scenario)
    if "log" in arrival_keys:
        keys.pop("traffic", None)  # the log's own times fix it
    if arrival_keys:
        keys["arrivals"] = _changed_arrivals(keys.get("arrivals", {}), arrival_keys, source)
    if traffic is not None:
        keys["traffic"] = traffic
    if error is not None:
        forecast = check(Forecast, keys.get("forecast", {}), f"{source}: forecast")
        keys["forecast"] = forecast.replace(error=error)
    if columns is not None:
        log = read_log(columns, check(Description, keys, source))

    loaded = Scenario.of(keys, source, log)
    if error is not None and loaded.log is not None and loaded.log.has_predictions:
        raise InputError("error cannot be set: the log's predicted column is the forecast")
    return loaded.with_batching(min_batch, batch_cost)


def _arrival_keys_and_columns(arrivals: object) -> tuple[dict[str, object], "LogSource | None"]:
    """Part the `arrivals` argument into keys of the `[arrivals]` table, and the columns of a log that is in memory."""
    if arrivals is None:
        return {}, None
    given: Mapping[str, Any] = arrivals if isinstance(arrivals, Mapping) else {"log": arrivals}
    keys = {}
    arrays = {}
    for name, value in given.items():
        if name not in Arrivals.model_fields and np.ndim(value) > 0:
            arrays[name] = value
        else:
            keys[name] = value

    columns = arrays or None
    log = keys.get("log")
    if isinstance(log, os.PathLike):
        keys["log"] = os.fspath(log)
    elif log is not None and not isinstance(log, str):
        columns = log
    if columns is not None:
        keys["log"] = IN_MEMORY
    return keys, columns


def _keys_and_source(scenario: ScenarioLike) -> tuple[dict[str, object], str]:
    """A scenario's keys, not yet checked, and what an error should call the place that they came from."""
    if isinstance(scenario, Scenario):
        return scenario.model_dump(exclude_none=True), scenario.name
    if isinstance(scenario, Mapping):
        return dict(scenario), "scenario"
    path = _find(scenario)
    keys = {"name": path.stem, **read_document(path)}
    arrivals = keys.get("arrivals")
    if isinstance(arrivals, dict) and isinstance(arrivals.get("log"), str):
        arrivals["log"] = str(path.parent / arrivals["log"])  # a file names its log relative to itself
    return keys, os.fspath(scenario)


def _changed_arrivals(table: object, changes: dict[str, object], source: str) -> Arrivals:
    """A scenario's `[arrivals]` table, checked, with some keys changed."""
    arrivals = check(Arrivals, table, f"{source}: arrivals").replace(**changes)
    log_options = changes.keys() - _RANDOM_ARRIVAL_KEYS
    if log_options and arrivals.log is None:
        raise InputError(f"{', '.join(changes)}: options for reading a log need a log")
    return arrivals


def _find(scenario: str | os.PathLike[str]) -> Path:
    if not isinstance(scenario, str | os.PathLike):
        kind = type(scenario).__name__
        remedy = f"; {_FOR_A_FAB}" if kind == "Fab" else ""
        raise InputError(f"a scenario is a name, a TOML path or a Scenario, not {kind}{remedy}")
    if scenario == "small-fab":
        raise InputError(f"small-fab is a whole fab, and no scenario; {_FOR_A_FAB}")
    if scenario in scenario_names():
        return _BUILT_IN / f"{scenario}.toml"
    path = Path(scenario)
    if not path.exists() and not path.suffix:
        raise InputError(f"unknown scenario {os.fspath(scenario)!r}; {suggest(path.name, scenario_names())}")
    return path


def save_scenario(path: Path, scenario: Scenario, remarks: Sequence[str], lots: Sequence[str] | None = None) -> None:
    """Write a new file with `remarks` as its comments, and the scenario's log beside it.

    The log has the name that the keys give, if that is a bare file name. `lots` are the names of the log's lots.
    """
    require_new(path)
    if scenario.log is not None:
        log_name = str(scenario.arrivals.log)
        if log_name == IN_MEMORY or Path(log_name).name != log_name:
            log_name = f"{path.stem}-lots.csv"
        require_new(path.with_name(log_name))
        write_log(path.with_name(log_name), scenario, scenario.log, lots)
        keys = dict(scenario) | {"arrivals": options_for_written(scenario, log_name)}
        scenario = Scenario.of(keys, scenario.name, scenario.log)
    write_atomically(path, commented(scenario, remarks))


def commented(scenario: Scenario, remarks: Sequence[str]) -> str:
    """A scenario file that begins with comments."""
    comments = "".join(f"# {printable(line)}\n" for line in remarks)
    return comments + scenario_to_toml(scenario)


def scenario_to_toml(scenario: Scenario) -> str:
    """The text of a file that loads as `scenario`."""
    keys = {"format": scenario.format, **scenario.model_dump(exclude_defaults=True)}
    if scenario.furnace_types:
        keys.pop("furnaces", None)  # their sum
    # tomli_w would write short tables inline, where they are harder to edit.
    repeated_tables = []
    for name in ("maintenance", "furnace_types", "products", "setups", "lot_classes"):
        for table in keys.pop(name, ()):
            repeated_tables.append(f"[[{name}]]\n{tomli_w.dumps(table)}")
    return "\n".join([tomli_w.dumps(keys), *repeated_tables])
