"""Minimum batches, the cost of a batch and hot lots' weights, in fabs, scenarios and the envs."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from fabs import batch, fab_of, lot, step, stream, tool
from helpers import episode

from furnace_gym import InputError, compare, load_fab, load_scenario, make_policy, sweep
from furnace_gym.envs.fab.survey import survey
from furnace_gym.experiments.reproduce import fab_study
from furnace_gym.experiments.reproduce.fab_curves import Outcome, at_batches
from furnace_gym.experiments.results.estimates import Estimate

FURNACE = {"a": [batch("x", 25, 2, 5)]}


def test_a_policy_starts_below_the_files_minimum_and_testbed_keeps_it(cli):
    """A lot comes every 72 minutes. In pairs, every other one waits that long."""
    fab = fab_of([tool("x")], FURNACE, [stream(72, law="constant", ORDER="O")])
    flags = "--min-batch", 1, "--batch-cost", 30, "--days", 10, "--replications", 2, "--json"
    results = json.loads(cli("compare", "--fab", fab.source, "--policy", "testbed", "--policy", "mbs:1", *flags))
    figures = {
        name: [each["mean_wait"], each["mean_cost"], each["batches_per_day"], each["flow_time_by_order"]["O"]]
        for name, each in results["policies"].items()
    }
    assert figures["testbed"] == pytest.approx([36, 36 + 15, 10, 61])
    assert figures["mbs:1"] == pytest.approx([0, 30, 20, 25])
    assert results["policies"]["mbs:1"]["versus_testbed"]["gain"] == pytest.approx(1 - 30 / 51)
    assert (results["objective"], results["fab"]["min_batch"], results["fab"]["batch_cost"]) == ("cost", 1, 30)


@pytest.mark.usefixtures("quick_tuning")
def test_rules_are_tuned_under_the_cost_of_a_batch():
    """With a lot every 100 minutes, batches of n cost 50 (n - 1) + 800 / n a lot, which is least at 4."""
    fab = fab_of([tool("x")], FURNACE, [stream(100, law="constant")])
    result = compare(fab, ["mbs"], min_batch=1, batch_cost=800, days=100, replications=1).policies["mbs"]
    assert result["mean_cost"] == pytest.approx(350, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--min-batch", 0), "min_batch must be a whole number from 1 to 5"),
        (("--min-batch", 6), "min_batch must be a whole number from 1 to 5"),
        (("--batch-cost", "nan"), "batch_cost must be a number"),
        (("--hot-weight", 2), "--hot-weight needs --fab"),
        (("--fab", "small-fab", "--batch-cost", -1), "batch_cost must be a number"),
    ],
)
def test_refusals(cli, flags, message):
    assert message in cli("compare", *flags, code=2)


def test_a_scenario_and_its_envs_take_both():
    scenario = load_scenario("four-products", min_batch=3, batch_cost=7)
    assert {(each.min_batch, each.batch_cost) for each in scenario.products} == {(3, 7)}
    assert gym.make("Furnace-v2", min_batch=3, batch_cost=7).unwrapped.scenario == scenario
    assert gym.make_vec("FurnaceFlat-v1", 2, min_batch=3, batch_cost=7).unwrapped.scenario == scenario


@pytest.mark.parametrize("min_batch", [1, 4])
def test_the_floors_rule_keeps_the_floors_minimums(min_batch):
    """The floor ran each pair of lots as the second came."""
    times = 100.0 * np.arange(400)
    starts = times + 100 * (np.arange(400) % 2 == 0)
    pd.DataFrame({"time": times, "product": "a", "start": starts, "end": starts + 25, "batch": starts}).to_csv(
        "log.csv", index=False
    )
    keys = {
        "products": [{"name": "a", "process_time": 25, "capacity": 5, "min_batch": 2}],
        "arrivals": {"log": "log.csv", "start_column": "start"},
    }
    waits = compare(keys, ["actual", "mbs:1"], min_batch=min_batch).table["mean_wait"]
    assert waits.to_dict() == pytest.approx({"actual": 50, "floor-rule": 50, "mbs:1": 50 * (min_batch - 1)})


def test_a_recorded_groups_products_can_be_changed():
    area = survey(load_fab()).areas["Anneal"]
    changed = area.replace(products=[each.replace(min_batch=1) for each in area.products])
    assert changed.log is area.log and changed == survey(load_fab(min_batch=1)).areas["Anneal"]
    with pytest.raises(InputError, match="the log came from memory"):
        area.replace(products=[each.replace(name=f"new {each.name}") for each in area.products])


def test_fab_v1_shows_weights_and_charges_them():
    route = {"a": [step("y", 20), batch("x", 100, 1, 2)]}
    fab = fab_of([tool("x"), tool("y", 3)], route, [lot(0), lot(5, PRIOR=20), lot(1000)])
    env = gym.make("Fab-v1", fab=fab, hot_weight=4, batch_cost=7, horizon=500)
    obs, _ = env.reset(seed=0)
    assert (obs["queue_weight"][0, :2].tolist(), obs["forecast_weight"][0, :2].tolist()) == ([1, 0], [4, 0])
    obs, reward, *_ = env.step(0)
    assert (obs["queue_weight"][0, :2].tolist(), obs["total_weight"][0], reward) == ([4, 1], 5, -5)
    assert env.step(1)[1] == -7
    env.reset(seed=0)
    assert env.step(1)[1] == -7 - 4 * 95
    with pytest.raises(InputError, match="use Fab-v1"):
        gym.make("Fab-v0", fab=fab, hot_weight=4)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_a_group_with_weights_and_batch_costs_agrees_with_the_area_simulator():
    generator = np.random.default_rng(0)
    times = np.cumsum(np.append(0, generator.geometric(0.05, 299)))
    lots = [lot(int(time), generator.choice(["a", "b"]), PRIOR=generator.choice([10, 10, 20])) for time in times]
    routes = {"a": [batch("x", 61.3, 3, 4)], "b": [batch("x", 97.1, 2, 3)]}
    fab = load_fab(fab_of([tool("x", 2)], routes, lots), min_batch=1, batch_cost=40, hot_weight=3)
    area = survey(fab).areas["x"]
    policy = make_policy("nach", area)
    horizon = times[-1] - 500
    env = gym.make("Fab-v1", fab=fab, horizon=horizon)
    obs, info = env.reset(seed=0)
    cost = 0
    for expected, action, reward, told in episode(area, policy.fork(), horizon=horizon, env_id="Furnace-v2"):
        assert (info["time"], policy.act(obs)) == (pytest.approx(told["time"]), action)
        for key in ("queue_weight", "queue_age", "total_weight", "capacity"):
            assert obs[key] == pytest.approx(expected[key])
        obs, our_reward, _, _, info = env.step(action)
        assert our_reward == pytest.approx(reward, abs=1e-6)
        cost -= reward
    compiled = compare(fab, [policy, "mbs:1"], days=horizon / 1440, warm_up_days=0, replications=1)
    assert compiled.runs["CompiledPolicy"][0]["cost"].sum() == pytest.approx(cost)


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_a_sweep_crosses_both_and_keeps_their_settings_apart():
    Path("s.toml").write_text(
        'scenarios = ["single-product"]\npolicies = ["mbs:1"]\nmin_batch = [1, 3]\nlots = 500\nreplications = 2'
    )
    result = sweep("s.toml", jobs=1, batch_cost=0)
    assert result.table["min_batch"].tolist() == [1, 3] and result.aggregate["settings"].tolist() == [2]
    as_threshold = compare("single-product", ["mbs:3"], lots=500, replications=2).policies["mbs:3"]
    assert result.table["mean_wait"][1] == pytest.approx(as_threshold["mean_wait"])


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_one_network_is_trained_for_the_points_of_the_study(cli, monkeypatch):
    monkeypatch.setattr(fab_study, "BATCH_COSTS", (0, 800, 3000))
    monkeypatch.setattr(fab_study, "LOOK_AHEAD_RULES", ("nach",))
    orders = [stream(100, law="constant"), stream(5000, PRIOR=20)]
    folder = fab_of([tool("x")], {"a": [batch("x", 25, 3, 5)]}, orders).source
    Path("s.toml").write_text(
        "steps = 6000\ncheckpoints = 1\nvalidation_lots = 500\ntest_days = 20\ntest_replications = 2\n"
        "fab_loads = [1, 0.85]\nfab_batch_costs = [0, 800]"
    )
    trained = cli("train", "--fab", folder, "--min-batch", 1, "--settings", "s.toml", "--out", "run")
    assert cli("train", "--out", "run", "--resume") == trained

    study = "reproduce", "fab", "--fab", folder, "--days", 200, "--replications", 2, "--policy", "run", "--json"
    rows = pd.DataFrame(json.loads(cli(*study))["rows"]).query("load == 1")
    assert rows.query("curve == 'run' and not interpolated")["batch_cost"].tolist() == [0, 800]
    rate = 1 / 100 + 1 / 5000
    mbs = rows.query("curve == 'mbs' and not interpolated")
    assert mbs["batches_per_day"].tolist() == pytest.approx(1440 * rate / np.array([1, 4, 5]), rel=0.02)
    testbed = rows.query("curve == 'testbed'").iloc[0]
    assert (testbed["batches_per_day"], testbed["wait"]) == pytest.approx((1440 * rate / 3, 1 / rate), rel=0.02)
    same = rows.query("curve == 'mbs' and interpolated").iloc[0]
    assert same["wait"] == pytest.approx(1.5 / rate * (1 - 1 / 3) / (1 - 1 / 4), rel=0.03)


def test_a_curve_is_read_between_its_neighbours_and_never_beyond_its_ends():
    def outcome(batches, wait):
        return Outcome(*(Estimate(mean, np.array([mean - 1, mean + 1])) for mean in (batches, wait, 0, 0)))

    curve = [outcome(30, 10), outcome(10, 100), outcome(20, 50)]
    assert at_batches(curve, 22.5).wait.samples.tolist() == [39, 41]
    assert at_batches(curve, 5) is None and at_batches(curve, 31) is None
