"""What a policy is, and the loop that runs a compiled one without returning to Python."""

import copy
import operator
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol, Self, TypeGuard, cast

import numba
import numpy as np
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.events import act, advance
from furnace_gym.envs.engine.floor.observation import blank_floor_observations
from furnace_gym.envs.engine.floor.reading import ObservationReader
from furnace_gym.envs.engine.jit import Kernel, call, kernel, overridable_view, overrides
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, blank_observations, observation_of, rows_of
from furnace_gym.envs.engine.observing import observe
from furnace_gym.envs.engine.restart import restart
from furnace_gym.envs.engine.shop import FloorShop, Shop, build_shop
from furnace_gym.envs.engine.simulator import RESTART, Simulator
from furnace_gym.envs.engine.state import DECISION, NEEDS_ROOM, State, Tally, state_of
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.progress import Advance

# Python can act on Ctrl-C only between calls of the compiled loop, so a call grows just until it takes this long.
_SECONDS_PER_CALL = 0.05
_FIRST_DECISIONS_PER_CALL = 100
_GROWTH_PER_CALL = 4

_FLAT_DATA = (1, 1, 1)  # the `_dimensions` of nearly every policy's data
_loops: dict[object, Callable[..., int]] = {}


class Policy(Protocol):
    """Anything with `act`. If it has a `reset()` method, that is called before each episode."""

    def act(self, observation: dict[str, np.ndarray], /) -> int:
        """Return 0 to wait, or j + 1 to load product j."""


class PolicyData(NamedTuple):
    """A compiled policy's own data."""

    settings: np.ndarray
    memory: np.ndarray  # zeroed before each episode
    weights: np.ndarray  # float32


Decide = Callable[[Shop, Observation, PolicyData], int]


