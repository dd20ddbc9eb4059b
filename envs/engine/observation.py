"""What a policy sees. True future times never get past this file."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.events import can_load, is_draining
from furnace_gym.envs.engine.furnaces import expected_batch_end, expected_free
from furnace_gym.envs.engine.jit import call, helper, inline, kernel, view
from furnace_gym.envs.engine.loading import WAIT, load_rate, wins
from furnace_gym.envs.engine.revisions import show_revised
from furnace_gym.envs.engine.state import BUSY, DECISION, IDLE, NONE, State
from furnace_gym.envs.engine.state import insert_sorted as insert_sorted


class Observation(NamedTuple):
    """The arrays of a `Furnace-v0` observation; its docstring defines them."""

    queue: np.ndarray
    forecast: np.ndarray
    oldest: np.ndarray
    arrived: np.ndarray
    furnace_free: np.ndarray
    serial_backlog: np.ndarray
    action_mask: np.ndarray


_DTYPES = (np.int64, np.float64, np.float64, np.int8, np.float64, np.float64, np.int8)
_FAR = 1e18  # beyond any time of a scenario or a log, and far from overflow
_LONGEST_QUEUE = 2**53
_NEVER = 100  # longest process times


def observation_space(scenario: Scenario) -> spaces.Dict:
    """The space of `Furnace-v0` observations."""
    count = len(scenario.products)
    return spaces.Dict(
        queue=spaces.Box(0, np.iinfo(np.int32).max, (count,), np.int64),
        forecast=spaces.Box(0, np.inf, (count, scenario.lookahead), np.float64),
        oldest=spaces.Box(0, np.inf, (count,), np.float64),
        arrived=spaces.MultiBinary(count),
        furnace_free=spaces.Box(0, np.inf, (scenario.furnaces,), np.float64),
        serial_backlog=spaces.Box(0, np.inf, (1,), np.float64),
        action_mask=spaces.MultiBinary(count + 1),
    )


def blank_observations(copies: int, products: int, lookahead: int, furnaces: int) -> Observation:
    """Zeroed arrays with a leading axis of copies."""
    shapes = ((products,), (products, lookahead), (products,), (products,), (furnaces,), (1,), (products + 1,))
    return Observation(*(np.zeros((copies, *shape), dtype) for shape, dtype in zip(shapes, _DTYPES, strict=True)))


def never(products: np.ndarray) -> float:
    """The time that pads a `Furnace-v1` forecast."""
    return _NEVER * float(products["process_time"].max())


def from_either(observation: Mapping[str, Any], products: np.ndarray, lookahead: int) -> Observation:
    """Like `from_mapping`, but for `Furnace-v1` too, whose padding becomes that of `Furnace-v0`."""
    obs = from_mapping(observation, len(products))
    obs.forecast[obs.forecast == never(products)] = np.inf
    if obs.forecast.shape[1] > lookahead and obs.forecast[:, lookahead].min() == np.inf:
        return obs._replace(forecast=obs.forecast[:, :lookahead].copy())
    return obs


def from_mapping(observation: Mapping[str, Any], products: int) -> Observation:
    """Convert a `Furnace-v0` observation for compiled code, which checks nothing itself.

    Negative times count as 0, and rows are sorted. A furnace that is never free is free after a very long time.
    """
    if not isinstance(observation, Mapping) or not observation.keys() >= set(Observation._fields):
        raise ValueError(
            f"a policy acts on an observation of Furnace-v0 or v1: a dict of {', '.join(Observation._fields)}"
        )
    keys = zip(Observation._fields, _DTYPES, strict=True)
    obs = Observation(*(np.array(observation[key], dtype, order="C") for key, dtype in keys))
    if not (
        obs.queue.shape == obs.oldest.shape == obs.arrived.shape == obs.forecast.shape[:-1] == (products,)
        and obs.action_mask.shape == (products + 1,)
        and obs.serial_backlog.shape == (1,)
        and obs.furnace_free.ndim == 1
        and min(obs.furnace_free.size, obs.forecast.size) > 0
    ):
        raise ValueError(f"this is not a single observation of the policy's scenario, which has {products} products")
    if not call(_tidy, obs):
        raise ValueError(f"an observation needs queues from 0 to {_LONGEST_QUEUE:,}, and times that are not NaN")
    return obs


@kernel
def _tidy(obs: Observation) -> bool:
    """Bring an observation into the form that the simulator gives. Return False if it means nothing."""
    sound = _tidy_times(obs.furnace_free, _FAR, True) & _tidy_times(obs.oldest, _FAR, False)
    sound &= _tidy_times(obs.serial_backlog, _FAR, False)
    for j in range(len(obs.queue)):
        sound &= _tidy_times(obs.forecast[j], np.inf, True) and 0 <= obs.queue[j] <= _LONGEST_QUEUE
        obs.action_mask[j + 1] = obs.action_mask[j + 1] != 0 and obs.queue[j] > 0
    obs.action_mask[WAIT] = obs.action_mask[WAIT] != 0
    return sound


@helper
def _tidy_times(times: np.ndarray, far: float, sort: bool) -> bool:
    for i in range(len(times)):
        if np.isnan(times[i]):
            return False
        time, times[i] = max(times[i], 0.0) if times[i] < _FAR else far, np.inf
        insert_sorted(times[0 if sort else i : i + 1], time)
    return True


@view
def observation_of(batch: Observation, i: int) -> Observation:
    """A view of one copy's observation."""
    return Observation(
        batch.queue[i],
        batch.forecast[i],
        batch.oldest[i],
        batch.arrived[i],
        batch.furnace_free[i],
        batch.serial_backlog[i],
        batch.action_mask[i],
    )


