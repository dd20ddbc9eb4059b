"""The Gymnasium and SB3 interfaces, and the faults that users of other gyms report."""

import copy
import doctest
import pickle
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import Random, areas, episode, logged, product
from hypothesis import given
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.env_checker import check_env as check_sb3_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from furnace_gym import FurnaceVecEnv, InputError, Scenario, load_scenario, make_policy
from furnace_gym.baselines.tuning import queueing
from furnace_gym.envs import env as env_module
from furnace_gym.envs.engine.seeds import MAX_SEED, Purpose, seeds_for

IDS = ["Furnace-v0", "Furnace-v1", "Furnace-v2", "FurnaceFlat-v0", "FurnaceFlat-v1"]
SHORT_LOG = logged([product(), product("B", 4)], [(0, "A"), (1, "B"), (5, "A"), (30, "B")])


@pytest.mark.parametrize("scenario", ["four-products", "reentrant", "smt2020-fe-122"])
@pytest.mark.parametrize("name", IDS)
def test_both_checkers_pass_and_the_flat_env_draws_no_warning(name, scenario):
    with warnings.catch_warnings():
        warnings.simplefilter("error" if "Flat" in name else "ignore")
        warnings.filterwarnings("ignore", ".*FurnaceFlat-v0 is out of date")
        check_env(gym.make(name, scenario=scenario).unwrapped)
        check_sb3_env(gym.make(name, scenario=scenario))


@pytest.mark.parametrize("module", [env_module, queueing])
def test_docstring_examples(module):
    result = doctest.testmod(module)
    assert result.attempted > 0 and result.failed == 0


def test_an_illegal_action_falls_back_to_wspt_and_is_counted():
    scenario = logged([product("A", 10), product("B", 4), product("C")], [(0, "A"), (0, "B"), (50, "C")])
    env = gym.make("Furnace-v0", scenario=scenario)
    env.reset()
    assert env.action_masks().tolist() == [True, True, True, False]
    obs, reward, _, _, info = env.step(3)
    assert (obs["queue"].tolist(), reward, info["illegal_actions"]) == ([1, 0, 0], -4, 1)


@pytest.mark.parametrize("action", [-1, 5, 1.0, None, "1", 2**70])
def test_an_action_outside_the_space_raises(action):
    env = gym.make("Furnace-v0")
    vector = gym.make_vec("Furnace-v0", 2)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(0)
    env.reset(seed=0)
    vector.reset(seed=0)
    with pytest.raises(ValueError, match="0 to 4"):
        env.step(action)
    with pytest.raises(ValueError, match="0 to 4"):
        vector.step([0, action])


