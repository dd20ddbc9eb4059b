"""What a policy sees: the observation's arrays, their space, and how they are read from a user's dict."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import call, helper, inline, kernel, overridable, overridable_view
from furnace_gym.envs.engine.loading import WAIT, load_rate, wins
from furnace_gym.envs.engine.state import NONE, insert_sorted

FAR = 1e18  # beyond any time of a scenario or a log, and far from overflow
_LONGEST_QUEUE = 2**53
_PADDING_PROCESS_TIMES = 100  # `Furnace-v1` pads a forecast with this many of the longest process time


class Observation(NamedTuple):
    """The arrays of a `Furnace-v0` observation; its docstring defines them."""

    queue: np.ndarray
    forecast: np.ndarray
    oldest: np.ndarray
    arrived: np.ndarray
    furnace_free: np.ndarray
    serial_backlog: np.ndarray
    action_mask: np.ndarray


AnyObservation = TypeVar("AnyObservation", bound=Observation)


def observation_space(scenario: Scenario) -> spaces.Dict:
    """The space of `Furnace-v0` observations."""
    products = len(scenario.products)
    return spaces.Dict(
        queue=spaces.Box(0, np.iinfo(np.int32).max, (products,), np.int64),
        forecast=spaces.Box(0, np.inf, (products, scenario.lookahead), np.float64),
        oldest=spaces.Box(0, np.inf, (products,), np.float64),
        arrived=spaces.MultiBinary(products),
        furnace_free=spaces.Box(0, np.inf, (scenario.furnaces,), np.float64),
        serial_backlog=spaces.Box(0, np.inf, (1,), np.float64),
        action_mask=spaces.MultiBinary(products + 1),
    )


def blank_observations(copies: int, products: int, lookahead: int, furnaces: int) -> Observation:
    """Zeroed arrays with a leading axis of copies."""
    return Observation(
        queue=np.zeros((copies, products), np.int64),
        forecast=np.zeros((copies, products, lookahead), np.float64),
        oldest=np.zeros((copies, products), np.float64),
        arrived=np.zeros((copies, products), np.int8),
        furnace_free=np.zeros((copies, furnaces), np.float64),
        serial_backlog=np.zeros((copies, 1), np.float64),
        action_mask=np.zeros((copies, products + 1), np.int8),
    )


_DTYPES = {key: array.dtype for key, array in blank_observations(1, 1, 1, 1)._asdict().items()}


def rows_of(batch: AnyObservation, rows: int | slice | list[int]) -> AnyObservation:
    """Some observations of a batch, or a single one."""
    return type(batch)(*(array[rows] for array in batch))


def as_batch(obs: AnyObservation) -> AnyObservation:
    """A batch of one observation."""
    return type(obs)(*(array[np.newaxis] for array in obs))


@overridable_view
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


@overridable
def offered_capacity(products: np.ndarray, obs: Observation, j: int) -> int:
    """The most lots of product j that the offered furnace takes."""
    return products[j].capacity


@overridable
def offered_rate(products: np.ndarray, obs: Observation, j: int) -> float:
    """The cost of waiting that loading product j now relieves, per unit of furnace time."""
    return load_rate(products, j, obs.queue[j])


@inline
def wspt(products: np.ndarray, obs: Observation, full_only: bool) -> int:
    """The legal load with the least process time per weighted lot, or WAIT if there is none.

    WSPT stands for weighted shortest processing time. With `full_only`, only full loads are considered.
    """
    best = NONE
    best_rate = 0.0
    for j in range(len(products)):
        if not obs.action_mask[j + 1]:
            continue
        if full_only and obs.queue[j] < offered_capacity(products, obs, j):
            continue
        rate = offered_rate(products, obs, j)
        if wins(products, j, rate, best, best_rate):
            best = j
            best_rate = rate
    return WAIT if best == NONE else best + 1


def forecast_padding(products: np.ndarray) -> float:
    """The time that pads a `Furnace-v1` forecast."""
    return _PADDING_PROCESS_TIMES * float(products["process_time"].max())


def from_either(observation: Mapping[str, ArrayLike], products: np.ndarray, lookahead: int) -> Observation:
    """Like `from_mapping`, but for `Furnace-v1` too, whose padding becomes that of `Furnace-v0`."""
    obs = from_mapping(observation, len(products))
    obs.forecast[obs.forecast == forecast_padding(products)] = np.inf
    is_wider = obs.forecast.shape[1] > lookahead
    if is_wider and obs.forecast[:, lookahead].min() == np.inf:  # the extra columns are all padding
        return obs._replace(forecast=obs.forecast[:, :lookahead].copy())
    return obs


def from_mapping(observation: Mapping[str, ArrayLike], products: int) -> Observation:
    """Convert a `Furnace-v0` observation for compiled code, which checks nothing itself.

    Negative times count as 0, and rows are sorted. A furnace that is never free is free after a very long time.
    """
    if not isinstance(observation, Mapping) or not observation.keys() >= set(Observation._fields):
        raise ValueError(
            f"a policy acts on an observation of Furnace-v0 or v1: a dict of {', '.join(Observation._fields)}"
        )
    obs = Observation(*(np.array(observation[key], dtype, order="C") for key, dtype in _DTYPES.items()))
    if not _has_right_shapes(obs, products):
        raise ValueError(f"this is not a single observation of the policy's scenario, which has {products} products")
    if not call(_tidy, obs):
        raise ValueError(f"an observation needs queues from 0 to {_LONGEST_QUEUE:,}, and times that are not NaN")
    return obs


def _has_right_shapes(obs: Observation, products: int) -> bool:
    """Whether this is a single observation of so many products, with any lookahead and any number of furnaces."""
    return (
        obs.queue.shape == (products,)
        and obs.forecast.shape[:-1] == (products,)
        and obs.forecast.size > 0
        and obs.oldest.shape == (products,)
        and obs.arrived.shape == (products,)
        and obs.furnace_free.ndim == 1
        and obs.furnace_free.size > 0
        and obs.serial_backlog.shape == (1,)
        and obs.action_mask.shape == (products + 1,)
    )


@kernel
def _tidy(obs: Observation) -> bool:
    """Bring an observation into the form that the simulator gives. Return False if it means nothing."""
    for times in (obs.furnace_free, obs.oldest, obs.serial_backlog):
        if not _clip_times(times, FAR):
            return False
    _sort(obs.furnace_free)

    obs.action_mask[WAIT] = obs.action_mask[WAIT] != 0
    for j in range(len(obs.queue)):
        if not 0 <= obs.queue[j] <= _LONGEST_QUEUE:
            return False
        if not _clip_times(obs.forecast[j], np.inf):
            return False
        _sort(obs.forecast[j])
        obs.action_mask[j + 1] = obs.action_mask[j + 1] != 0 and obs.queue[j] > 0
    return True


@helper
def _clip_times(times: np.ndarray, far: float) -> bool:
    """Turn negative times into 0, and huge ones into `far`. Return False if one is NaN."""
    for i in range(len(times)):
        if np.isnan(times[i]):
            return False
        times[i] = max(times[i], 0.0) if times[i] < FAR else far
    return True


@helper
def _sort(times: np.ndarray) -> None:
    """An insertion sort, which allocates nothing."""
    for i in range(len(times)):
        time = times[i]
        times[i] = np.inf
        insert_sorted(times[: i + 1], time)
