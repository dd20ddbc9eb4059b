"""What a policy is, and the loop that runs a compiled one without returning to Python."""

import operator
import pkgutil
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple, Protocol

import numba
import numpy as np
from numpy.typing import ArrayLike

from furnace_gym.envs.events import act, advance
from furnace_gym.envs.jit import call, kernel
from furnace_gym.envs.observation import Observation, blank_observations, from_mapping, observation_of, observe
from furnace_gym.envs.scenario import Scenario
from furnace_gym.envs.shop import Shop, build_shop
from furnace_gym.envs.simulator import STAY, Simulator
from furnace_gym.envs.state import DECISION, NEEDS_ROOM, State, Tally, copy_of

_DECISIONS_PER_CALL = 2000  # between calls, Python can act on Ctrl-C


class Policy(Protocol):
    """Anything with `act`. If it has a `reset()` method, that is called before each episode."""

    def act(self, observation: Any, /) -> int:
        """Return 0 to wait, or j + 1 to load product j."""


class Brain(NamedTuple):
    """A compiled policy's own data."""

    settings: np.ndarray
    memory: np.ndarray  # zeroed before each episode
    weights: np.ndarray  # float32


Decide = Callable[[Shop, Observation, Brain], int]


class CompiledPolicy:
    """A policy whose decision is a compiled function of the shop, the observation and its own brain."""

    def __init__(
        self, scenario: Scenario, decide: Decide, settings: ArrayLike = (), memory: int = 0, weights: ArrayLike = ()
    ) -> None:
        self.shop = build_shop(scenario)
        self.decide = decide
        self.brain = Brain(np.array(settings, float), np.zeros(memory), np.array(weights, np.float32))

    def reset(self) -> None:
        """Forget any commitment from an earlier episode."""
        self.brain.memory[:] = 0

    def act(self, observation: Mapping[str, Any]) -> int:
        """Return 0 to wait, or j + 1 to load product j."""
        return call(self.decide, self.shop, from_mapping(observation, len(self.shop.products)), self.brain)

    def __getstate__(self) -> dict[str, Any]:
        # A pickled Numba function would be compiled again by each worker; a name finds the cached one.
        function = getattr(self.decide, "py_func", self.decide)
        if not function.__module__.startswith("furnace_gym."):
            return self.__dict__
        return {**self.__dict__, "decide": f"{function.__module__}:{function.__name__}"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if isinstance(state["decide"], str):
            self.decide = pkgutil.resolve_name(state["decide"])


def play(simulator: Simulator, policy: Policy, seed: int) -> None:
    """Run one episode of a one-copy simulator under any policy."""
    if hasattr(policy, "reset"):
        policy.reset()
    simulator.reset([seed])
    clock = simulator.states.clock[0]
    if isinstance(policy, CompiledPolicy) and type(policy).act is CompiledPolicy.act:
        arguments = (simulator.tally, simulator.observations, policy.shop, policy.brain)
        run = _compiled_loop(policy.decide, simulator.states, *arguments)
        while clock["status"] in (DECISION, NEEDS_ROOM):
            if run(policy.decide, simulator.states, *arguments) == NEEDS_ROOM:
                simulator.grow()
        return
    command, actions = np.full(1, STAY), len(simulator.shop.products) + 1
    while clock["status"] == DECISION:
        action = policy.act({key: array[0].copy() for key, array in simulator.observations._asdict().items()})
        command[0] = checked_action(action, actions)
        simulator.step(command)


def checked_action(action: Any, actions: int) -> int:
    """Return `action` as an int, if it lies in the action space."""
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index < actions:
        raise ValueError(f"action {action!r} is outside the action space: whole numbers from 0 to {actions - 1}")
    return index


_loops: list[Callable[..., int]] = []


def _compiled_loop(decide: Decide, states: State, *arguments: Any) -> Callable[..., int]:
    """`_run` compiled for a function pointer, so that one cached loop serves every policy."""
    if numba.config.DISABLE_JIT:
        return _run
    if not _loops:
        tally, batch, shop, brain = map(numba.typeof, arguments)
        pointer = numba.types.FunctionType(numba.int64(shop, _observation_type(), brain))
        _loops.append(_run.compile((pointer, numba.typeof(states), tally, batch, shop, brain)))  # type: ignore[attr-defined]
    return _loops[0]


@cache
def _observation_type() -> Any:
    return numba.typeof(Observation(*(array[0] for array in blank_observations(1, 2, 2, 2))))


@kernel
def _run(decide: Decide, states: State, tally: Tally, batch: Observation, shop: Shop, brain: Brain) -> int:
    state, obs = copy_of(states, 0), observation_of(batch, 0)
    for _ in range(_DECISIONS_PER_CALL):
        if advance(state, tally) != DECISION:
            break
        observe(state, obs)
        action = decide(shop, obs, brain)
        if not 0 <= action <= len(state.queues):
            raise ValueError("a compiled policy returned an action outside the action space")
        act(state, tally, action)
    return state.clock.status
