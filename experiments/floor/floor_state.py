"""The state of a real furnace area, read from a small file, as an observation."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, blank_observations
from furnace_gym.envs.reading.checked import Checked, Name, NotNegative, Number, Whole, check, read_document
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key


class FloorState(Checked):
    """Times count from now, in the scenario's unit. Tables are keyed by product name."""

    format: Literal[1] = 1
    queue: dict[str, Annotated[Whole, Field(ge=0, le=10**9)]]
    forecast: dict[str, list[Number]] = Field(default_factory=dict)
    oldest: dict[str, NotNegative] = Field(default_factory=dict)
    arrived: list[Name] = Field(default_factory=list)
    furnace_free: list[NotNegative] | None = None
    serial_backlog: NotNegative = 0.0


def read_floor_state(path: Path, scenario: Scenario) -> Observation:
    """Read a TOML or JSON state. The action mask is left for `update_mask`."""
    state = check(FloorState, read_document(path), str(path))
    furnace_free = [0.0] if state.furnace_free is None else state.furnace_free
    if len(furnace_free) != scenario.furnaces:
        raise InputError(
            f"{path}: furnace_free needs a time for each of the {scenario.furnaces} furnaces; 0 means idle"
        )

    obs = _blank_observation(scenario)
    obs.furnace_free[:] = sorted(furnace_free)
    obs.serial_backlog[:] = state.serial_backlog
    for j in _by_product(state.arrived, scenario, f"{path}: arrived"):
        obs.arrived[j] = 1
    for j, name in _by_product(state.queue, scenario, f"{path}: queue").items():
        obs.queue[j] = state.queue[name]
    for j, name in _by_product(state.oldest, scenario, f"{path}: oldest").items():
        obs.oldest[j] = state.oldest[name]
    obs.forecast[:] = np.inf
    for j, name in _by_product(state.forecast, scenario, f"{path}: forecast").items():
        soonest = sorted(state.forecast[name])[: scenario.lookahead]
        obs.forecast[j, : len(soonest)] = np.maximum(soonest, 0)  # an overdue lot is expected now
    return obs


def _blank_observation(scenario: Scenario) -> Observation:
    one_copy = blank_observations(1, len(scenario.products), scenario.lookahead, scenario.furnaces)
    return Observation(*(array[0] for array in one_copy))


def _by_product(names: Iterable[str], scenario: Scenario, where: str) -> dict[int, str]:
    """The names as the file spells them, by their products' indices. `where` begins any message."""
    indices = scenario.indices
    spellings: dict[int, str] = {}
    for name in names:
        j = indices.get(name_key(name))
        if j is None:
            raise InputError(f"{where}: unknown product {name!r}; {suggest(name, scenario.names)}")
        if j in spellings and spellings[j] != name:
            raise InputError(f"{where}: product {name!r} is given twice")
        spellings[j] = name
    return spellings


def update_mask(obs: Observation, scenario: Scenario) -> None:
    """Mark the legal actions. On the floor more lots always come, so waiting is always legal."""
    has_idle_furnace = obs.furnace_free[0] == 0
    has_enough_lots = obs.queue >= scenario.column("min_batch")
    obs.action_mask[WAIT] = 1
    obs.action_mask[1:] = has_enough_lots & has_idle_furnace
