"""The three ways in which an env shows a step: plain, finite and flat."""

from typing import cast

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.observation import Observation, forecast_padding, observation_space
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.features import feature_space, features_of
from furnace_gym.envs.reward import Amount, RelativeReward

EnvObservation = dict[str, np.ndarray] | np.ndarray  # a flat env gives the array


class Presenter:
    """Turns the simulator's observations and costs into those of an env, and knows the env's spaces.

    | env | arguments | observation | reward |
    | --- | --- | --- | --- |
    | `Furnace-v0` | neither | the simulator's arrays | minus the cost |
    | `Furnace-v1` | `finite` | the same, with a forecast of fixed width and no infinity | minus the cost |
    | `FurnaceFlat-v0` | `flat`, which overrules `finite` | the features | a `RelativeReward` |
    """

    def __init__(self, scenario: Scenario, flat: bool, finite: bool = False) -> None:
        self.scenario = scenario
        self.shop = build_shop(scenario)
        self.flat = flat
        self.finite = finite and not flat
        self.relative_reward = RelativeReward.of(scenario) if flat else None
        self.action_space: spaces.Discrete = spaces.Discrete(len(scenario.products) + 1)
        self.observation_space = space_of(scenario, flat, finite)
        self._forecast_width = scenario.widest_lookahead
        self._never = forecast_padding(self.shop.products)

    def show(self, batch: Observation) -> EnvObservation:
        """A batch of observations in new arrays, so that a caller may keep them."""
        if self.flat:
            return features_of(self.shop, batch)
        return self.plain(batch._asdict())

    def plain(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """New arrays for one observation or a batch, if the env is not flat."""
        shown = {key: array.copy() for key, array in arrays.items()}
        if self.finite:
            shown["forecast"] = self._finite_forecast(arrays["forecast"])
        return shown

    def _finite_forecast(self, forecast: np.ndarray) -> np.ndarray:
        """The forecast at its fixed width. The time that stands for never pads it, and cuts off later times."""
        known = forecast[..., : self._forecast_width]
        padded = np.empty((*known.shape[:-1], self._forecast_width))
        padded.fill(self._never)
        np.minimum(known, self._never, out=padded[..., : known.shape[-1]])
        return padded

    def reward(self, cost: Amount, elapsed: Amount) -> Amount:
        """The reward of steps with these costs and durations."""
        if self.relative_reward is None:
            return -cost
        return self.relative_reward(cost, elapsed)


def space_of(scenario: Scenario, flat: bool, finite: bool) -> spaces.Space[EnvObservation]:
    """An env's observation space. `Presenter` says which env the two flags choose."""
    if flat:
        return feature_space(len(scenario.products))
    space = _finite_space(scenario) if finite else observation_space(scenario)
    return cast(spaces.Space[EnvObservation], space)


def _finite_space(scenario: Scenario) -> spaces.Dict:
    products = len(scenario.products)
    space = observation_space(scenario)
    space["forecast"] = spaces.Box(0, np.inf, (products, scenario.widest_lookahead), np.float64)
    space["arrived"] = spaces.Box(0, 1, (products,), np.int8)
    space["action_mask"] = spaces.Box(0, 1, (products + 1,), np.int8)
    return space
