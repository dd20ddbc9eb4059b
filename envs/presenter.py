"""The ways in which an env shows a step: plain, finite, as a floor, and flat."""

import math
from typing import cast

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.area.description import MAX_CAPACITY
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.observation import FloorObservation, queue_depth
from furnace_gym.envs.engine.observation import Observation, forecast_padding, observation_space
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.feature_versions import VERSION_1, VERSION_2, FeatureSet
from furnace_gym.envs.padding import padded, products_shown
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reward import Amount, RelativeReward

EnvObservation = dict[str, np.ndarray] | np.ndarray  # a flat env gives the array


class Presenter:
    """Turns the simulator's observations and costs into those of an env, and knows the env's spaces.

    | env | arguments | observation | reward |
    | --- | --- | --- | --- |
    | `Furnace-v0` | none | the arrays of an `Observation` | minus the cost |
    | `Furnace-v1` | `finite` | the same, with a forecast of fixed width and no infinity | minus the cost |
    | `Furnace-v2` | `as_floor`, which implies `finite` | likewise, those of a `FloorObservation` | minus the cost |
    | `FurnaceFlat-v0` | `flat`, which overrules `finite` | version 1 of the features | a `RelativeReward` |
    | `FurnaceFlat-v1` | `flat` and `as_floor` | version 2 of the features | a `RelativeReward` |

    A scenario that the env cannot describe is refused.
    """

    def __init__(
        self,
        scenario: Scenario,
        flat: bool,
        finite: bool = False,
        as_floor: bool = False,
        max_products: int | None = None,
    ) -> None:
        if max_products is not None and not flat:
            raise InputError("max_products is for the flat envs")
        if not as_floor:
            remedy = "use Furnace-v2 or FurnaceFlat-v1" if flat else "use Furnace-v2"
            require_visible(scenario, env_id(flat, finite), flat, remedy)
        self.scenario = scenario
        self.shop = build_shop(scenario)
        self.flat = flat
        self.finite = (finite or as_floor) and not flat
        self.as_floor = as_floor and not flat  # whether it needs a `FloorObservation` even of a plain area
        self.features = _flat_features(as_floor)
        self.relative_reward = RelativeReward.of(scenario) if flat else None
        products = products_shown(scenario, max_products)
        self.actions = products + 1
        self.action_space: spaces.Discrete = spaces.Discrete(self.actions)
        self.observation_space = self.features.space(products) if flat else space_of(scenario, flat, finite, as_floor)
        self._flat_length = self.features.length(products)
        self._keys = FloorObservation._fields if self.as_floor else Observation._fields
        self._forecast_width = scenario.widest_lookahead
        self._never = forecast_padding(self.shop.products)

    def show(self, batch: Observation) -> EnvObservation:
        """A batch of observations in new arrays, so that a caller may keep them."""
        if self.flat:
            return padded(self.features.of(self.shop, batch), self._flat_length)
        return self.plain(batch._asdict())

    def plain(self, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """New arrays for one observation or a batch, if the env is not flat. Keys that it lacks are left out."""
        shown = {key: arrays[key].copy() for key in self._keys}
        if self.finite:
            shown["forecast"] = self._finite_forecast(arrays["forecast"])
        if self.as_floor:
            is_predicted = shown["forecast"] < self._never
            shown["forecast_weight"] = _of_predicted_lots(arrays["forecast_weight"], is_predicted, padding=0.0)
            shown["forecast_due"] = _of_predicted_lots(arrays["forecast_due"], is_predicted, padding=np.inf)
            self._make_finite(shown["forecast_due"])
            self._make_finite(shown["queue_due"])
        return shown

    def _finite_forecast(self, forecast: np.ndarray) -> np.ndarray:
        """The forecast at its fixed width. The time that stands for never pads it, and cuts off later times."""
        known = forecast[..., : self._forecast_width]
        wide = np.empty((*known.shape[:-1], self._forecast_width))
        wide.fill(self._never)
        np.minimum(known, self._never, out=wide[..., : known.shape[-1]])
        return wide

    def _make_finite(self, due_times: np.ndarray) -> None:
        """Put the time that stands for never in place of infinity. Later due times are not cut off."""
        # Round figures can make a lot due at that very time, and it must not be read as having no due date.
        due_times[due_times == self._never] = math.nextafter(self._never, 0)
        due_times[due_times == np.inf] = self._never

    def reward(self, cost: Amount, elapsed: Amount) -> Amount:
        """The reward of steps with these costs and durations."""
        if self.relative_reward is None:
            return -cost
        return self.relative_reward(cost, elapsed)


def of_copy(batch: EnvObservation, i: int) -> EnvObservation:
    """One copy's part of a batch of observations."""
    if isinstance(batch, dict):
        return {key: array[i] for key, array in batch.items()}
    return batch[i]


def _of_predicted_lots(values: np.ndarray, is_predicted: np.ndarray, padding: float) -> np.ndarray:
    """A new array in the shape of the finite forecast, with `padding` where that shows no lot."""
    width = min(values.shape[-1], is_predicted.shape[-1])
    wide = np.full(is_predicted.shape, padding)
    np.copyto(wide[..., :width], values[..., :width], where=is_predicted[..., :width])
    return wide


def _flat_features(as_floor: bool) -> FeatureSet:
    return VERSION_2 if as_floor else VERSION_1


def env_id(flat: bool, finite: bool) -> str:
    """The id of the env that the two flags choose."""
    if flat:
        return "FurnaceFlat-v0"
    return "Furnace-v1" if finite else "Furnace-v0"


def require_visible(scenario: Scenario, who: str, flat: bool, remedy: str) -> None:
    """Refuse a scenario that `who` cannot see in the keys of `Furnace-v1` or, if `flat`, in `FurnaceFlat-v0`."""
    unseen = scenario.hidden_facts
    if flat and not scenario.column("holding_cost").all():
        unseen.append("a holding_cost of 0, for which the flat features are undefined")
    if unseen:
        raise InputError(f"{who} cannot take {scenario.name!r}, which has {'; '.join(unseen)}: {remedy}")


def space_of(scenario: Scenario, flat: bool, finite: bool, as_floor: bool = False) -> spaces.Space[EnvObservation]:
    """An env's observation space. `Presenter` says which env the flags choose."""
    if flat:
        return _flat_features(as_floor).space(len(scenario.products))
    if as_floor:
        space = _floor_space(scenario)
    elif finite:
        space = _finite_space(scenario)
    else:
        space = observation_space(scenario)
    return cast(spaces.Space[EnvObservation], space)


def _finite_space(scenario: Scenario) -> spaces.Dict:
    products = len(scenario.products)
    space = observation_space(scenario)
    space["forecast"] = spaces.Box(0, np.inf, (products, scenario.widest_lookahead), np.float64)
    space["arrived"] = spaces.Box(0, 1, (products,), np.int8)
    space["action_mask"] = spaces.Box(0, 1, (products + 1,), np.int8)
    return space


def _floor_space(scenario: Scenario) -> spaces.Dict:
    """No bound depends on the floor's keys, so that one env can go from a plain area to a floor."""
    products = len(scenario.products)
    furnaces = scenario.furnaces
    queued_lots = (products, queue_depth(scenario))
    predicted_lots = (products, scenario.widest_lookahead)
    last_tube = max(furnaces - 1, 1)  # wrappers that rescale a Box divide by its range
    space = _finite_space(scenario)
    space["offered"] = spaces.Box(0, last_tube, (1,), np.int64)
    space["capacity"] = spaces.Box(0, MAX_CAPACITY, (products,), np.int64)
    space["setup"] = spaces.Box(0, np.inf, (products,), np.float64)
    space["timed_out"] = spaces.Box(0, 1, (products,), np.int8)
    space["draining"] = spaces.Box(0, 1, (1,), np.int8)
    space["total_weight"] = spaces.Box(0, np.inf, (products,), np.float64)
    space["queue_weight"] = spaces.Box(0, np.inf, queued_lots, np.float64)
    space["queue_due"] = spaces.Box(-np.inf, np.inf, queued_lots, np.float64)
    space["queue_age"] = spaces.Box(0, np.inf, queued_lots, np.float64)
    space["forecast_weight"] = spaces.Box(0, np.inf, predicted_lots, np.float64)
    space["forecast_due"] = spaces.Box(-np.inf, np.inf, predicted_lots, np.float64)
    space["tube_free"] = spaces.Box(0, np.inf, (furnaces,), np.float64)
    space["tube_family"] = spaces.Box(NONE, products - 1, (furnaces,), np.int64)  # each product may be a family
    return space