class CompiledPolicy:
    """A policy whose decision is a compiled function of the shop, the observation and its own data."""

    # The name or saved policy that `make_policy` made it from, and can again for another scenario.
    source: object = None

    def __init__(
        self, scenario: Scenario, decide: Decide, settings: ArrayLike = (), memory: int = 0, weights: ArrayLike = ()
    ) -> None:
        if not hasattr(decide, "compile"):
            raise InputError("a CompiledPolicy needs a function decorated with furnace_gym.kernel")
        self._bind(scenario)
        self.decide = decide
        self.data = PolicyData(
            settings=np.array(settings, float, order="C"),
            memory=np.zeros(memory),
            weights=np.array(weights, np.float32, order="C"),
        )

    def _bind(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.shop = build_shop(scenario)
        self._read = ObservationReader(scenario, self.shop)

    def reset(self) -> None:
        """Forget any commitment from an earlier episode."""
        self.data.memory[:] = 0

    def act(self, observation: Mapping[str, ArrayLike]) -> int:
        """Return 0 to wait, or j + 1 to load product j."""
        obs = self._read(observation)
        if not obs.action_mask[1:].any():  # as at the end of an episode; compiled policies take some load to be legal
            return WAIT
        if _dimensions(self.data) == _FLAT_DATA:  # `call` is quicker, but needs the same types every time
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
    simulator.seed([seed])
    clock = simulator.states.clock[0]
    pauses = _play_compiled(simulator, policy) if is_compiled(policy) else _play_in_python(simulator, policy)
    reported = 0
    for _ in pauses:
        entered = int(clock["entered"])
        progress(entered - reported)
        reported = entered


def _play_in_python(simulator: Simulator, policy: Policy) -> Iterator[None]:
    """Play the next episode, and pause after each decision."""
    simulator.step(np.array([RESTART], np.int64))
    while simulator.outcomes["status"][0] == DECISION:
        step_policy(simulator, policy)
        yield


def step_policy(simulator: Simulator, policy: Policy) -> int:
    """Ask a policy for one decision of a one-copy simulator, and apply it."""
    observation = {key: array[0].copy() for key, array in simulator.observations._asdict().items()}
    action = checked_action(policy.act(observation), len(simulator.shop.products) + 1)
    simulator.step(np.array([action], np.int64))
    return action


def _play_compiled(simulator: Simulator, policy: CompiledPolicy) -> Iterator[None]:
    """Play the next episode, and pause after each call of the compiled loop."""
    if len(policy.shop.products) != len(simulator.shop.products):
        raise InputError(
            f"the policy was made for {len(policy.shop.products)} products, not {len(simulator.shop.products)}"
        )
    if isinstance(simulator.shop, FloorShop) != isinstance(policy.shop, FloorShop):
        raise InputError(f"the policy was made for {policy.scenario.name!r}, and only one of the two is a real floor")
    run = _compiled_loop(simulator, policy)
    decisions = _FIRST_DECISIONS_PER_CALL
    status = DECISION
    is_first_call = True
    while status in (DECISION, NEEDS_ROOM):
        began = time.monotonic()
        status = run(
            policy.decide,
            simulator.states,
            simulator.tally,
            simulator.observations,
            policy.shop,
            policy.data,
            decisions,
            is_first_call,
        )
        is_first_call = False
        if status == NEEDS_ROOM:
            simulator.grow()
        elif time.monotonic() - began < _SECONDS_PER_CALL:
            decisions *= _GROWTH_PER_CALL
        yield


def checked_action(action: object, actions: int) -> int:
    """Return `action` as an int, if it lies in the action space."""
    try:
        index = operator.index(action)  # type: ignore[arg-type]
    except TypeError:
        index = None
    if index is None or not 0 <= index < actions:
        raise ValueError(f"action {action!r} is outside the action space: whole numbers from 0 to {actions - 1}")
    return index


def _compiled_loop(simulator: Simulator, policy: CompiledPolicy) -> Callable[..., int]:
    """`_run` compiled for a function pointer, so that one cached loop serves every policy with such data."""
    variant = (type(simulator.states), type(policy.shop), _dimensions(policy.data))
    if variant not in _loops:
        shop_type = numba.typeof(policy.shop)
        data_type = numba.typeof(policy.data)
        argument_types = (
            decide_type(shop_type, data_type),
            numba.typeof(simulator.states),
            numba.typeof(simulator.tally),
            numba.typeof(simulator.observations),
            shop_type,
            data_type,
            numba.int64,
            numba.boolean,
        )
        _loops[variant] = cast(Kernel[int], _run).compile(argument_types)
    return _loops[variant]


def compile_for_loop(policy: CompiledPolicy) -> None:
    """Compile a policy's `decide` as the loop would when it first met it."""
    pointer_type = decide_type(numba.typeof(policy.shop), numba.typeof(policy.data))
    cast(Kernel[int], policy.decide).compile(pointer_type.signature)


def decide_type(shop: numba.types.Type, data: numba.types.Type) -> numba.types.FunctionType:
    """Numba's type for a pointer to a `Decide`, from its types for the shop and the data."""
    batch = blank_observations(copies=1, products=2, lookahead=2, furnaces=2)  # sizes are no part of a type
    if shop.instance_class is FloorShop:
        batch = blank_floor_observations(batch, depth=2)
    obs = rows_of(batch, 0)
    return numba.types.FunctionType(numba.int64(shop, numba.typeof(obs), data))


def _dimensions(data: PolicyData) -> tuple[int, ...]:
    """All that can differ between the Numba types of two policies' data."""
    return data.settings.ndim, data.memory.ndim, data.weights.ndim


@overridable_view
def _as_seen_from(shop: Shop, obs: Observation) -> Observation:
    """What a policy takes. That of a plain area gets the plain observation, even if the simulator keeps a floor's."""
    return Observation(
        obs.queue, obs.forecast, obs.oldest, obs.arrived, obs.furnace_free, obs.serial_backlog, obs.action_mask
    )


@overrides(_as_seen_from)
def _as_seen_from_floor(shop: Shop, obs: Observation) -> Observation:
    return obs


@kernel
def _run(
    decide: Decide,
    states: State,
    tally: Tally,
    batch: Observation,
    shop: Shop,
    data: PolicyData,
    decisions: int,
    starts_episode: bool,
) -> int:
    """Play the first copy for up to so many decisions, and return its status."""
    state = state_of(states, 0)
    obs = observation_of(batch, 0)
    if starts_episode:
        restart(state)
    for _ in range(decisions):
        if advance(state, tally) != DECISION:
            break
        observe(state, obs)
        action = decide(shop, _as_seen_from(shop, obs), data)
        if not 0 <= action <= len(state.queues):
            raise ValueError("a compiled policy returned an action outside the action space")
        act(state, tally, obs, action)
    return state.clock.status
