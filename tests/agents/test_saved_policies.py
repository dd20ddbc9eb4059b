"""Policy files, the shipped policy, and the stored formats of every release."""

import hashlib
import itertools
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
import torch
from helpers import FORMAT_1, ROOT, episode, product

from furnace_gym import InputError, Scenario, compare, load_scenario, make_policy, sweep
from furnace_gym.agents.networks.inference import pack_shared, shared_scores
from furnace_gym.agents.networks.shared import SharedNetwork
from furnace_gym.agents.policies.random_floors import outside_floor_range, random_floor
from furnace_gym.agents.policies.random_scenarios import outside_range, random_scenario
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.envs.features import feature_count

FOUR = load_scenario("four-products")
REENTRANT = load_scenario("reentrant")  # A1 -> A2 -> A3, and B1 -> B2


@pytest.mark.parametrize("products", [1, 4, 25])
def test_the_compiled_network_equals_torchs(products):
    weights = SavedPolicy.load("pretrained-1").weights
    features = np.random.default_rng(0).random(feature_count(products), np.float32)
    expected = SharedNetwork.from_weights(weights)(torch.tensor(features[np.newaxis]))[0].detach().numpy()
    assert shared_scores(features, *pack_shared(weights)) == pytest.approx(expected, rel=1e-3, abs=1e-3)


def changed(**keys):
    return FOUR.replace(products=[*FOUR.products[:3], FOUR.products[3].replace(**keys)])


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        ("single-product", "trained with 4 products, not 1"),
        (FOUR.replace(furnaces=2), "trained with 1 furnaces, not 2"),
        (changed(capacity=8), "'D' has capacity 8 instead of 5"),
        (changed(process_time=900), "relative process time"),
        ("batch-serial", "relative serial time"),
    ],
)
def test_a_policy_refuses_a_scenario_that_it_does_not_fit(trained, scenario, reason):
    with pytest.raises(InputError, match=reason):
        make_policy(trained[0], scenario)


@pytest.mark.parametrize("key", ["setup_time", "batch_cost", "timeout", "due_after"])
def test_a_policy_of_version_1_is_refused_by_name_on_a_floor(key):
    as_if_trained_on(FOUR).save(Path("mine.safetensors"))
    for name in ("pretrained-1", "mine.safetensors"):
        with pytest.raises(InputError, match=f"the policy '{name}' cannot take 'four-products'.*{key}"):
            compare(changed(**{key: 30}), [name])


def test_a_policy_accepts_other_traffic_and_product_order(trained):
    other = load_scenario(FOUR.replace(products=FOUR.products[::-1]), 0.4, 0.1)
    assert compare(other, ["rhcr", trained[0]], lots=2000).policies[str(trained[0])]["versus_best_rule"]["gain"] > 0.05


def as_if_trained_on(scenario, shared=True):
    """A saved policy that records the scenario as its origin. What it has learned does not matter."""
    pretrained = SavedPolicy.load("pretrained-1")
    origin = pretrained.origin.replace(scenario=scenario.name, furnaces=scenario.furnaces, products=scenario.products)
    if shared:
        return SavedPolicy(pretrained.weights, origin)
    count = len(scenario.products)
    weight = np.zeros((count + 1, feature_count(count)), np.float32)
    return SavedPolicy({"0.weight": weight, "0.bias": np.zeros(count + 1, np.float32)}, origin)


def with_changes(scenario, **keys_by_product):
    products = [each.replace(**keys_by_product.get(each.name, {})) for each in scenario.products]
    return scenario.replace(products=products)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"A2": {"next": "B2"}, "B1": {"next": "A3"}}, "route, product 'A2' goes on to 'B2' instead of 'A3'"),
        ({"A1": {"next": "A3"}, "A2": {"rate": 0.004}}, "route, product 'A1' goes on to 'A3' instead of 'A2'"),
        ({"B1": {"next": None, "travel_time": 0}, "B2": {"rate": 0.004}}, "'B1' has next steps 0 instead of 1"),
        ({"A1": {"travel_time": 240 * 1.11}}, "'A1' has relative travel time 1.93 instead of 1.74"),
        ({"A1": {"travel_time": 240 * 0.89}}, "'A1' has relative travel time 1.55 instead of 1.74"),
    ],
)
def test_a_policy_refuses_other_routes_and_travel_times(changes, reason, shared):
    with pytest.raises(InputError, match=reason):
        make_policy(as_if_trained_on(REENTRANT, shared), with_changes(REENTRANT, **changes))


@pytest.mark.parametrize("shared", [True, False])
def test_a_policy_accepts_travel_times_within_a_tenth(shared):
    nearly = with_changes(REENTRANT, A1={"travel_time": 240 * 1.09}, B1={"travel_time": 300 * 0.91})
    make_policy(as_if_trained_on(REENTRANT, shared), nearly)


def test_a_policy_accepts_its_routes_renamed_rescaled_and_if_shared_reordered():
    def renamed_and_in_hours(each):
        return each.replace(
            name=f"step {each.name}",
            next=each.next and f"STEP {each.next}",
            process_time=each.process_time / 60,
            serial_time=each.serial_time / 60,
            travel_time=each.travel_time / 60,
        )

    products = [renamed_and_in_hours(each) for each in REENTRANT.products]
    shared = as_if_trained_on(REENTRANT)
    for order in itertools.permutations(products):
        make_policy(shared, REENTRANT.replace(products=order, time_unit="h"))

    mlp = as_if_trained_on(REENTRANT, shared=False)
    make_policy(mlp, REENTRANT.replace(products=products, time_unit="h"))
    with pytest.raises(InputError, match="does not fit"):
        make_policy(mlp, REENTRANT.replace(products=products[::-1], time_unit="h"))


