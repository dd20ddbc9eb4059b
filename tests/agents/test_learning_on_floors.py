"""Networks for version 2 of the features, and training on real floors."""

from pathlib import Path
from unittest.mock import patch

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import product
from stable_baselines3 import PPO

from furnace_gym import FlatPolicy, FurnaceVecEnv, InputError, Scenario, load_scenario, make_policy
from furnace_gym.agents.learners import rollout_labels
from furnace_gym.agents.learners.reinforcement import Reinforcer
from furnace_gym.agents.networks.inference import network_policy, pack_shared, shared_scores, shared_sizes, widened
from furnace_gym.agents.networks.shared import SharedNetwork
from furnace_gym.agents.policies.compatibility import Floor
from furnace_gym.agents.policies.foreign import SB3Policy
from furnace_gym.agents.policies.saved_policy import Origin, SavedPolicy
from furnace_gym.agents.run.settings import Settings
from furnace_gym.agents.training import loop
from furnace_gym.agents.training.curriculum import area_curriculum, random_curriculum
from furnace_gym.agents.training.recipes import make_learner
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.measure import mean_cost, replicate
from furnace_gym.envs.engine.simulator import STAY, Simulator
from furnace_gym.envs.feature_versions import VERSION_2
from furnace_gym.envs.features import ProductColumn

FLOOR = load_scenario("real-floor")
SMALL = Scenario(
    products=[product(name, 10, 4, 1, setup_time=5, batch_cost=10) for name in "AB"],
    furnace_types=[{"name": "any"}, {"name": "small", "products": ["A"], "capacity": 2}],
    lot_classes=[{"name": "hot", "share": 0.1, "weight": 10}],
    traffic=0.35,
)


def random_network(width=8):
    torch.manual_seed(0)
    return SharedNetwork(width, width, 1, VERSION_2).weights()


def test_the_compiled_network_equals_torchs():
    weights = random_network()
    features = np.random.default_rng(0).random(VERSION_2.length(3), np.float32)
    expected = SharedNetwork.from_weights(weights)(torch.tensor(features[np.newaxis]))[0].detach().numpy()
    assert shared_scores(features, *pack_shared(weights)) == pytest.approx(expected, abs=1e-5)


def test_a_grown_network_scores_as_before_and_can_come_to_use_its_new_units():
    small = SharedNetwork.from_weights(random_network(width=8))
    large = small.grown(width=16, trunk=24)
    features = torch.rand(50, VERSION_2.length(3))
    assert shared_sizes(large.weights()) == (16, 24, 1)
    assert torch.allclose(large(features), small(features), atol=1e-6)
    large(features).sum().backward()
    assert large.load.weight.grad[0, 8:].any()
    assert large.wait.weight.grad[0, 8:].any()


@pytest.mark.slow
def test_pretraining_draws_floors_and_fab_groups_in_their_shares():
    curriculum = random_curriculum(floor_share=0.4, fab_share=0.2)
    drawn = [curriculum.draw(seed) for seed in range(300)]
    groups = [each for each in drawn if each.log]
    assert np.mean([each.is_floor for each in drawn]) == pytest.approx(0.4, abs=0.08)
    assert len(groups) / len(drawn) == pytest.approx(0.2, abs=0.06)
    assert all((group.column("min_batch") == 1).all() for group in groups)


def test_a_widened_network_acts_as_before_in_a_plain_area():
    scenario = load_scenario("reentrant")
    weights = SavedPolicy.load("pretrained-1").weights
    before = mean_cost(scenario, network_policy(scenario, weights), [0], 300)
    assert mean_cost(scenario, network_policy(scenario, widened(weights, VERSION_2)), [0], 300) == before


@pytest.mark.parametrize("favourite", [0, 1])
def test_the_guard_keeps_a_shared_tube_for_the_product_that_needs_it(favourite):
    # The shared tube must spend 80% of its time on B. The network would wait, or else load the shortest batch.
    scenario = Scenario(
        products=[product("A", 5, 2, 0.15, setup_time=3), product("B", 10, 2, 0.16, setup_time=3)],
        furnace_types=[{"name": "shared"}, {"name": "small", "products": ["A"], "capacity": 1}],
    )
    weights = {name: np.zeros_like(array) for name, array in random_network(width=1).items()}
    for name in ("area_scale", "product_scale", "encode.weight", "compare.weight"):
        weights[name][:] = 1
    weights["embed.weight"][0, ProductColumn.PROCESS_TIME] = 1
    weights["load.weight"][:] = -1
    weights["wait.bias"][:] = 1 if favourite == 0 else -2
    run = replicate(scenario, network_policy(scenario, weights), seed=0, lots=20_000)
    assert run.mean() < 200


@pytest.mark.slow
def test_a_rollout_starts_from_a_complete_copy_of_the_floor():
    simulator = Simulator(FLOOR, 2)
    simulator.reset([0, 1])
    for k in range(200):
        simulator.step(np.array([k % 7, STAY]))
    kernel(lambda states: rollout_labels._copy_main_run(states))(simulator.states)
    for k in range(200):
        simulator.step(np.array([k % 7, k % 7]))
        assert all((array[0] == array[1]).all() for array in simulator.observations)
        assert simulator.outcomes[0] == simulator.outcomes[1]


def with_product(j, **keys):
    products = list(FLOOR.products)
    products[j] = products[j].replace(**keys)
    return FLOOR.replace(products=products)


