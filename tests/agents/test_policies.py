"""A policy runs on the scenario that it is given, or is refused."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import observation
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from furnace_gym import (
    CompiledPolicy,
    Driver,
    FlatPolicy,
    FurnaceVecEnv,
    InputError,
    compare,
    kernel,
    load_scenario,
    make_policy,
    wspt,
)
from furnace_gym.envs.engine.measure import replicate

SMALL = {"lots": 300, "replications": 2}
FOUR = load_scenario("four-products")
FLOOR = load_scenario("real-floor")


def with_keys(scenario, **keys):
    return scenario.replace(products=[each.replace(**keys) for each in scenario.products])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the pretrained policy")
@pytest.mark.parametrize("name", ["rhcr", "mbs", "planner:1", "pretrained"])
def test_a_policy_made_for_another_scenario_is_made_again(name):
    result = compare("mimac-b2", {"named": name, "made": make_policy(name)}, **SMALL).policies
    assert result["named"]["mean_wait"] == result["made"]["mean_wait"]


def test_a_saved_policy_cannot_escape_its_fit_test(trained):
    with pytest.raises(InputError, match="does not fit 'mimac-b2'"):
        compare("mimac-b2", [make_policy(trained[0])])


@kernel
def by_table(shop, obs, data):
    return wspt(shop.products, obs, data.settings[0, 1] < shop.area.traffic and obs.action_mask[0] != 0)


@pytest.mark.slow
def test_a_users_compiled_policy_follows_the_traffic_refuses_other_products_and_breaks_no_other():
    mine = CompiledPolicy(FOUR, by_table, np.array([[0, 0], [0.6, 0]]).T)
    result = compare(FOUR, [mine, "rhcr"], traffic=0.7, **SMALL).policies
    assert result["rhcr"]["batch_fill"] < result["CompiledPolicy"]["batch_fill"] == 1
    state = observation(FOUR, [1, 0, 0, 0], [[]] * 4)
    assert mine.act(state) == make_policy("rhcr").act(state) == 1
    with pytest.raises(InputError, match="differs in its process_time"):
        compare("mimac-b2", [mine])
    with pytest.raises(InputError, match="kernel"):
        CompiledPolicy(FOUR, by_table.py_func)


def briefly_trained(**normalise):
    env = VecNormalize(FurnaceVecEnv(4), **normalise)
    model = PPO("MlpPolicy", env, n_steps=16, n_epochs=1, seed=0).learn(64)
    model.save("model.zip")
    env.save("statistics.pkl")
    return model


def actions_of(model):
    policy = make_policy(model)
    return [policy.act(observation(FOUR, [k, 1, 2, 0], [[9 * k]] * 4)) for k in range(6)]


def test_a_model_without_its_normalisation_is_refused_with_the_remedy():
    model = briefly_trained()
    for env in (None, FurnaceVecEnv(4), VecNormalize(FurnaceVecEnv(4))):
        with pytest.raises(InputError, match=r"VecNormalize\.load"):
            make_policy(PPO.load("model.zip", env))
    whole = PPO.load("model.zip", env=VecNormalize.load("statistics.pkl", FurnaceVecEnv(4)))
    assert actions_of(whole) == actions_of(model)
    model = briefly_trained(norm_obs=False)
    assert actions_of(PPO.load("model.zip")) == actions_of(model)


def test_a_model_whose_weights_are_not_finite_is_refused():
    model = PPO("MlpPolicy", FurnaceVecEnv(4))
    with torch.no_grad():
        model.policy.action_net.bias[0] = np.nan
    with pytest.raises(InputError, match="not finite"):
        make_policy(model)


class OneAtATime:
    def __init__(self, policy, scenario=FOUR):
        self.act = make_policy(policy, scenario).act


def test_flat_agents_run_side_by_side_with_the_results_of_one_at_a_time():
    weights = torch.randn(216, 5, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    batch_sizes = set()

    def agent(features, masks):
        assert features.dtype == np.float32 and masks.dtype == bool
        batch_sizes.add(len(features))
        scores = torch.tensor(features).double() @ weights
        scores = scores.masked_fill(~torch.tensor(masks), -np.inf)
        return scores[:, 1:].argmax(1) + 1  # the best load; it never waits

    for policy in (FlatPolicy(agent), PPO("MlpPolicy", FurnaceVecEnv(1), seed=0)):
        result = compare(FOUR, {"rhcr": "rhcr", "all": policy, "one": OneAtATime(policy)}, traffic=0.5, **SMALL)
        assert result.policies["all"] == result.policies["one"]
    assert batch_sizes == {1, 2}
    assert result.table.loc["all", "gain"] == result.policies["all"]["versus_best_rule"]["gain"]
    with pytest.raises(ValueError, match="2 whole numbers from 0 to 4"):
        compare(FOUR, [FlatPolicy(lambda features, masks: masks)], **SMALL)


def test_an_sb3_zip_gets_the_way_to_load_it(cli):
    PPO("MlpPolicy", FurnaceVecEnv(1)).save("model")
    for name in ("model", "model.zip"):
        assert f"PPO.load({name!r})" in cli("compare", "--policy", name, code=2)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [FLOOR, FOUR.replace(furnaces=2)], ids=["floor", "plain"])
def test_a_model_of_v2_sees_in_a_comparison_what_it_saw_in_its_env(scenario, monkeypatch):
    env = FurnaceVecEnv(2, scenario, flat=False, as_floor=True)
    model = MaskablePPO("MultiInputPolicy", env, n_steps=8, batch_size=16, n_epochs=1, seed=0).learn(16)
    seen = []

    def load_by_second_age(obs, state, deterministic, action_masks):
        """It stands in for the network, and heeds what no older observation shows."""
        seen.append(len(action_masks))
        return np.where(action_masks[:, 1:], obs["queue_age"][:, :, 1], -1).argmax(axis=1) + 1, None

    single = gym.make("Furnace-v2", scenario=scenario)
    obs, _ = single.reset(seed=0)
    policy = make_policy(model, scenario)
    driver = Driver(model, single)
    for _ in range(20):
        action, _ = model.predict(obs, deterministic=True, action_masks=single.action_masks())
        assert policy.act(obs) == driver.act() == action
        obs, *_ = single.step(action)

    monkeypatch.setattr(model, "predict", load_by_second_age)
    mine = LoadBySecondAge()
    result = compare(scenario, {"rule": "mbs:1", "model": model, "mine": mine}, lots=100, replications=2).policies
    assert result["model"] == result["mine"]
    assert 2 in seen


class LoadBySecondAge:
    as_floor = True

    def act(self, obs):
        return np.where(obs["action_mask"][1:], obs["queue_age"][:, 1], -1).argmax() + 1


def test_a_model_of_v2_is_not_taken_for_normalised_by_its_negative_values():
    env = VecNormalize(FurnaceVecEnv(2, FLOOR, flat=False, as_floor=True), norm_obs=False)
    PPO("MultiInputPolicy", env, n_steps=2, batch_size=4, n_epochs=1, seed=0).learn(4).save("model.zip")
    make_policy(PPO.load("model.zip"), FLOOR)
    with pytest.raises(InputError, match="fits no env"):
        make_policy(PPO.load("model.zip"), "setups")


def load_first_legal(features, masks):
    return masks[:, 1:].argmax(axis=1) + 1


def test_agents_of_the_old_envs_are_refused_by_name_where_they_cannot_see():
    flat_model = PPO("MlpPolicy", FurnaceVecEnv(1))
    dict_model = PPO("MultiInputPolicy", FurnaceVecEnv(1, flat=False, finite=True))
    for policy, scenario, message in (
        (FlatPolicy(load_first_legal), FLOOR, "a FlatPolicy cannot take 'real-floor'.*lot_classes"),
        (FlatPolicy(load_first_legal), with_keys(FOUR, holding_cost=0), "holding_cost of 0"),
        (flat_model, with_keys(FOUR, setup_time=5), "PPO model of FurnaceFlat-v0 cannot take.*setup_time"),
        (make_policy(dict_model), with_keys(FOUR, due_after=5), "PPO model of Furnace-v1 cannot take.*due_after"),
        (dict_model, FLOOR, "PPO model cannot take 'real-floor'.*furnace_types"),
    ):
        with pytest.raises(InputError, match=message):
            compare(scenario, [policy])


def test_a_flat_policy_runs_where_batches_cost():
    scenario = with_keys(FOUR, batch_cost=100, timeout=200)
    policy = FlatPolicy(load_first_legal)
    entries = {"rule": "mbs:1", "all": policy, "one": OneAtATime(policy, scenario)}
    result = compare(scenario, entries, **SMALL).policies
    assert result["all"] == result["one"]


@kernel
def heaviest_queue(shop, obs, data):
    best = wspt(shop.products, obs, False) - 1
    for j in range(len(obs.queue)):
        if obs.action_mask[j + 1] and obs.total_weight[j] > obs.total_weight[best]:
            best = j
    return best + 1


@pytest.mark.slow
def test_a_users_compiled_policy_runs_on_its_own_floor_only():
    mine = CompiledPolicy(FLOOR, heaviest_queue)
    lighter = load_scenario(FLOOR, traffic=0.3)
    compiled = replicate(lighter, make_policy(mine, lighter), seed=0, lots=100)
    assert compiled.mean() == replicate(lighter, OneAtATime(mine, lighter), seed=0, lots=100).mean()
    assert compiled.illegal_actions == 0

    old, new, lpcvd = FLOOR.furnace_types
    for other, message in (
        (FLOOR.replace(furnace_types=[old.replace(count=1), new.replace(count=2), lpcvd]), "its furnace_types"),
        (FLOOR.replace(setups=[]), "its setups"),
        (with_keys(FLOOR, timeout=100), "its timeout"),
        (with_keys(FLOOR, due_after=100), "its due_after"),
        (FLOOR.replace(lot_classes=[]), "lacks weights"),
    ):
        with pytest.raises(InputError, match=message):
            make_policy(mine, other)
    with pytest.raises(InputError, match=r"adds a cost per batch \(batch_cost\)"):
        make_policy(CompiledPolicy(FOUR, by_table), with_keys(FOUR, batch_cost=1))
