"""Reading a user's dict as the observation that a scenario's policies take. Compiled code checks nothing itself."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.observation import FloorObservation, blank_floor_observations, queue_depth
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import (
    FAR,
    Observation,
    as_batch,
    forecast_padding,
    from_either,
    from_mapping,
    rows_of,
)
from furnace_gym.envs.engine.shop import FloorShop, Shop
from furnace_gym.envs.engine.state import NONE

_ADDED_KEYS = FloorObservation._fields[len(Observation._fields) :]
_ROUNDING = 1e-9  # a lot's age is a difference of times, and may fall just short of a timeout that has come


class ObservationReader:
    """Takes the observation of any env that accepts the scenario."""

    def __init__(self, scenario: Scenario, shop: Shop) -> None:
        self.shop = shop
        self.lookahead = scenario.lookahead
        self.depth = queue_depth(scenario)
        self.hidden_facts = scenario.hidden_facts

    def __call__(self, observation: Mapping[str, ArrayLike]) -> Observation:
        shop = self.shop
        if not isinstance(shop, FloorShop):
            return from_either(observation, shop.products, self.lookahead)
        plain = from_mapping(observation, len(shop.products))
        if len(plain.furnace_free) != len(shop.tube_kinds):
            raise ValueError(f"this is no observation of the policy's floor, which has {len(shop.tube_kinds)} furnaces")
        blank = blank_floor_observations(as_batch(plain), self.depth)
        obs = rows_of(blank, 0)
        if observation.keys() >= set(_ADDED_KEYS):
            _copy_added_keys(observation, obs)
            _tidy(obs, shop)
        elif self.hidden_facts:
            raise ValueError(f"the policy's scenario has {'; '.join(self.hidden_facts)}, which only Furnace-v2 shows")
        else:
            _derive_added_keys(obs, shop)
        return _without_padding(obs, forecast_padding(shop.products), self.lookahead)


def _copy_added_keys(observation: Mapping[str, ArrayLike], obs: FloorObservation) -> None:
    for key in _ADDED_KEYS:
        given = np.asarray(observation[key])
        wanted = getattr(obs, key)
        if given.shape != wanted.shape or np.isnan(given).any():
            raise ValueError(f"an observation's {key} must be numbers of shape {wanted.shape}, and not NaN")
        wanted[...] = given
    order = np.argsort(observation["forecast"], axis=1, kind="stable")  # as the forecast itself has been sorted
    obs.forecast_weight[:] = np.take_along_axis(obs.forecast_weight, order, axis=1)
    obs.forecast_due[:] = np.take_along_axis(obs.forecast_due, order, axis=1)


def _tidy(obs: FloorObservation, shop: FloorShop) -> None:
    """Refuse indices that compiled code would follow out of bounds, and bring amounts into their ranges."""
    families = len(shop.setups) - 1
    if not 0 <= obs.offered[0] < len(shop.tube_kinds):
        raise ValueError(f"an observation's offered must be a tube from 0 to {len(shop.tube_kinds) - 1}")
    if obs.tube_family.min() < NONE or obs.tube_family.max() >= families:
        raise ValueError(f"an observation's tube_family must hold families from -1 to {families - 1}")
    np.clip(obs.capacity, 0, shop.products["capacity"], out=obs.capacity)
    obs.action_mask[1:] &= obs.capacity > 0
    for amounts in (obs.setup, obs.total_weight, obs.queue_weight, obs.queue_age, obs.forecast_weight, obs.tube_free):
        np.clip(amounts, 0, FAR, out=amounts)
    for times in (obs.queue_due, obs.forecast_due):
        np.maximum(times, -FAR, out=times)


def _derive_added_keys(obs: FloorObservation, shop: FloorShop) -> None:
    """For a floor whose tubes and lots are all alike. Only the oldest lot's age is known; the others are spread."""
    places = np.arange(obs.queue_weight.shape[1])
    queued = obs.queue[:, np.newaxis]
    obs.capacity[:] = shop.products["capacity"]
    obs.timed_out[:] = (obs.queue > 0) & (obs.oldest >= shop.products["timeout"] * (1 - _ROUNDING))
    obs.draining[0] = not obs.action_mask[WAIT]
    obs.total_weight[:] = obs.queue
    obs.queue_weight[:] = places < queued
    obs.queue_age[:] = obs.oldest[:, np.newaxis] * np.maximum(1 - places / np.maximum(queued, 1), 0)
    obs.forecast_weight[:] = 1
    obs.tube_free[:] = obs.furnace_free


def _without_padding(obs: FloorObservation, padding: float, lookahead: int) -> FloorObservation:
    """Undo the finite envs' padding, and their extra columns."""
    for times in (obs.forecast, obs.queue_due, obs.forecast_due):
        times[times == padding] = np.inf
    has_no_lot = obs.forecast == np.inf
    obs.forecast_weight[has_no_lot] = 0
    obs.forecast_due[has_no_lot] = np.inf
    if obs.forecast.shape[1] <= lookahead or obs.forecast[:, lookahead].min() < np.inf:
        return obs
    return obs._replace(  # type: ignore[call-arg]
        forecast=obs.forecast[:, :lookahead].copy(),
        forecast_weight=obs.forecast_weight[:, :lookahead].copy(),
        forecast_due=obs.forecast_due[:, :lookahead].copy(),
    )