@inline
def observe(state: State, obs: Observation) -> None:
    """Fill in the observation."""
    clock = state.clock
    now, deciding = clock.now, clock.status == DECISION
    obs.action_mask[WAIT] = not (deciding and is_draining(state))
    for j in range(len(state.queues)):
        queue = state.queues[j]
        obs.queue[j] = queue.length
        obs.oldest[j] = (queue.length > 0) * (now - state.lots[max(queue.lots.first, 0)].since)
        obs.arrived[j] = (queue.pushed_at == now) & (clock.pulled_at != now)
        obs.action_mask[j + 1] = deciding & can_load(state, j)
    predicted, shown = state.forecast.flat, obs.forecast.flat
    for i in range(np.uint64(state.forecast.size)):  # unsigned indices need no wrapping, so the loop vectorises
        ahead = predicted[i] - now
        shown[i] = ahead if ahead > 0 else 0.0
    if state.plan.revised:
        show_revised(state, obs.forecast)
    for m in range(len(state.furnaces)):
        obs.furnace_free[m] = np.inf
    for m in range(len(state.furnaces)):
        insert_sorted(obs.furnace_free, 0.0 if state.furnaces[m].status == IDLE else expected_free(state, m))
    obs.serial_backlog[0] = max(clock.serial_clear - now, 0.0)
    if clock.returning:
        _forecast_returns(state, obs.forecast)


@helper
def _forecast_returns(state: State, forecast: np.ndarray) -> None:
    """Add the lots on their way back, as a shop-floor system would work them out from standard times."""
    clock, lots, products = state.clock, state.lots, state.products
    for j in range(len(products)):
        index = state.queues[j].travelling.first
        while index != NONE:
            insert_sorted(forecast[products[j].successor], lots[index].since - clock.now)
            index = lots[index].behind
    serial_free = 0.0
    if clock.serial_lot != NONE:
        serial_free = clock.serial_ends - clock.now
        _expect(products, forecast, lots[clock.serial_lot].product, serial_free)
    index = clock.serial_line.first
    while index != NONE:
        serial_free += products[lots[index].product].serial_time
        _expect(products, forecast, lots[index].product, serial_free)
        index = lots[index].behind
    previous = (-1.0, NONE)
    for _ in range(clock.busy):  # batches reach the serial machine in order of their expected ends
        following = (np.inf, NONE)
        for m in range(len(state.furnaces)):
            if state.furnaces[m].status == BUSY and previous < (expected_batch_end(state, m), m) < following:
                following = (expected_batch_end(state, m), m)
        previous = following
        end, furnace = following[0], state.furnaces[following[1]]
        for _ in range(furnace.size):
            done = end
            if products[furnace.product].serial_time > 0:
                done = serial_free = max(serial_free, end) + products[furnace.product].serial_time
            _expect(products, forecast, furnace.product, done)


@inline
def _expect(products: np.ndarray, forecast: np.ndarray, j: int, done: float) -> None:
    if products[j].successor != NONE:
        insert_sorted(forecast[products[j].successor], done + products[j].travel_time)


@inline
def wspt(products: np.ndarray, obs: Observation, full_only: bool) -> int:
    """The legal load with the least process time per weighted lot, or WAIT if there is none."""
    best, best_rate = NONE, 0.0
    for j in range(len(products)):
        if obs.action_mask[j + 1] and (not full_only or obs.queue[j] >= products[j].capacity):
            rate = load_rate(products, j, obs.queue[j])
            if wins(products, j, rate, best, best_rate):
                best, best_rate = j, rate
    return best + 1
