"""What a policy is, and the loop that runs a compiled one without returning to Python."""

import copy
import operator
import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol, Self, TypeGuard, cast

import numba
import numpy as np
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.events import act, advance
from furnace_gym.envs.engine.jit import call, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, blank_observations, from_either, observation_of, observe
from furnace_gym.envs.engine.shop import Shop, build_shop
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM, State, Tally, copy_of
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Advance

_SECONDS_PER_CALL = 0.05  # between calls of the compiled loop, Python can act on Ctrl-C
_loops: dict[tuple[int, ...], Callable[..., int]] = {}


class Policy(Protocol):
    """Anything with `act`. If it has a `reset()` method, that is called before each episode."""

    def act(self, observation: Any, /) -> int:
        """Return 0 to wait, or j + 1 to load product j."""


class PolicyData(NamedTuple):
    """A compiled policy's own data."""

    settings: np.ndarray
    memory: np.ndarray  # zeroed before each episode
    weights: np.ndarray  # float32


Decide = Callable[[Shop, Observation, PolicyData], int]


class CompiledPolicy:
    """A policy whose decision is a compiled function of the shop, the observation and its own data."""

    source: Any = None  # the name or saved policy that `make_policy` made it from, and can again for another scenario

    def __init__(
        self, scenario: Scenario, decide: Decide, settings: ArrayLike = (), memory: int = 0, weights: ArrayLike = ()
    ) -> None:
        if not hasattr(decide, "compile"):
            raise InputError("a CompiledPolicy needs a function decorated with furnace_gym.kernel")
        self.scenario, self.shop, self.decide = scenario, build_shop(scenario), decide
        self._lookahead = scenario.lookahead
        self.data = PolicyData(
            np.array(settings, float, order="C"), np.zeros(memory), np.array(weights, np.float32, order="C")
        )

    def reset(self) -> None:
        """Forget any commitment from an earlier episode."""
        self.data.memory[:] = 0

    def act(self, observation: Mapping[str, Any]) -> int:
        """Return 0 to wait, or j + 1 to load product j."""
        obs = from_either(observation, self.shop.products, self._lookahead)
        if not obs.action_mask[1:].any():  # as at the end of an episode; compiled policies take some load to be legal
            return WAIT
        if _dimensions(self.data) == (1, 1, 1):
            return call(self.decide, self.shop, obs, self.data)
        return self.decide(self.shop, obs, self.data)

    def fork(self) -> Self:
        """A copy with its own memory, for another thread."""
        other = copy.copy(self)
        other.data = self.data._replace(memory=np.zeros_like(self.data.memory))
        return other


def is_compiled(policy: Policy) -> TypeGuard[CompiledPolicy]:
    """Whether a policy can run inside the compiled loop. A subclass with its own `act` cannot."""
    return isinstance(policy, CompiledPolicy) and type(policy).act is CompiledPolicy.act


def play(simulator: Simulator, policy: Policy, seed: int, progress: Advance = lambda lots: None) -> None:
    """Run one episode of a one-copy simulator under any policy. `progress` is told of the lots that enter."""
    if hasattr(policy, "reset"):
        policy.reset()
    simulator.reset([seed])
    clock, told = simulator.states.clock[0], 0
    for _ in _play_compiled(simulator, policy) if is_compiled(policy) else _play_in_python(simulator, policy):
        progress(int(clock["entered"]) - told)
        told = int(clock["entered"])


def _play_in_python(simulator: Simulator, policy: Policy) -> Iterator[None]:
    while simulator.outcomes["status"][0] == DECISION:
        step_policy(simulator, policy)
        yield


def step_policy(simulator: Simulator, policy: Policy) -> int:
    """Ask a policy for one decision of a one-copy simulator, and apply it."""
    action = policy.act({key: array[0].copy() for key, array in simulator.observations._asdict().items()})
    action = checked_action(action, len(simulator.shop.products) + 1)
    simulator.step(np.array([action], np.int64))
    return action


def _play_compiled(simulator: Simulator, policy: CompiledPolicy) -> Iterator[None]:
    if len(policy.shop.products) != len(simulator.shop.products):
        raise InputError(
            f"the policy was made for {len(policy.shop.products)} products, not {len(simulator.shop.products)}"
        )
    arguments = (simulator.tally, simulator.observations, policy.shop, policy.data)
    run, decisions, status = _compiled_loop(simulator.states, *arguments), 100, DECISION
    while status in (DECISION, NEEDS_ROOM):
        began = time.monotonic()
        status = run(policy.decide, simulator.states, *arguments, decisions)
        if status == NEEDS_ROOM:
            simulator.grow()
        elif time.monotonic() - began < _SECONDS_PER_CALL:
            decisions *= 4
        yield


def checked_action(action: Any, actions: int) -> int:
    """Return `action` as an int, if it lies in the action space."""
    try:
        index = operator.index(action)
    except TypeError:
        index = -1
    if not 0 <= index < actions:
        raise ValueError(f"action {action!r} is outside the action space: whole numbers from 0 to {actions - 1}")
    return index


def _compiled_loop(*arguments: Any) -> Callable[..., int]:
    """`_run` compiled for a function pointer, so that one cached loop serves every policy with such data."""
    shape = _dimensions(arguments[-1])
    if shape not in _loops:
        states, tally, batch, shop, data = map(numba.typeof, arguments)
        _loops[shape] = cast(Any, _run).compile(
            (decide_type(shop, data), states, tally, batch, shop, data, numba.int64)
        )
    return _loops[shape]


def decide_type(shop: Any, data: Any) -> Any:
    """Numba's type for a pointer to a `Decide`, from its types for the shop and the data."""
    obs = numba.typeof(Observation(*(array[0] for array in blank_observations(1, 2, 2, 2))))
    return numba.types.FunctionType(numba.int64(shop, obs, data))


def _dimensions(data: PolicyData) -> tuple[int, ...]:
    return data.settings.ndim, data.memory.ndim, data.weights.ndim


@kernel
def _run(
    decide: Decide, states: State, tally: Tally, batch: Observation, shop: Shop, data: PolicyData, decisions: int
) -> int:
    state, obs = copy_of(states, 0), observation_of(batch, 0)
    for _ in range(decisions):
        if advance(state, tally) != DECISION:
            break
        observe(state, obs)
        action = decide(shop, obs, data)
        if not 0 <= action <= len(state.queues):
            raise ValueError("a compiled policy returned an action outside the action space")
        act(state, tally, action)
    return state.clock.status
