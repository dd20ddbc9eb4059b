"""A policy runs on the scenario that it is given, or is refused."""

import numpy as np
import pytest
import torch
from helpers import observation
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from furnace_gym import (
    CompiledPolicy,
    FlatPolicy,
    FurnaceVecEnv,
    InputError,
    compare,
    kernel,
    load_scenario,
    make_policy,
    wspt,
)

SMALL = {"lots": 300, "replications": 2}
FOUR = load_scenario("four-products")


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
    def __init__(self, policy):
        self.act = make_policy(policy).act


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
