"""What a policy is, and the loop that runs a compiled one without returning to Python."""

import copy
import operator
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, Self, TypeGuard, cast

import numba
import numpy as np
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.events import act, advance
from furnace_gym.envs.engine.jit import call, kernel
from furnace_gym.envs.engine.observation import Observation, blank_observations, from_mapping, observation_of, observe
from furnace_gym.envs.engine.shop import Shop, build_shop
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM, State, Tally, copy_of

_SECONDS_PER_CALL = 0.05  # between calls of the compiled loop, Python can act on Ctrl-C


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

    def fork(self) -> Self:
        """A copy with its own memory, for another thread."""
        other = copy.copy(self)
        other.brain = self.brain._replace(memory=np.zeros_like(self.brain.memory))
        return other


def is_compiled(policy: Policy) -> TypeGuard[CompiledPolicy]:
    """Whether a policy can run inside the compiled loop. A subclass with its own `act` cannot."""
    return isinstance(policy, CompiledPolicy) and type(policy).act is CompiledPolicy.act


def play(simulator: Simulator, policy: Policy, seed: int) -> None:
    """Run one episode of a one-copy simulator under any policy."""
    if hasattr(policy, "reset"):
        policy.reset()
    simulator.reset([seed])
    if is_compiled(policy):
        _play_compiled(simulator, policy)
        return
    while simulator.outcomes["status"][0] == DECISION:
        step_policy(simulator, policy)


def step_policy(simulator: Simulator, policy: Policy) -> int:
    """Ask a policy for one decision of a one-copy simulator, and apply it."""
    action = policy.act({key: array[0].copy() for key, array in simulator.observations._asdict().items()})
    action = checked_action(action, len(simulator.shop.products) + 1)
    simulator.step(np.array([action], np.int64))
    return action


def _play_compiled(simulator: Simulator, policy: CompiledPolicy) -> None:
    arguments = (simulator.tally, simulator.observations, policy.shop, policy.brain)
    run, decisions, status = _compiled_loop(simulator.states, *arguments), 100, DECISION
    while status in (DECISION, NEEDS_ROOM):
        began = time.monotonic()
        status = run(policy.decide, simulator.states, *arguments, decisions)
        if status == NEEDS_ROOM:
            simulator.grow()
        elif time.monotonic() - began < _SECONDS_PER_CALL:
            decisions *= 4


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


def _compiled_loop(*arguments: Any) -> Callable[..., int]:
    """`_run` compiled for a function pointer, so that one cached loop serves every policy."""
    if numba.config.DISABLE_JIT:
        return _run
    if not _loops:
        states, tally, batch, shop, brain = map(numba.typeof, arguments)
        obs = numba.typeof(Observation(*(array[0] for array in blank_observations(1, 2, 2, 2))))
        pointer = numba.types.FunctionType(numba.int64(shop, obs, brain))
        _loops.append(cast(Any, _run).compile((pointer, states, tally, batch, shop, brain, numba.int64)))
    return _loops[0]


@kernel
def _run(
    decide: Decide, states: State, tally: Tally, batch: Observation, shop: Shop, brain: Brain, decisions: int
) -> int:
    state, obs = copy_of(states, 0), observation_of(batch, 0)
    for _ in range(decisions):
        if advance(state, tally) != DECISION:
            break
        observe(state, obs)
        action = decide(shop, obs, brain)
        if not 0 <= action <= len(state.queues):
            raise ValueError("a compiled policy returned an action outside the action space")
        act(state, tally, action)
    return state.clock.status
