"""The flat features against the first release's, and against a case worked by hand."""

import numpy as np
import pytest
from helpers import FORMAT_1, observation, product

from furnace_gym import Scenario
from furnace_gym.envs.engine.observation import Observation, from_mapping
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.features import AREA_FEATURES, PRODUCT_FEATURES, ProductColumn, features_of

AREA = Scenario(
    products=[
        product("A", 10, 4, 2, min_batch=3, holding_cost=1.7, next="B", travel_time=9),
        product("B", 47, 7, 1, serial_time=0.4),
        product("C", 6, 1, 1, holding_cost=0.3, max_wait=12, violation_cost=50),
    ],
    furnaces=3,
    traffic=0.6,
    forecast={"error": 0.4},
)


def test_the_features_are_those_of_the_first_release_to_the_last_bit():
    stored = np.load(FORMAT_1 / "features.npz")
    for seen in (3, 9):  # fewer and more predictions than the features ask for
        batch = Observation(*(stored[key] for key in Observation._fields))
        batch = batch._replace(forecast=batch.forecast[..., :seen].copy())
        assert (features_of(build_shop(AREA), batch) == stored[f"features{seen}"]).all()


def test_features_worked_by_hand():
    scenario = Scenario(products=[product("A", 10, 4)])
    obs = from_mapping(observation(scenario, [1], [[1, 5, 20]]), 1)
    batch = Observation(*(array[np.newaxis] for array in obs))
    row = features_of(build_shop(scenario), batch)[0, AREA_FEATURES:]
    assert len(row) == PRODUCT_FEATURES
    assert row[ProductColumn.CAN_LOAD] == 1
    assert row[ProductColumn.BATCH_FILL] == 0.25
    assert row[ProductColumn.BATCH_IS_FULL] == 0
    next_arrivals = row[ProductColumn.NEXT_ARRIVALS :]
    assert next_arrivals[:4] == pytest.approx([20 / 21, 20 / 25, 20 / 40, 0])
    predicted_queue = row[ProductColumn.PREDICTED_QUEUE :]
    assert predicted_queue[:4] == pytest.approx([1.5 / 5.5, 2 / 6, 2.5 / 6.5, 3 / 7])  # a period is 2 minutes
