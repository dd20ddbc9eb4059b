"""`Furnace-v1`, changing an env's scenario, and driving the envs with baselines."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from helpers import episode, logged, product
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from furnace_gym import Driver, FurnaceVecEnv, InputError, compare, load_scenario, make_policy

LOG = logged([product(), product("B", 4)], [(3 * k + k * k % 5, "AB"[k % 3 % 2]) for k in range(200)])


@pytest.mark.parametrize(
    "scenario", [load_scenario("reentrant"), LOG, load_scenario("smt2020-fe-122", 0.2)], ids=["returns", "log", "light"]
)
@pytest.mark.parametrize("name", ["mcr", "planner:1", "pretrained"])
@pytest.mark.filterwarnings("ignore:the pretrained policy")
def test_v1_is_finite_and_every_policy_acts_on_it_as_on_v0(scenario, name):
    env = gym.make("Furnace-v1", scenario=scenario, horizon=8000)
    policy = make_policy(name, scenario)
    obs = env.reset(seed=0)[0]
    for _, action, reward, _ in episode(scenario, name, horizon=8000):
        assert obs in env.observation_space and all(np.isfinite(part).all() for part in obs.values())
        assert policy.act(obs) == action
        obs, same, *_ = env.step(action)
        assert same == reward


def test_v1_keeps_its_shape_and_trains_behind_vec_normalize():
    light = gym.make("Furnace-v1", scenario="smt2020-fe-120", traffic=0.1).observation_space
    heavy = gym.make("Furnace-v1", scenario="smt2020-fe-120", traffic=0.9).observation_space
    assert light == heavy
    assert all(isinstance(each, gym.spaces.Box) for each in light.values())
    env = VecNormalize(FurnaceVecEnv(4, "reentrant", flat=False, finite=True))
    model = PPO("MultiInputPolicy", env, n_steps=16, n_epochs=1, seed=0).learn(64)
    assert compare("reentrant", ["rhcr", model], lots=50, replications=2).policies["PPO"]["lots"] == 100


def first_step(env, **keys):
    """What a reset returns, and then what loading the first product does."""
    after_reset = env.reset(**keys)
    after_step = env.step(np.ones(env.action_space.shape, int))
    return after_reset, after_step


@pytest.mark.parametrize("make", [gym.make, lambda name, **keys: gym.make_vec(name, 2, **keys)])
def test_options_change_the_scenario_from_that_episode_on(make):
    env = make("FurnaceFlat-v0", error=1)
    fresh = make("FurnaceFlat-v0", traffic=0.9, error=1)
    env.reset(seed=0)
    fresh.reset(seed=0)
    assert data_equivalence(first_step(env, options={"traffic": 0.9}), first_step(fresh), exact=True)
    assert data_equivalence(first_step(env), first_step(fresh), exact=True)
    env.reset(options={"scenario": "mimac-b2"})
    assert env.scenario == load_scenario("mimac-b2")
    for options, message in (
        ({"trafic": 1}, "did you mean 'traffic'"),
        ({"traffic": 2}, "below 1"),
        ({"scenario": "single-product"}, "spaces"),
    ):
        with pytest.raises(InputError, match=message):
            env.reset(options=options)
    assert env.scenario == load_scenario("mimac-b2")


def test_an_assignment_is_applied_or_refused():
    env = gym.make("Furnace-v1")
    heavy = load_scenario("four-products", 0.9)
    env.scenario = heavy
    assert data_equivalence(first_step(env, seed=0), first_step(gym.make("Furnace-v1", scenario=heavy), seed=0))
    with pytest.raises(InputError, match="the copies share"):
        gym.make_vec("Furnace-v1", 2).set_attr("traffic", [0.2, 0.9])
    sb3 = FurnaceVecEnv(2)
    sb3.reset()
    sb3.set_attr("traffic", 0.9)
    _, _, done, infos = sb3.step(np.zeros(2, int))
    assert done.all() and infos[0]["TimeLimit.truncated"] and sb3.decision(1)[0] == heavy
    sb3.set_options({"traffic": 0.2})
    sb3.reset()
    assert sb3.decision(0)[0].traffic == 0.2


def curriculum(seed):
    return load_scenario("four-products", np.random.default_rng(seed).uniform(0.2, 0.8))


@pytest.mark.parametrize("name", ["Furnace-v1", "Furnace-v2", "FurnaceFlat-v0", "FurnaceFlat-v1"])
@pytest.mark.parametrize(
    "keys",
    [{"scenario": curriculum, "horizon": 900}, {"max_episode_steps": 7}, {"scenario": LOG, "random_start": True}],
)
def test_the_native_vector_env_matches_sync_vector_env(name, keys):
    native = gym.make_vec(name, 2, **keys)
    sync = gym.make_vec(name, 2, "sync", **keys)
    assert data_equivalence(native.reset(seed=[7, 8]), sync.reset(seed=[7, 8]), exact=True)
    driver = Driver("mcr", native)
    traffics = set()
    ended = 0
    for _ in range(100):
        actions = driver.act()
        result = native.step(actions)
        assert data_equivalence(result, sync.step(actions), exact=True)
        _, _, terminated, truncated, info = result
        assert not info["illegal_actions"].any()
        traffics |= {native.decision(i)[0].traffic for i in range(2)}
        ended += (terminated | truncated).sum()
    assert ended
    assert (len(traffics) > 8) == (keys.get("scenario") is curriculum)


def test_a_driver_plays_the_flat_and_the_sb3_env_as_its_policy_plays_the_plain_one():
    expected = [action for _, action, *_ in episode(load_scenario(), "mcr", horizon=6000)]
    single = gym.wrappers.RecordEpisodeStatistics(gym.make("FurnaceFlat-v0"))
    single.reset(seed=0)
    sb3 = FurnaceVecEnv(2, render_mode="rgb_array")
    sb3.seed(0)
    sb3.reset()
    single_driver = Driver("mcr", single)
    sb3_driver = Driver("mcr", sb3)
    for action in expected[:-1]:
        actions = sb3_driver.act()
        assert single_driver.act() == actions[0] == action
        *_, infos = sb3.step(actions)
        *_, info = single.step(action)
        assert data_equivalence(infos[0], info)
    assert sb3.render().shape == (640, 800, 3)


def test_arrivals_come_from_a_data_frame_or_arrays():
    area = {"products": [product(), product("B")]}
    times = pd.to_datetime(["2026-03-02 07:00", "2026-03-02 06:10"])
    for given in (
        pd.DataFrame({"Time": times, "Product": ["b", "A"]}),
        {"time": np.array([50.0, 0]), "product": ["B", "A"]},
    ):
        env = gym.make("Furnace-v1", scenario=area, arrivals=given)
        assert env.scenario.log.lots[["time", "product"]].tolist() == [(0, 0), (50, 1)]
    with pytest.raises(InputError, match="line 1: time: the cell is empty"):
        load_scenario(area, arrivals={"time": [0, np.nan], "product": ["A", "B"]})


@pytest.mark.parametrize("scenario", [load_scenario("smt2020-fe-122"), LOG], ids=["drawn", "log"])
def test_the_spec_of_an_env_made_from_a_scenario_survives_json(scenario):
    env = gym.make("Furnace-v1", scenario=scenario)
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(first_step(env, seed=0), first_step(remade, seed=0))
