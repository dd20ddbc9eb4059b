"""The arguments that the single, vector and SB3 envs share, and changing them between episodes."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, load_scenario
from furnace_gym.envs.episodes import Episodes, VariedEpisodes, require_same_spaces
from furnace_gym.envs.reading.errors import InputError, suggest

_CHANGEABLE = ("scenario", "traffic", "error", "horizon", "queue_limit", "arrivals", "random_start")


@dataclass(eq=False, repr=False)
class Arguments:
    """The arguments of every env of an area, which inherits its constructor from here.

    Given as `options` to `reset`, or assigned, each of these holds from the next episode on. A new `scenario` drops the
    earlier `traffic`, `error` and `arrivals`.

    Args:
        scenario: a built-in name, a TOML path, a Scenario, or a function from a seed to one, for each episode.
        traffic, error: override the scenario's traffic intensity and forecast error.
        horizon: by default 200 mean process times, or the whole log.
        queue_limit: also truncate when more lots than this are queued. Use it for training only.
        arrivals: a log to replay, as `load_scenario` takes it.
        random_start: start each replay of a log at a random row.
    """

    scenario: Any = DEFAULT_SCENARIO
    traffic: float | None = None
    error: float | None = None
    horizon: float | None = None
    queue_limit: int | None = None
    arrivals: Any = field(default=None, kw_only=True)
    simulator: Any = field(init=False)
    _next: Any = field(init=False)  # the simulator that the next episode runs in, after a change

    def _open(self, copies: int, flat: bool, finite: bool) -> Any:
        """Make the first simulator."""
        self._shape, self._next = (copies, flat, finite), None
        self._given = {name: getattr(self, name) for name in _CHANGEABLE}
        simulator = _episodes(self._given, *self._shape)
        vars(self)["scenario"] = simulator.scenario
        return simulator

    def _change(self, changes: Mapping[str, Any] | None) -> None:
        """Check the changes now, and keep the simulator that they lead to for `_switch`."""
        if not changes:
            return
        for name in changes.keys() - _CHANGEABLE:
            raise InputError(f"unknown option {name!r}; {suggest(str(name), _CHANGEABLE)}")
        given = self._given | dict.fromkeys(("traffic", "error", "arrivals") * ("scenario" in changes)) | dict(changes)
        simulator = _episodes(given, *self._shape)
        require_same_spaces(self.simulator, simulator)
        self._given, self._next = given, simulator
        vars(self).update(given, scenario=simulator.scenario)

    def _switch(self) -> None:
        """Before every copy restarts: take up any changes, and go on with the same seeds."""
        if self._next is not None:
            old = self.simulator
            self._next.counters[:], self._next.started = old.counters, old.started
            self.simulator, self._next = self._next, None

    def _note_scenario(self) -> None:
        if self._next is None:
            vars(self)["scenario"] = self.simulator.scenario

    def _assigned(self, name: str, value: Any) -> None:
        self._change({name: value})

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _CHANGEABLE and "simulator" in vars(self):
            self._assigned(name, value)
        else:
            super().__setattr__(name, _storable(value) if name == "spec" and value is not None else value)

    def decision(self, i: int = 0) -> tuple[Scenario, Any, dict[str, Any]]:
        """Copy i's scenario, a token that changes with its episode, and its `Furnace-v0` observation."""
        part, k = self.simulator.part(i)
        return (
            part.scenario,
            (id(part), part.states.clock[k]["restarts"]),
            {key: array[k].copy() for key, array in part.observations._asdict().items()},
        )


@dataclass(eq=False, repr=False)
class Copies:
    """The first argument of a vector env."""

    num_envs: int = 1


def _episodes(given: dict[str, Any], copies: int, flat: bool, finite: bool, seed: int | None = None) -> Any:
    source = given["scenario"]
    if callable(source) and seed is None:
        return VariedEpisodes(partial(_episodes, given, 1, flat, finite), copies)
    scenario = load_scenario(
        source(seed) if callable(source) else source, given["traffic"], given["error"], given["arrivals"]
    )
    return Episodes(scenario, copies, flat, given["horizon"], given["queue_limit"], given["random_start"], finite)


def _storable(spec: Any) -> Any:
    """An env's spec with plain values for its scenario, so that it can be written as JSON and made again."""
    kwargs = {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in spec.kwargs.items()}
    scenario, arrivals = kwargs.get("scenario", DEFAULT_SCENARIO), kwargs.get("arrivals")
    if callable(scenario) or not (isinstance(scenario, Scenario) or not isinstance(arrivals, str | None)):
        return replace(spec, kwargs=kwargs)
    scenario = load_scenario(scenario, arrivals=kwargs.pop("arrivals", None))
    keys, log = scenario.model_dump(mode="json", exclude_none=True), scenario.log
    if log is not None and (log.revisions is not None or log.earlier is not None):
        return spec  # more than columns of lots can say
    if log is not None:
        keys["arrivals"] = {"log": "(in memory)"}
        columns = {"time": log.lots["time"].tolist(), "product": [scenario.names[j] for j in log.lots["product"]]}
        kwargs["arrivals"] = (
            columns
            | ({"predicted": log.lots["predicted"].tolist()} if log.has_predictions else {})
            | {"log_unit": scenario.time_unit}
        )
    return replace(spec, kwargs=kwargs | {"scenario": keys})
