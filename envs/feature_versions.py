"""The versions of the flat features, for code that works with either."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.features import AREA_FEATURES, PRODUCT_FEATURES, AreaColumn, ProductColumn, features_of
from furnace_gym.envs.floor_columns import (
    FLOOR_AREA_FEATURES,
    FLOOR_PRODUCT_FEATURES,
    FloorAreaColumn,
    FloorProductColumn,
)
from furnace_gym.envs.floor_features import floor_features_of
from furnace_gym.envs.reading.errors import whole_number


class FeatureSet(NamedTuple):
    """One version of the features: a block of columns for the area, and then one for each product."""

    version: int
    area_columns: int
    product_columns: int
    of: Callable[[Shop, Observation], np.ndarray]  # the features of a batch of observations

    def length(self, products: int) -> int:
        """The length of the flat observation."""
        return self.area_columns + products * self.product_columns

    def space(self, products: int) -> spaces.Box:
        """The space of the flat observation."""
        return spaces.Box(0.0, 1.0, (self.length(products),), np.float32)


VERSION_1 = FeatureSet(1, AREA_FEATURES, PRODUCT_FEATURES, features_of)  # of FurnaceFlat-v0
VERSION_2 = FeatureSet(2, FLOOR_AREA_FEATURES, FLOOR_PRODUCT_FEATURES, floor_features_of)  # of FurnaceFlat-v1
FEATURE_SETS = {each.version: each for each in (VERSION_1, VERSION_2)}


def feature_names(version: int = 1) -> list[str]:
    """Name the columns of a flat observation, for one product.

    Args:
        version: 1 for `FurnaceFlat-v0`, or 2 for `FurnaceFlat-v1`.

    Returns:
        The names of the area's columns, such as "area.traffic", and then those of a product, such as
        "product.batch_fill". Each further product repeats the latter. A feature of several columns numbers them.
    """
    features = FEATURE_SETS[whole_number("version", version, 1, max(FEATURE_SETS))]
    area = _column_names("area", [*AreaColumn, *FloorAreaColumn], features.area_columns)
    return area + _column_names("product", [*ProductColumn, *FloorProductColumn], features.product_columns)


def _column_names(block: str, features: list[IntEnum], columns: int) -> list[str]:
    """The names of so many columns. Each feature is given by its first column, and runs up to the next."""
    shown = [feature for feature in features if feature < columns]
    names = []
    for feature, end in zip(shown, [*shown[1:], columns], strict=True):
        name = f"{block}.{feature.name.lower()}"
        width = end - feature
        names += [name] if width == 1 else [f"{name}_{k + 1}" for k in range(width)]
    return names


def features_for(scenario: Scenario) -> FeatureSet:
    """The earliest version that shows all of a scenario."""
    return VERSION_2 if scenario.is_floor else VERSION_1
