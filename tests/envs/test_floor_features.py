"""Version 2 of the features, against version 1 and a case worked by hand; and `FurnaceFlat-v1` on real floors."""

import math

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import areas, product
from hypothesis import given, settings

from furnace_gym import FurnaceVecEnv, Scenario, load_scenario
from furnace_gym.envs.engine.shop import build_floor_shop
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.feature_versions import VERSION_1, VERSION_2
from furnace_gym.envs.features import ProductColumn
from furnace_gym.envs.floor_columns import FloorAreaColumn, FloorProductColumn

FLOOR = load_scenario("real-floor")


def blocks(features, version):
    """The area's columns, and a row for each product."""
    return features[: version.area_columns], features[version.area_columns :].reshape(-1, version.product_columns)


def random_play(env, steps):
    """The result of each step, under actions that may be illegal."""
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@settings(max_examples=15)
@given(areas())
def test_in_a_plain_area_each_block_begins_with_version_1_in_either_form(keys):
    scenario = Scenario(**keys)
    simulator = Simulator(scenario, as_floor=True)
    simulator.reset([0])
    floor_shop = build_floor_shop(scenario)
    generator = np.random.default_rng(0)
    for _ in range(40):
        simulator.step(generator.integers(len(scenario.products) + 1, size=1))
        (old,) = VERSION_1.of(simulator.shop, simulator.observations)
        (new,) = VERSION_2.of(simulator.shop, simulator.observations)
        for old_block, new_block in zip(blocks(old, VERSION_1), blocks(new, VERSION_2), strict=True):
            assert new_block[..., : old_block.shape[-1]] == pytest.approx(old_block, abs=1e-7)
        assert (VERSION_2.of(floor_shop, simulator.observations) == new).all()


def test_features_worked_by_hand():
    # Every batch takes 20, so a tick is 10. Lots weigh 2 on average, and a late one of that weight costs 2 x (1 + 1).
    keys = {"process_time": 20, "capacity": 4, "tardiness_cost": 1, "due_after": 40, "setup_time": 5}
    scenario = Scenario(
        products=[
            product("A", family="oxide", batch_cost=80, timeout=26, **keys),
            product("B", family="oxide", **keys),
            product("C", **keys),
        ],
        furnace_types=[{"name": "small", "products": ["A", "B"], "capacity": 2}, {"name": "big", "count": 3}],
        lot_classes=[{"name": "hot", "share": 0.25, "weight": 5}],
    )
    simulator = Simulator(scenario)
    obs = simulator.observations
    obs.action_mask[0] = [1, 1, 1, 0]
    obs.capacity[0] = [2, 2, 0]
    obs.setup[0] = [5, 5, 0]
    obs.tube_family[0] = [1, 1, 0, 0]  # C, C, oxide and oxide
    obs.tube_free[0] = obs.furnace_free[0] = [0, 0, 20, 60]
    obs.queue[0] = [3, 1, 0]
    obs.oldest[0] = [6, 1, 0]
    obs.total_weight[0] = [7, 1, 0]
    obs.queue_weight[0, :2, :3] = [[5, 1, 1], [1, 0, 0]]
    obs.queue_due[0, 0, :3] = [40, 22, 50]
    obs.forecast[:] = np.inf
    obs.forecast[0, 1, :2] = [5, 30]
    obs.forecast_weight[0, 1, :2] = [1, 5]
    area, (a, b, c) = blocks(VERSION_2.of(simulator.shop, obs)[0], VERSION_2)

    assert area[VERSION_1.area_columns :] == pytest.approx(
        [0, 0, 1 / 2, 2 / 3, 2 * 0.001 * 20 / (2 * 4), 1 / 2, 1 / 2, 2 / 5, 8 / 24]
    )
    assert area[FloorAreaColumn.TUBE_FLEXIBILITY] == pytest.approx(2 / 3)
    urgent = 5 * math.exp(-20 / 20) + math.exp(-2 / 20)
    cost_rate = 6 + urgent
    expected_a = {
        ProductColumn.BATCH_IS_FULL: 1,
        ProductColumn.LEFT_BEHIND: 1 / 3,
        ProductColumn.PROCESS_TIME: 25 / 45,
        ProductColumn.LOAD_RATE: cost_rate / 25 / (cost_rate / 25 + 16 / 20),
        FloorProductColumn.TUBE_SIZE: 1 / 2,
        FloorProductColumn.SETUP: 1 / 2,
        FloorProductColumn.NO_SETUP: 0,
        FloorProductColumn.FAMILY_QUEUED: 1 / 5,
        FloorProductColumn.FAMILY_COMING: 1 / 5,
        FloorProductColumn.FEW_TUBES: 1 / 4,
        FloorProductColumn.OTHER_TUBE_START: 20 / 25,
        FloorProductColumn.OTHER_TUBE_SETUP: 1 / 2,
        FloorProductColumn.OTHER_TUBE_SIZE: 1,
        FloorProductColumn.THIRD_TUBE_START: 20 / 40,
        FloorProductColumn.SET_UP_TUBES: 2 / 3,
        FloorProductColumn.SET_UP_TUBE_FREE: 20 / 40,
        FloorProductColumn.LARGER_TUBE_START: 20 / 25,
        FloorProductColumn.LATER_OFFER_START: 20 / 25,
        FloorProductColumn.BATCH_WEIGHT: 6 / 14,
        FloorProductColumn.HEAVIEST_LOT: 5 / 9,
        FloorProductColumn.WEIGHT_LEFT_BEHIND: 1 / 9,
        FloorProductColumn.BATCH_COST_RATE: cost_rate / (cost_rate + 16),
        FloorProductColumn.TARDINESS_COST: 2 / 6,
        FloorProductColumn.LEAST_SLACK: 20 / 22,
        FloorProductColumn.LATE_WEIGHT: 1 / 5,
        FloorProductColumn.URGENT_WEIGHT: urgent / (urgent + 4),
        FloorProductColumn.TIMEOUT: 20 / 40,
        FloorProductColumn.TIMED_OUT: 0,
        FloorProductColumn.BATCH_COST: 1 / 2,
        FloorProductColumn.UNUSED_BATCH_COST: 1 / 3,
    }
    expected_b = {
        FloorProductColumn.NEXT_COST_RATES: 1 / 5,
        FloorProductColumn.NEXT_COST_RATES + 1: 5 / 9,
        FloorProductColumn.HEAVY_ARRIVAL: 20 / 50,
        FloorProductColumn.HEAVY_ARRIVAL_WEIGHT: 5 / 9,
        FloorProductColumn.COMING_COST_RATE: 0,
        FloorProductColumn.COMING_COST_RATE + 1: 0.5 / 8.5,
        FloorProductColumn.COMING_COST_RATE + 3: 2.125 / 10.125,
        FloorProductColumn.DELAYED_LOAD_RATE: (2 / 30) / (2 / 30 + 16 / 20),
    }
    expected_c = {
        FloorProductColumn.TUBE_SIZE: 0,
        FloorProductColumn.NO_SETUP: 0,
        FloorProductColumn.FEW_TUBES: 1 / 3,
        FloorProductColumn.OTHER_TUBE_START: 1,
        FloorProductColumn.THIRD_TUBE_START: 20 / 45,
    }
    for row, expected in ((a, expected_a), (b, expected_b), (c, expected_c)):
        assert {column: row[column] for column in expected} == pytest.approx(expected)