@pytest.mark.parametrize("keys", [{"horizon": 0}, {"horizon": np.nan}, {"queue_limit": 0}, {"render_mode": "svg"}])
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_bad_arguments_are_refused(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        gym.make("Furnace-v0", **keys)


def test_a_policy_refuses_an_observation_of_another_shape():
    policy = make_policy("rhcr", "four-products")
    for name, scenario in (("Furnace-v0", "single-product"), ("FurnaceFlat-v0", "four-products")):
        with pytest.raises(ValueError, match="observation"):
            policy.act(gym.make(name, scenario=scenario).reset(seed=0)[0])


def test_episodes_end_by_time_whatever_the_number_of_steps():
    def episode_length(action):
        env = gym.make("Furnace-v0", horizon=6000)
        env.reset(seed=0)
        steps = 0
        truncated = False
        while not truncated:
            _, _, terminated, truncated, info = env.step(action)
            steps += 1
        assert info["time"] == 6000 and not terminated
        return steps

    assert episode_length(action=0) > 1.5 * episode_length(action=1)


@given(areas())
def test_the_flat_env_is_the_same_process_and_stays_in_its_box(keys):
    scenario = Scenario(**keys)
    flat = gym.make("FurnaceFlat-v0", scenario=scenario, horizon=200)
    flat.reset(seed=1)
    for _, action, reward, _ in episode(scenario, Random(), seed=1, horizon=200):
        obs, _, _, _, info = flat.step(action)
        assert obs in flat.observation_space and info["cost"] == -reward


def test_the_flat_reward_pays_nothing_for_splitting_a_step():
    reward = gym.make("FurnaceFlat-v0").unwrapped.simulator.relative_reward
    assert reward(30, 10) + reward(50, 20) == pytest.approx(reward(80, 30))
    assert reward(reward.cost_rate * 7, 7) == 0


@pytest.mark.parametrize("scenario", ["reentrant", SHORT_LOG])
@pytest.mark.parametrize("name", IDS)
def test_the_native_vector_env_matches_sync_vector_env(name, scenario):
    native = gym.make_vec(name, 3, scenario=scenario, horizon=1500)
    sync = gym.make_vec(name, 3, "sync", scenario=scenario, horizon=1500)
    assert "Furnace" in type(native).__name__ and native.metadata["autoreset_mode"] == sync.metadata["autoreset_mode"]
    assert data_equivalence(native.reset(seed=[7, 8, 9]), sync.reset(seed=[7, 8, 9]), exact=True)
    native.action_space.seed(0)
    ended = 0
    for _ in range(120):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert data_equivalence(result, sync.step(actions), exact=True)
        _, _, terminated, truncated, _ = result
        ended += (terminated | truncated).sum()
    assert ended > 3
    mask = np.array([True, False, True])
    native_obs, _ = native.reset(options={"reset_mask": mask.copy()})
    sync_obs, _ = sync.reset(options={"reset_mask": mask.copy()})
    assert data_equivalence(native_obs, sync_obs)


@pytest.mark.parametrize("name", IDS)
def test_outputs_are_never_reused(name):
    for env, action in (
        (gym.make(name), 0),
        (gym.make_vec(name, 2), [0, 0]),
        (FurnaceVecEnv(2, flat="Flat" in name, as_floor=name in ("Furnace-v2", "FurnaceFlat-v1")), [0, 0]),
    ):
        env.reset()
        first = env.step(action)
        kept = copy.deepcopy(first)
        env.step(action)
        assert data_equivalence(first, kept, exact=True)


def test_neighbouring_seeds_and_purposes_share_no_streams():
    firsts = [gym.make_vec("Furnace-v0", 8).reset(seed=seed)[1]["time"] for seed in (0, 1, 2)]
    for seed in (3, 4):
        env = FurnaceVecEnv(8)
        env.seed(seed)
        env.reset()
        firsts.append(env.simulator.outcomes["time"])
    assert len(np.unique(firsts)) == 40
    seeds = [each for purpose in Purpose for seed in (0, 1, MAX_SEED) for each in seeds_for(purpose, seed, 50)]
    assert len(set(seeds)) == len(seeds)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("name", IDS)
def test_a_copy_in_mid_episode_goes_on_alike_and_apart(name, clone):
    env = gym.make(name, scenario="smt2020-fe-122")
    vector = gym.make_vec(name, 2, scenario="reentrant")
    for original, actions in ((env, [0, 1, 2] * 30), (vector, [[0, 1]] * 90)):
        original.reset(seed=0)
        original.step(actions[0])
        twin = clone(original)
        original_steps = tuple(original.step(action) for action in actions)
        twin_steps = tuple(twin.step(action) for action in actions)
        assert data_equivalence(original_steps, twin_steps, exact=True)


def test_the_sb3_env_tells_truncation_from_termination():
    for scenario, horizon, truncated in (("four-products", 500, True), (SHORT_LOG, None, False)):
        vector = FurnaceVecEnv(1, scenario, horizon=horizon)
        vector.seed(0)
        vector.reset()
        single = gym.make("FurnaceFlat-v0", scenario=scenario, horizon=horizon)
        single.reset(seed=0)
        done = [False]
        while not done[0]:
            obs, _, done, (info,) = vector.step(np.array([1]))
            last = single.step(1)[0]
        assert info["TimeLimit.truncated"] is truncated
        assert (info["terminal_observation"] == last).all() and (obs[0] == single.reset()[0]).all()


def test_the_queue_limit_cuts_a_runaway_episode():
    env = gym.make("Furnace-v0", queue_limit=20)
    env.reset(seed=0)
    assert [env.step(0)[3] for _ in range(20)] == [False] * 19 + [True]


@pytest.mark.slow
def test_masks_survive_subprocesses_wrappers_evaluation_and_predict():
    workers = SubprocVecEnv([lambda: gym.make("furnace_gym:FurnaceFlat-v0")], start_method="spawn")
    workers.seed(0)
    workers.reset()
    wrapped = gym.wrappers.RecordEpisodeStatistics(gym.make("FurnaceFlat-v0"))
    mask = wrapped.reset(seed=0)[1]["action_mask"]
    assert (get_action_masks(workers)[0] == mask).all() and (get_action_masks(wrapped) == mask).all()
    workers.close()
    model = MaskablePPO("MlpPolicy", FurnaceVecEnv(2, horizon=3000), seed=0)
    illegal = []
    evaluate_policy(
        model, model.env, 2, warn=False, callback=lambda at, _: illegal.append(at["info"].get("illegal_actions"))
    )
    assert set(illegal) == {0}
    first = episode(load_scenario(), model, horizon=3000)
    second = episode(load_scenario(), model, horizon=3000)
    *_, last_info = first[-1]
    assert last_info["illegal_actions"] == 0
    assert [action for _, action, *_ in first] == [action for _, action, *_ in second]


def test_text_rendering():
    env = gym.make("Furnace-v0", scenario=SHORT_LOG.replace(furnaces=2), render_mode="ansi")
    env.reset()
    env.step(1)
    assert env.render().splitlines() == [
        "time 1.0 min",
        "furnace 1: A, 1 of 3 lots",
        "furnace 2: idle",
        "A [...] 0 queued, next in 4",
        "B [#..] 1 queued, next in 29",
    ]


@pytest.mark.slow
def test_record_video():
    env = gym.wrappers.RecordVideo(gym.make("Furnace-v0", render_mode="rgb_array"), "videos", disable_logger=True)
    env.reset(seed=0)
    before = env.render()
    env.step(0)
    assert before.shape == (320, 800, 3) and (before != env.render()).any()
    env.close()
    assert next(Path("videos").glob("*.mp4")).stat().st_size > 2000
