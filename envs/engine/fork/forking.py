"""Making a fork, and refusing one where it could not be fair."""

import copy
from typing import TypeVar

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.fork.furnaces import redraw_furnaces
from furnace_gym.envs.engine.fork.lots import redraw_coming_lots
from furnace_gym.envs.engine.jit import allocating_kernel, call, inline
from furnace_gym.envs.engine.observation import Observation, observation_of
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import NEVER, State, state_of
from furnace_gym.envs.engine.streams import substream
from furnace_gym.envs.reading.errors import InputError

AnySimulator = TypeVar("AnySimulator", bound=Simulator)

# The fields of a state that stepping never changes.
_FIXED = frozenset(
    {"area", "products", "plan", "log", "forecast_updates"}
    | {"capacities", "setups", "offer_order", "classes", "logged_priorities"}
)


def require_fair_fork(scenario: Scenario) -> None:
    """Refuse a scenario whose future cannot be drawn exactly, given the forecasts."""
    has_own_errors = scenario.forecast.error > 0 and not scenario.has_revisions
    if scenario.log is not None:
        reason = "it replays a log, which has only one future; scenario.fitted() draws lots like the log's"
    elif scenario.arrivals.distribution != "exponential":
        reason = "with uniform gaps, each lot's arrival depends on all the forecasts; use exponential ones"
    elif scenario.arrivals.burst > 1 and has_own_errors:
        reason = "its forecasts hide which lots make up a burst; set forecast.revised, or an error of 0"
    else:
        return
    raise InputError(f"a fair fork of {scenario.name!r} is not possible: {reason}")


def forked(simulator: AnySimulator, seed: int) -> AnySimulator:
    """A fork of a one-copy simulator, which keeps no tally."""
    while True:
        fork = _copied(simulator)
        if call(_redraw, fork.states, fork.observations, np.uint64(seed)):
            return fork
        simulator.grow()  # which changes none of its results, and spares later forks a second try


def _copied(simulator: AnySimulator) -> AnySimulator:
    """A copy that shares only what never changes. That makes it many times as fast as a deep copy."""
    states = simulator.states
    observations = simulator.observations
    arrays = [array if name in _FIXED else _copy_bytes(array) for name, array in states._asdict().items()]
    other = copy.copy(simulator)
    other.states = type(states)(*arrays)
    other.observations = type(observations)(*(array.copy() for array in observations))
    other.outcomes = _copy_bytes(simulator.outcomes)
    return other


def _copy_bytes(array: np.ndarray) -> np.ndarray:
    """NumPy's own `copy` goes through a record field by field."""
    return np.ndarray(array.shape, array.dtype, bytearray(array.tobytes()))


@allocating_kernel
def _redraw(states: State, batch: Observation, seed: np.uint64) -> bool:
    """Draw all that the observations have not shown. Return False if the pool of lots is too small."""
    state = state_of(states, 0)
    episode_seed = _reseed(state, seed)
    redraw_furnaces(state, episode_seed)
    return redraw_coming_lots(state, observation_of(batch, 0), episode_seed)


@inline
def _reseed(state: State, seed: np.uint64) -> np.uint64:
    """Make the rest of this episode the first of a new seed, and return what its streams follow from."""
    # No episode has the number NEVER, so a fork never repeats the random numbers of the episode that it came from.
    state.clock.seed = substream(seed, NEVER)
    state.clock.episode = 1
    return substream(state.clock.seed, 0)
