"""Scenarios by name, from TOML files, and back to TOML."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from furnace_gym.envs.area.description import Description
from furnace_gym.envs.area.log_export import write_log
from furnace_gym.envs.area.logs import read_log
from furnace_gym.envs.area.scenario import Arrivals, Forecast, Scenario
from furnace_gym.envs.reading.checked import check, read_document
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.files import require_new, write_atomically
from furnace_gym.envs.reading.names import printable

DEFAULT_SCENARIO = "four-products"
_BUILT_IN = Path(__file__).with_name("scenarios")

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def scenario_names() -> list[str]:
    """The built-in scenarios."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    traffic: float | None = None,
    error: float | None = None,
    arrivals: Any = None,
) -> Scenario:
    """Load a built-in name, a TOML path, a mapping of its keys or a Scenario, with overrides.

    `arrivals` is a log to replay: a path, a data frame or a mapping of arrays. Or it has keys of the `[arrivals]`
    table, whose `log` may be any of those.
    """
    table, columns = _options_and_columns(arrivals)
    if isinstance(scenario, Scenario):
        if traffic is None and error is None and not table:
            return scenario
        data, source = scenario.model_dump(exclude_none=True), scenario.name
        log = None if table else scenario.log
    elif isinstance(scenario, Mapping):
        data, source, log = dict(scenario), "scenario", None
    else:
        path = _find(scenario)
        data, source, log = {"name": path.stem, **read_document(path)}, os.fspath(scenario), None
        if isinstance(data.get("arrivals"), dict) and isinstance(data["arrivals"].get("log"), str):
            data["arrivals"]["log"] = str(path.parent / data["arrivals"]["log"])
    if "log" in table:
        data.pop("traffic", None)
    if table:
        own = check(Arrivals, data.get("arrivals", {}), f"{source}: arrivals")
        data["arrivals"] = own.replace(**table)
        if data["arrivals"].log is None and table.keys() - {"distribution", "burst"}:
            raise InputError(f"{', '.join(table)}: options for reading a log need a log")
    if traffic is not None:
        data["traffic"] = traffic
    if error is not None:
        data["forecast"] = check(Forecast, data.get("forecast", {}), f"{source}: forecast").replace(error=error)
    if columns is not None:
        log = read_log(columns, check(Description, data, source))
    loaded = Scenario.of(data, source, log)
    if error is not None and loaded.log is not None and loaded.log.has_predictions:
        raise InputError("error cannot be set: the log's predicted column is the forecast")
    return loaded


def _options_and_columns(arrivals: Any) -> tuple[dict[str, Any], Any]:
    if not isinstance(arrivals, Mapping | None):
        arrivals = {"log": arrivals}
    given = dict(arrivals or {})
    columns = {
        key: given.pop(key) for key in list(given) if key not in Arrivals.model_fields and np.ndim(given[key])
    } or None
    if isinstance(given.get("log"), os.PathLike):
        given["log"] = os.fspath(given["log"])
    elif not isinstance(given.get("log"), str | None):
        columns = given["log"]
    return given if columns is None else given | {"log": "(in memory)"}, columns


def _find(scenario: str | os.PathLike[str]) -> Path:
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a name, a TOML path or a Scenario, not {type(scenario).__name__}")
    if scenario in scenario_names():
        return _BUILT_IN / f"{scenario}.toml"
    path = Path(scenario)
    if not path.exists() and not path.suffix:
        raise InputError(f"unknown scenario {os.fspath(scenario)!r}; {suggest(path.name, scenario_names())}")
    return path


def save_scenario(path: Path, scenario: Scenario, remarks: Sequence[str], lots: Any = None) -> None:
    """Write a new file with `remarks` as its comments, and the scenario's log beside it, where its keys say."""
    require_new(path)
    if scenario.log is not None:
        require_new(log_path := path.with_name(str(scenario.arrivals.log)))
        write_log(log_path, scenario, scenario.log, lots)
    write_atomically(path, commented(scenario, remarks))


def commented(scenario: Scenario, remarks: Sequence[str]) -> str:
    """A scenario file that begins with comments."""
    return "".join(f"# {printable(line)}\n" for line in remarks) + scenario_to_toml(scenario)


def scenario_to_toml(scenario: Scenario) -> str:
    """The text of a file that loads as `scenario`."""
    data = {"format": scenario.format, **scenario.model_dump(exclude_defaults=True)}
    lists = {key: data.pop(key) for key in ("maintenance", "products") if key in data}
    tables = [f"[[{key}]]\n{tomli_w.dumps(item)}" for key, items in lists.items() for item in items]
    return "\n".join([tomli_w.dumps(data), *tables])