def as_if_trained_on(scenario):
    equipment = {"furnaces": scenario.furnaces, "products": scenario.products, "floor": Floor.of(scenario)}
    origin = Origin(features=2, recipe="none", steps=0, seed=0, scenario=scenario.name, **equipment)
    SavedPolicy(random_network(), origin).save(Path("mine.safetensors"))
    return "mine.safetensors"


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (with_product(0, batch_cost=600), "'pad-oxide' has relative batch cost"),
        (with_product(0, timeout=100), "relative timeout .* instead of inf"),
        (with_product(2, timeout=None), "relative timeout inf"),
        (with_product(4, family="oxide"), "relative setup"),
        (with_product(4, family="poly"), "from 'poly' to 'anneal', the relative setup is 0 "),
        (FLOOR.replace(furnace_types=[{"name": "any", "count": 4}]), "qualified tubes 4 instead of 3"),
        (load_scenario("setups"), "4 furnaces, not 3"),
    ],
)
def test_a_policy_refuses_another_floor_and_names_the_difference(other, message):
    with pytest.raises(InputError, match=message):
        make_policy(as_if_trained_on(FLOOR), other)


def test_a_policy_accepts_its_floor_in_another_order_but_no_weights_that_it_never_saw():
    reordered = FLOOR.replace(products=FLOOR.products[::-1], furnace_types=FLOOR.furnace_types[::-1], traffic=0.3)
    make_policy(as_if_trained_on(FLOOR), reordered)
    with pytest.raises(InputError, match="trained without weights"):
        make_policy(as_if_trained_on(FLOOR.replace(lot_classes=[])), FLOOR)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [FLOOR, load_scenario()], ids=["floor", "plain"])
def test_agents_of_the_flat_env_see_what_they_saw_there(scenario):
    model = PPO("MlpPolicy", FurnaceVecEnv(1, scenario, as_floor=True), seed=0)
    flat_policy = FlatPolicy(
        lambda features, masks: model.predict(features, deterministic=True)[0], scenario, version=2
    )
    flat = gym.make("FurnaceFlat-v1", scenario=scenario)
    plain = gym.make("Furnace-v2", scenario=scenario)
    features, _ = flat.reset(seed=0)
    obs, _ = plain.reset(seed=0)
    policy = make_policy(model, scenario)
    for k in range(30):
        assert (flat_policy.features(obs) == features).all()
        assert policy.act(obs) == flat_policy.act(obs) == model.predict(features, deterministic=True)[0]
        features, *_ = flat.step(k % 3)
        obs, *_ = plain.step(k % 3)
    assert mean_cost(scenario, policy, [0], 20) == mean_cost(scenario, flat_policy, [0], 20)


def test_version_1_is_refused_on_a_floor_and_a_network_to_start_from_is_widened():
    with pytest.raises(InputError, match=r"features = 1 cannot take.*setup_time"):
        make_learner(area_curriculum(SMALL), Settings(features=1))
    learner = make_learner(area_curriculum(SMALL), Settings(start_from="pretrained-1"))
    assert np.isfinite(mean_cost(SMALL, network_policy(SMALL, learner.weights()), [0], 200))


def cost_on_small(weights):
    return mean_cost(SMALL, network_policy(SMALL, weights), [1], 10_000)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["imitation", "rollout"])
def test_a_short_run_beats_a_look_ahead_rule(algo):
    learner = make_learner(area_curriculum(SMALL), Settings(algo=algo, steps=24_000, checkpoints=1))
    learner.train_stage(0, lambda steps: None)
    assert cost_on_small(learner.weights()) < 0.95 * mean_cost(SMALL, make_policy("rhcr", SMALL), [1], 10_000)


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_sb3s_algorithms_learn_and_the_saved_network_acts_as_the_model_does(algo):
    learner = Reinforcer(SMALL, Settings(checkpoints=1), algo, 60_000, None)
    untrained = cost_on_small(learner.weights())
    learner.train_stage(0, lambda steps: None)
    assert cost_on_small(learner.weights()) < 0.9 * untrained
    light = SMALL.replace(traffic=0.15)  # where the guard against starvation has nothing to do
    saved = network_policy(light, learner.weights())
    assert mean_cost(light, saved, [0], 30) == mean_cost(light, SB3Policy(learner.model, light), [0], 30)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_a_resumed_run_on_a_log_with_weights_and_due_dates_equals_an_unbroken_one():
    generator = np.random.default_rng(0)
    times = np.cumsum(generator.exponential(6, 300))
    log = {
        "time": times,
        "product": generator.choice(["A", "B"], len(times)),
        "weight": generator.choice([0, 1, 5], len(times)),
        "due": times + generator.uniform(0, 60, len(times)),
    }
    products = [product(name, holding_cost=0, tardiness_cost=1, setup_time=2) for name in "AB"]
    scenario = load_scenario({"products": products, "furnaces": 2}, arrivals=log)
    settings = Settings(steps=6000, checkpoints=2, validation_lots=300)
    whole = loop.train_policy(scenario, settings, Path("whole"), progress=False)
    with patch.object(loop._Run, "save_best", side_effect=KeyboardInterrupt), pytest.raises(KeyboardInterrupt):
        loop.train_policy(scenario, settings, Path("broken"), progress=False)
    resumed = loop.train_policy(scenario, settings, Path("broken"), resume=True, progress=False)
    assert all((resumed.weights[name] == array).all() for name, array in whole.weights.items())
    assert SavedPolicy.load("broken").origin.features == 2
    assert np.isfinite(mean_cost(scenario, make_policy("broken", scenario), [0], 0))