@pytest.mark.parametrize("revised", [False, True])
def test_the_features_say_whether_forecasts_are_revised(revised):
    scenario = load_scenario().replace(forecast={"error": 0.5, "revised": revised})
    features, _ = gym.make("FurnaceFlat-v1", scenario=scenario).reset(seed=0)
    assert features[FloorAreaColumn.FORECASTS_REVISED] == revised


def floor_with(**keys):
    return FLOOR.replace(products=[each.replace(**keys) for each in FLOOR.products])


@pytest.mark.parametrize(
    "scenario",
    [
        FLOOR,
        floor_with(holding_cost=0),
        floor_with(holding_cost=0, tardiness_cost=0),
        floor_with(holding_cost=0, tardiness_cost=0, batch_cost=0),
        floor_with(due_after=-100, timeout=0),
        FLOOR.replace(lot_classes=[{"name": "dummy", "share": 1, "weight": 0}]),
    ],
    ids=["floor", "tardiness", "batches", "no cost", "late", "no weight"],
)
def test_the_flat_env_is_the_process_of_v2_and_stays_in_its_box(scenario):
    flat = gym.make("FurnaceFlat-v1", scenario=scenario)
    plain = gym.make("Furnace-v2", scenario=scenario)
    for flat_step, plain_step in zip(random_play(flat, 150), random_play(plain, 150), strict=True):
        features, reward, *rest = flat_step
        assert features in flat.observation_space
        assert np.isfinite(reward)
        assert data_equivalence(rest, list(plain_step[2:]), exact=True)


def test_the_features_and_the_reward_are_free_of_units():
    def scaled(time, cost):
        times = {"process_time": 10 * time, "setup_time": 3 * time, "timeout": 20 * time, "due_after": 25 * time}
        costs = {"holding_cost": cost / time, "tardiness_cost": 2 * cost / time, "batch_cost": 7 * cost}
        products = [product(name, rate=0.05 / time, **times, **costs) for name in "AB"]
        scenario = Scenario(products=products, furnaces=2, lot_classes=FLOOR.lot_classes)
        steps = random_play(gym.make("FurnaceFlat-v1", scenario=scenario), 60)
        return np.array([[*features, reward] for features, reward, *_ in steps])

    assert scaled(time=64, cost=1 / 8) == pytest.approx(scaled(time=1, cost=1), abs=1e-5)


@pytest.mark.parametrize("name", ["setups", "real-floor"])
def test_the_reward_compares_with_about_a_good_rules_cost(name):
    # The tuned look-ahead rules cost between 300 and 420 a lot on both.
    env = gym.make("FurnaceFlat-v1", scenario=name).unwrapped
    assert 250 < env.simulator.relative_reward.cost_rate / env.scenario.rates.sum() < 600


def test_the_single_vector_and_sb3_forms_agree_on_a_floor():
    check_env(gym.make("FurnaceFlat-v1", scenario=FLOOR).unwrapped)
    native = gym.make_vec("FurnaceFlat-v1", 2, scenario=FLOOR, horizon=600)
    sync = gym.make_vec("FurnaceFlat-v1", 2, "sync", scenario=FLOOR, horizon=600)
    assert data_equivalence(native.reset(seed=[7, 8]), sync.reset(seed=[7, 8]), exact=True)
    for k in range(60):
        assert data_equivalence(native.step([k % 7, 0]), sync.step([k % 7, 0]), exact=True)
    for_sb3 = FurnaceVecEnv(2, FLOOR, as_floor=True)
    for_sb3.seed(3)
    assert (for_sb3.reset() == native.reset(seed=3)[0]).all()
