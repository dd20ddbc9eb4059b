"""Scenarios by name, from TOML files, and back to TOML."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from furnace_gym.envs.area.scenario import Arrivals, Forecast, Scenario
from furnace_gym.envs.reading.checked import check, read_document
from furnace_gym.envs.reading.errors import InputError, suggest

DEFAULT_SCENARIO = "four-products"
_BUILT_IN = Path(__file__).with_name("scenarios")

ScenarioLike = Scenario | str | os.PathLike[str]


def scenario_names() -> list[str]:
    """The built-in scenarios."""
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_scenario(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    traffic: float | None = None,
    error: float | None = None,
    arrivals: str | os.PathLike[str] | Mapping[str, Any] | None = None,
) -> Scenario:
    """Load a built-in name, a TOML path or a Scenario, with overrides.

    `arrivals` is the path of a log to replay, or keys of the `[arrivals]` table.
    """
    table = {"log": os.fspath(arrivals)} if isinstance(arrivals, str | os.PathLike) else dict(arrivals or {})
    if isinstance(scenario, Scenario):
        if traffic is None and error is None and not table:
            return scenario
        data, source = scenario.model_dump(exclude_none=True), scenario.name
        log = None if table else scenario.log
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
    loaded = Scenario.of(data, source, log)
    if error is not None and loaded.log is not None and loaded.log.has_predictions:
        raise InputError("error cannot be set: the log's predicted column is the forecast")
    return loaded


def _find(scenario: str | os.PathLike[str]) -> Path:
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(f"a scenario is a name, a TOML path or a Scenario, not {type(scenario).__name__}")
    if scenario in scenario_names():
        return _BUILT_IN / f"{scenario}.toml"
    path = Path(scenario)
    if not path.exists() and not path.suffix:
        raise InputError(f"unknown scenario {os.fspath(scenario)!r}; {suggest(path.name, scenario_names())}")
    return path


def scenario_to_toml(scenario: Scenario) -> str:
    """The text of a file that loads as `scenario`."""
    data = {"format": scenario.format, **scenario.model_dump(exclude_defaults=True)}
    lists = {key: data.pop(key) for key in ("maintenance", "products") if key in data}
    tables = [f"[[{key}]]\n{tomli_w.dumps(item)}" for key, items in lists.items() for item in items]
    return "\n".join([tomli_w.dumps(data), *tables])
