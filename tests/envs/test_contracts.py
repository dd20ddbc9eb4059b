"""What the libraries expect of every env id, and of every kind of vector env."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from furnace_gym import (
    CompiledPolicy,
    Driver,
    FlatPolicy,
    FurnaceVecEnv,
    InputError,
    compare,
    feature_names,
    load_fab,
    load_scenario,
    suite_tasks,
)
from furnace_gym.envs.reward import never_wait

IDS = [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("furnace_gym")]
VECTOR_ENVS = {
    "native": lambda **keys: gym.make_vec("FurnaceFlat-v0", 2, **keys),
    "same step": lambda **keys: gym.make_vec("FurnaceFlat-v0", 2, autoreset_mode="SameStep", **keys),
    "sync": lambda **keys: gym.make_vec("FurnaceFlat-v0", 2, "sync", **keys),
    "sb3 native": lambda **keys: FurnaceVecEnv(2, **keys),
    "async": lambda **keys: gym.make_vec("FurnaceFlat-v0", 2, "async", **keys),
    "sb3 subprocesses": lambda **keys: make_vec_env(
        "FurnaceFlat-v0", 2, env_kwargs=keys, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": "fork"}
    ),
    "sb3 dummy": lambda **keys: make_vec_env("FurnaceFlat-v0", 2, env_kwargs=keys),
}


@pytest.mark.parametrize("name", IDS)
def test_every_env_renders_and_runs_under_sb3_and_a_driver(name):
    envs = make_vec_env(name, 2, seed=0)
    envs.reset()
    driver = Driver("mbs:1", envs)
    for _ in range(5):
        *_, infos = envs.step(driver.act())
    assert [info["illegal_actions"] for info in infos] == [0, 0]
    assert envs.get_images()[0].shape == (320, 800, 3)
    text = gym.make(name, render_mode="ansi")
    text.reset(seed=0)
    assert "queued" in text.render()


@pytest.mark.parametrize("name", IDS)
def test_every_id_has_a_vector_env_with_masks_and_a_spec_that_survives_json(name):
    envs = gym.make_vec(name, 2, autoreset_mode="SameStep", max_episode_steps=3)
    _, info = envs.reset(seed=0)
    driver = Driver("mbs:1", envs)
    for _ in range(3):
        assert np.array_equal(envs.action_masks(), info["action_mask"])
        *_, truncated, info = envs.step(driver.act())
    assert truncated.all() and not info["final_info"]["illegal_actions"].any()
    remade = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert data_equivalence(remade.reset(seed=1), envs.reset(seed=1), exact=True)


def test_the_copies_of_a_fab_do_not_share_the_policy_of_the_other_groups():
    class Counting:
        decisions = 0

        def act(self, obs):
            self.decisions += 1
            return 1 + int(obs["action_mask"][1:].argmax())

    others = Counting()
    envs = gym.make_vec("Fab-v0", 2, others=others)
    envs.reset(seed=0)
    for _ in range(50):
        envs.step([0, 0])
    assert others.decisions == 0


def test_a_fabs_vector_env_still_takes_wrappers_and_vector_kwargs():
    counting = gym.wrappers.RecordEpisodeStatistics
    assert isinstance(gym.make_vec("Fab-v0", 2, wrappers=[counting]).envs[0], counting)
    assert isinstance(gym.make_vec(counting(gym.make("Fab-v0")).spec, 2).envs[0], counting)
    assert not gym.make_vec("Fab-v0", 2, vector_kwargs={"copy": False}).copy
    assert hasattr(gym.make_vec("Fab-v0", 2), "action_masks")  # those calls left the registry as it was


@pytest.mark.parametrize("fab", [Path(load_fab.__code__.co_filename).with_name("small-fab"), load_fab(min_batch=1)])
def test_a_fab_envs_spec_survives_json(fab):
    env = gym.make("Fab-v1", fab=fab)
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert data_equivalence(env.reset(seed=0), remade.reset(seed=0), exact=True)
    assert remade.scenario == env.scenario


@pytest.mark.parametrize("kind", VECTOR_ENVS)
def test_one_way_changes_the_traffic_in_every_kind_of_vector_env(kind):
    envs = VECTOR_ENVS[kind](horizon=600)
    call = envs.env_method if kind.startswith("sb3") else envs.call
    envs.reset()
    call("set_wrapper_attr", "traffic", value=0.9)
    driver = Driver("mbs:1", envs)
    for _ in range(60):
        envs.step(driver.act())
    assert [scenario for scenario, _, _ in call("decision")] == [load_scenario(traffic=0.9)] * 2
    assert list(envs.get_attr("traffic")) == [0.9, 0.9]
    envs.close()


@pytest.mark.parametrize("mode", [AutoresetMode.SAME_STEP, AutoresetMode.DISABLED])
def test_the_native_vector_env_resets_as_gymnasiums_does(mode):
    keys = {"horizon": 700, "max_episode_steps": 9}
    native = gym.make_vec("FurnaceFlat-v0", 3, autoreset_mode=mode, **keys)
    sync = gym.make_vec("FurnaceFlat-v0", 3, "sync", {"autoreset_mode": mode}, **keys)
    assert native.metadata["autoreset_mode"] == mode
    for envs in (native, sync):
        envs.reset(seed=[1, 2, 3])
    episodes = 0
    for step in range(40):
        *ours, our_info = native.step(np.full(3, step % 5))
        *theirs, their_info = sync.step(np.full(3, step % 5))
        assert data_equivalence(tuple(ours), tuple(theirs), exact=True) and our_info.keys() == their_info.keys()
        ended = ours[2] | ours[3]
        episodes += ended.sum()
        if ended.any() and mode is AutoresetMode.DISABLED:
            assert data_equivalence(*(envs.reset(options={"reset_mask": ended})[0] for envs in (native, sync)))
        elif ended.any():
            assert np.array_equal(np.stack(our_info["final_obs"][ended]), np.stack(their_info["final_obs"][ended]))
            assert np.array_equal(our_info["final_info"]["cost"][ended], their_info["final_info"]["cost"][ended])
    assert episodes > 9


def test_minus_one_lifts_the_step_limit():
    envs = gym.make_vec("FurnaceFlat-v0", 2, max_episode_steps=-1)
    envs.reset(seed=0)
    assert not envs.step([0, 0])[3].any()


def test_the_sb3_env_keeps_the_infos_of_its_resets():
    envs = FurnaceVecEnv(1, horizon=300)
    single = gym.make("FurnaceFlat-v0", horizon=300)
    envs.seed(0)
    envs.reset()
    assert data_equivalence(envs.reset_infos[0], single.reset(seed=0)[1])
    while not envs.step(np.zeros(1, int))[2][0]:
        pass
    assert data_equivalence(envs.reset_infos[0], single.reset()[1])


@pytest.mark.parametrize(("version", "name"), [(1, "FurnaceFlat-v0"), (2, "FurnaceFlat-v1")])
def test_feature_names_fit_their_columns(version, name):
    features, _ = gym.make(name, scenario="single-product", traffic=0.25).reset(seed=0)
    named = dict(zip(feature_names(version=version), features, strict=True))
    assert len(named) == len(features)
    assert (named["area.traffic"], named["product.batch_fill"]) == pytest.approx((0.25, 1 / 5))


@pytest.mark.parametrize(("name", "keys"), [("FurnaceFlat-v0", {}), ("FurnaceFlat-v1", {}), ("Fab-v1", {"flat": True})])
def test_max_products_only_adds_zeros_and_illegal_actions(name, keys):
    plain = gym.make(name, **keys)
    wide = gym.make(name, max_products=9, **keys)
    for env in (plain, wide):
        env.reset(seed=0)
    driver = Driver(lambda area: CompiledPolicy(area, never_wait), plain)
    for step in range(1, 20):
        expected, reward, *_ = plain.step(driver.act())
        features, same_reward, _, _, info = wide.step(9)
        assert features in wide.observation_space and (same_reward, info["illegal_actions"]) == (reward, step)
        assert np.array_equal(np.trim_zeros(features, "b"), np.trim_zeros(expected, "b"))
        assert np.flatnonzero(wide.action_masks()).tolist() == np.flatnonzero(plain.action_masks()).tolist()
    with pytest.raises(InputError, match="max_products is 2, but"):
        gym.make(name, max_products=2, **keys)
    with pytest.raises(InputError, match="cannot be changed"):
        wide.set_wrapper_attr("max_products", 12)


def test_one_padded_env_and_one_policy_take_scenarios_of_any_size():
    names = ["single-product", "four-products"]
    envs = gym.make_vec("FurnaceFlat-v0", 8, scenario=lambda seed: names[seed % 2], max_products=6)
    features, info = envs.reset(seed=0)
    assert (features.shape, info["action_mask"].shape) == ((8, 28 + 6 * 47), (8, 7))
    assert {scenario.name for scenario, _, _ in envs.call("decision")} == set(names)

    def load_a_missing_product(features, masks):
        assert (features.shape[1], masks.shape[1]) == (28 + 6 * 47, 7)
        return np.full(len(masks), 6)

    policies = [
        "mbs:1",
        FlatPolicy(load_a_missing_product, max_products=6),
        lambda area: CompiledPolicy(area, never_wait),
    ]
    for model, length in (("four-products", {"lots": 200}), ("small-fab", {"days": 2, "warm_up_days": 0})):
        _, ours, fallback = compare(model, policies, replications=2, **length).table["mean_wait"]
        assert ours == fallback


def test_an_env_of_an_area_points_from_a_fab_to_its_own_env():
    with pytest.raises(InputError, match="Fab-v1"):
        gym.make("FurnaceFlat-v0", scenario=suite_tasks()["small-fab"])