def test_products_that_look_alike_are_told_apart_by_their_routes():
    # A -> B -> C, and D -> E. Only their places in the routes differ.
    successors = {"A": "B", "B": "C", "C": None, "D": "E", "E": None}
    scenario = Scenario(products=[product(name, next=successor) for name, successor in successors.items()])
    saved = as_if_trained_on(scenario)
    for order in itertools.permutations(scenario.products):
        make_policy(saved, scenario.replace(products=order))
    make_policy(saved, with_changes(scenario, B={"next": "E"}, D={"next": "C"}))  # the same, with C and E renamed
    with pytest.raises(InputError, match="'A' goes on to 'C' instead of 'B'"):
        make_policy(saved, with_changes(scenario, A={"next": "C"}))


class Planted:
    def __reduce__(self):
        return Path("ran").touch, ()


def test_damaged_and_foreign_files_get_a_clear_error_and_run_nothing(trained):
    good = (trained[0] / "policy.safetensors").read_bytes()
    for content, message in [
        (good[:-100], "truncated"),
        (b"", "truncated"),
        (pickle.dumps(Planted()), "not a furnace-gym policy"),
        (safetensors.numpy.save({"w": np.zeros(3)}), "not a furnace-gym policy"),
        (good[:-4] + b"\1\2\3\4", "damaged"),
        (good.replace(b'format\\": 1', b'format\\": 9'), "format 9"),
    ]:
        Path("policy.safetensors").write_bytes(content)
        with pytest.raises(InputError, match=message):
            make_policy(".")
    saved = SavedPolicy.load(trained[0])
    misshapen = saved.weights | {"load.weight": np.zeros((1, 3), np.float32)}
    SavedPolicy(misshapen, saved.origin).save(Path("policy.safetensors"))
    with pytest.raises(InputError, match="does not hold the layers"):
        make_policy(".")
    assert not Path("ran").exists()


def test_the_shipped_policy_ignores_the_unit_of_time_and_the_order_of_products():
    steps = episode(FOUR, "pretrained")
    in_hours = make_policy(
        "pretrained", FOUR.replace(products=[p.replace(process_time=p.process_time / 60) for p in FOUR.products])
    )
    backwards = make_policy("pretrained", FOUR.replace(products=FOUR.products[::-1]))
    for obs, action, _, _ in steps:
        assert in_hours.act(obs | {key: obs[key] / 60 for key in ("forecast", "oldest")}) == action
        flipped = {key: obs[key][::-1] for key in ("queue", "forecast", "oldest", "arrived")}
        assert backwards.act(obs | flipped | {"action_mask": obs["action_mask"][[0, 4, 3, 2, 1]]}) == (5 - action) % 5


def test_the_shipped_policy_warns_outside_its_range():
    assert not any(outside_range(random_scenario(seed)) for seed in range(100))
    with pytest.warns(UserWarning, match="capacity 12, not 2 to 8"):
        make_policy("pretrained", changed(capacity=12))


def test_the_shipped_policy_warns_on_a_floor_outside_its_range():
    floors = [load_scenario("setups"), load_scenario("real-floor"), *map(random_floor, range(50))]
    assert not any(map(outside_floor_range, floors))
    with pytest.warns(UserWarning, match="revised forecasts"):
        make_policy("pretrained", floors[0].replace(forecast={"error": 0.3, "revised": True}))


def test_the_first_shipped_network_is_kept_as_it_was_released():
    stored = (ROOT / "agents/pretrained-1.safetensors").read_bytes()
    assert hashlib.sha256(stored).hexdigest() == "26793e1f59cdc59ecb7b4c4521e22c4e8933d72dba29186deced4046c1508836"


@pytest.mark.parametrize("name", ["run", "mlp.safetensors"])
def test_format_1_policies_still_act_as_they_did(name):
    expected = json.loads((FORMAT_1 / "actions.json").read_text())[name]
    steps = episode(load_scenario(FORMAT_1 / "scenario.toml"), FORMAT_1 / name, horizon=4000)
    assert [action for _, action, _, _ in steps] == expected


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_a_format_1_checkpoint_resumes(cli):
    shutil.copytree(FORMAT_1 / "run", "run")
    first = Path("run/curve.csv").read_text().splitlines()
    cli("train", "--out", "run", "--resume")
    curve = Path("run/curve.csv").read_text().splitlines()
    assert curve[:2] == first and len(curve) == 3


@pytest.mark.slow
def test_a_format_1_sweep_opens_and_its_cell_of_the_weak_rules_is_run_again_and_kept(monkeypatch):
    shutil.copytree(FORMAT_1 / "sweep", "out")
    (path,) = Path("out/cells").iterdir()
    stored = json.loads(path.read_text())
    with monkeypatch.context() as patch:
        patch.setattr("furnace_gym.experiments.sweep.cells.Cell.would_give_again", lambda *_: True)
        result = sweep(FORMAT_1 / "sweep.toml", "out", jobs=1)
    assert result.table["mean_wait"].tolist() == [stored["policies"]["cell"]["mean_wait"]]
    assert not sweep(FORMAT_1 / "sweep.toml", "out", jobs=1).table.equals(result.table)
    assert json.loads(Path("out/superseded", path.name).read_text()) == stored


def test_even_a_network_that_always_wants_to_wait_keeps_up():
    saved = SavedPolicy.load("pretrained")
    lazy = SavedPolicy(saved.weights | {"wait.bias": np.float32([1e6])}, saved.origin)
    comparison = compare("four-products", {"rhcr": "rhcr", "lazy": lazy}, traffic=0.9, lots=5000, replications=2)
    result = comparison.policies["lazy"]
    assert result["batch_fill"] == 1 and not (result["runaway"] or result["starved"])
