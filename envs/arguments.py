"""The arguments that the single, vector and SB3 envs share, and changing them between episodes."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from inspect import ismethod
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from furnace_gym.envs.episodes import AnyEpisodes, Episodes, VariedEpisodes, require_same_spaces
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.spec import storable_spec

ScenarioSource = ScenarioLike | Callable[[int], ScenarioLike]  # a scenario, or a function from a seed to one


@dataclass(frozen=True, eq=False)
class _Settings:
    """The arguments that may change between episodes, as they were given."""

    scenario: ScenarioSource
    traffic: float | None
    error: float | None
    horizon: float | None
    queue_limit: int | None
    arrivals: object
    random_start: bool
    min_batch: int | None
    batch_cost: float | None

    def changed(self, changes: Mapping[str, Any]) -> Self:
        """These settings with a user's changes. A new scenario drops what overrode the old one."""
        for name in changes:
            if name not in _CHANGEABLE:
                raise InputError(f"unknown option {name!r}; {suggest(str(name), _CHANGEABLE)}")
        kept = self
        if "scenario" in changes:
            kept = replace(self, traffic=None, error=None, arrivals=None, min_batch=None, batch_cost=None)
        return replace(kept, **changes)


_CHANGEABLE = tuple(each.name for each in fields(_Settings))


@dataclass(frozen=True)
class _Builder:
    """Builds an env's episodes from its settings. It holds what never changes."""

    copies: int
    flat: bool
    finite: bool
    as_floor: bool
    max_products: int | None

    def build(self, settings: _Settings) -> AnyEpisodes:
        if callable(settings.scenario):
            return VariedEpisodes(partial(self._for_seed, settings, settings.scenario), self.copies)
        return self._of_scenario(settings, settings.scenario, self.copies)

    def _for_seed(self, settings: _Settings, scenario_for: Callable[[int], ScenarioLike], seed: int) -> Episodes:
        return self._of_scenario(settings, scenario_for(seed), copies=1)

    def _of_scenario(self, settings: _Settings, source: ScenarioLike, copies: int) -> Episodes:
        scenario = load_scenario(source, settings.traffic, settings.error, settings.arrivals)
        return Episodes(
            scenario.with_batching(settings.min_batch, settings.batch_cost),
            copies,
            flat=self.flat,
            finite=self.finite,
            as_floor=self.as_floor,
            max_products=self.max_products,
            horizon=settings.horizon,
            queue_limit=settings.queue_limit,
            random_start=settings.random_start,
        )


@dataclass(eq=False, repr=False)
class Arguments:
    """The base of every env of an area: its constructor's arguments, and the simulator that they lead to.

    `FurnaceEnv` says what each argument means. A change, given as `options` to `reset` or assigned to the attribute, is
    checked at once and holds from the next episode on. Once the env is made, `scenario` reads as the loaded Scenario.
    """

    scenario: Any = DEFAULT_SCENARIO  # takes a ScenarioSource and reads as a Scenario, which no one type can say
    traffic: float | None = None
    error: float | None = None
    horizon: float | None = None
    queue_limit: int | None = None
    arrivals: object = field(default=None, kw_only=True)
    min_batch: int | None = field(default=None, kw_only=True)
    batch_cost: float | None = field(default=None, kw_only=True)
    max_products: int | None = field(default=None, kw_only=True)  # which sets the spaces, and so cannot change
    simulator: AnyEpisodes = field(init=False)
    _next_simulator: AnyEpisodes | None = field(init=False)  # after a change, the one that the next episode runs in

    def decision(self, i: int = 0) -> tuple[Scenario, Hashable, dict[str, np.ndarray]]:
        """Copy i's scenario, a token that changes with its episode, and the observation that policies take.

        That is the one of `Furnace-v0`. On a real floor, and in `Furnace-v2`, it has the further keys of `Furnace-v2`.
        """
        episodes, copy = self.simulator.part(i)
        token = (id(episodes), episodes.states.clock[copy]["restarts"])
        observation = {key: array[copy].copy() for key, array in episodes.observations._asdict().items()}
        return episodes.scenario, token, observation

    def __setattr__(self, name: str, value: object) -> None:
        """Notice two kinds of assignment: a user's to an argument, and `gym.make`'s to `spec`."""
        if name in _CHANGEABLE and hasattr(self, "simulator"):  # until then, the constructor is setting them
            self._prepare_change({name: value})
        elif name == "max_products" and hasattr(self, "simulator"):
            raise InputError("max_products sets the env's spaces, and cannot be changed; make a new env")
        elif name == "spec" and isinstance(value, EnvSpec):
            self._store(name, storable_spec(value))
        else:
            self._store(name, value)

    def _store(self, name: str, value: object) -> None:
        """Set an attribute, without taking that for a user's change."""
        super().__setattr__(name, value)

    def _make_simulator(self, copies: int, *, flat: bool, finite: bool, as_floor: bool, random_start: bool) -> None:
        """Make the first simulator. Each env's constructor calls this."""
        self._builder = _Builder(copies, flat, finite, as_floor, self.max_products)
        self._settings = _Settings(
            scenario=self.scenario,
            traffic=self.traffic,
            error=self.error,
            horizon=self.horizon,
            queue_limit=self.queue_limit,
            arrivals=self.arrivals,
            random_start=random_start,
            min_batch=self.min_batch,
            batch_cost=self.batch_cost,
        )
        self.simulator = self._builder.build(self._settings)
        self._next_simulator = None
        self._store("scenario", self.simulator.scenario)

    def _prepare_change(self, changes: Mapping[str, object] | None) -> None:
        """Check the changes, and keep the simulator that they lead to. If they are refused, nothing changes."""
        if not changes:
            return
        settings = self._settings.changed(changes)
        simulator = self._builder.build(settings)
        require_same_spaces(self.simulator, simulator)
        self._settings = settings
        self._next_simulator = simulator
        for name in _CHANGEABLE:
            self._store(name, getattr(settings, name))
        self._store("scenario", simulator.scenario)

    def _apply_change(self) -> None:
        """Move to the simulator of a prepared change, and go on with the same seeds. Every copy must then restart."""
        if self._next_simulator is None:
            return
        self._next_simulator.counters[:] = self.simulator.counters
        self._next_simulator.started = self.simulator.started
        self.simulator = self._next_simulator
        self._next_simulator = None

    def _restart(self, commands: np.ndarray, seeds: Sequence[int | None], generator: np.random.Generator) -> None:
        """What every env's `reset` does: apply any change, seed the copies, and give each RESTART or STAY."""
        self._apply_change()
        self.simulator.begin(seeds, generator)
        self.simulator.step(commands)
        self._store("scenario", self.simulator.scenario)  # a function may have given a new one


@dataclass(eq=False, repr=False)
class Copies:
    """What the native vector envs share: `num_envs` as their first argument, and answering calls on the copies."""

    num_envs: int = 1

    def _call_on_copies(self, name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """For each copy, what a single env's method of this name would return; or else the value of that attribute."""
        if name == "set_wrapper_attr":
            self._set_wrapper_attr(*args, **kwargs)
            return [True] * self.num_envs
        found = getattr(self, name)
        if name == "action_masks":
            return list(found())
        if name == "decision":
            return [found(i) for i in range(self.num_envs)]
        if ismethod(found):
            raise AttributeError(f"the copies of a {type(self).__name__} are no objects, and have no method {name!r}")
        return [found] * self.num_envs

    def _set_wrapper_attr(self, name: str, value: object, *, force: bool = True) -> None:
        """It takes the arguments of Gymnasium's method."""
        if force or hasattr(self, name):
            setattr(self, name, value)
