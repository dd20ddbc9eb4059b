"""The flat features against the first release's, and the vector arithmetic under them against NumPy."""

import numpy as np
from helpers import FORMAT_1, product
from hypothesis import given
from hypothesis import strategies as st

from furnace_gym import Scenario, kernel
from furnace_gym.envs.engine.lanes import lane, lanes, store
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.features import features_of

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


@kernel
def _with_lanes(values, number, out):
    row = lanes(np.float32, values)
    store(out, 1, min(max(number - row, -2), row * row) / (3 + row * row))
    return lane(row, 9)


@given(st.lists(st.floats(-64, 64, width=32), min_size=13, max_size=13))
def test_lanes_give_what_numpy_does_and_write_nothing_else(numbers):
    number, *row = np.array(numbers, np.float32)
    row, out = np.array(row), np.full(14, 7, np.float32)
    assert _with_lanes(tuple(row), number, out) == row[9]
    assert out.tolist() == [7, *np.minimum(np.maximum(number - row, -2), row * row) / (3 + row * row), 7]
