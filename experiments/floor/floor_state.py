"""The state of a real furnace area, read from a small file, as an observation."""

from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from furnace_gym.envs.area.scenario import Scenario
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
    known = scenario.indices

    def indices(key: str) -> dict[int, str]:
        found: dict[int, str] = {}
        for name in getattr(state, key):
            if name_key(name) not in known:
                raise InputError(f"{path}: {key}: unknown product {name!r}; {suggest(name, scenario.names)}")
            if found.setdefault(known[name_key(name)], name) != name:
                raise InputError(f"{path}: {key}: product {name!r} is given twice")
        return found

    free = state.furnace_free if state.furnace_free is not None else [0.0]
    if len(free) != scenario.furnaces:
        raise InputError(
            f"{path}: furnace_free needs a time for each of the {scenario.furnaces} furnaces; 0 means idle"
        )
    obs = Observation(*(array[0] for array in blank_observations(1, len(known), scenario.lookahead, len(free))))
    obs.furnace_free[:], obs.serial_backlog[:], obs.forecast[:] = sorted(free), state.serial_backlog, np.inf
    obs.arrived[list(indices("arrived"))] = 1
    for key in ("queue", "oldest"):
        for j, name in indices(key).items():
            getattr(obs, key)[j] = getattr(state, key)[name]
    for j, name in indices("forecast").items():
        times = np.maximum(sorted(state.forecast[name]), 0)[: scenario.lookahead]
        obs.forecast[j, : len(times)] = times
    return obs


def update_mask(obs: Observation, scenario: Scenario) -> None:
    """On the floor more lots always come, so waiting is always legal."""
    obs.action_mask[0] = 1
    obs.action_mask[1:] = (obs.queue >= scenario.column("min_batch")) & (obs.furnace_free[0] == 0)
