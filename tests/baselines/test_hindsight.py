"""Hindsight against brute force."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from helpers import areas, logs, product
from hypothesis import given
from hypothesis import strategies as st

from furnace_gym import InputError, Scenario, compare, load_scenario, make_policy
from furnace_gym.baselines.hindsight import schedules
from furnace_gym.baselines.hindsight.schedules import hindsight, replicate_hindsight
from furnace_gym.envs.engine.measure import arrivals_of, mean_cost


def brute_force(env, mask):
    """The least cost over every sequence of legal actions in the real env."""
    costs = []
    for action in np.flatnonzero(mask):
        branch = copy.deepcopy(env)
        _, reward, terminated, _, info = branch.step(action)
        cost = -reward
        if not terminated:
            cost += brute_force(branch, info["action_mask"])
        costs.append(cost)
    return min(costs)


@given(logs(plain=True, most=6))
def test_hindsight_equals_brute_force(scenario):
    env = gym.make("Furnace-v0", scenario=scenario)
    run, found = replicate_hindsight(scenario, 0, 0)
    assert found.exact and run.illegal_actions == 0
    _, info = env.reset(seed=0)
    assert found.cost == pytest.approx(brute_force(env, info["action_mask"]), abs=1e-9)
    assert run.mean() * run.lots == pytest.approx(found.cost, abs=1e-9)


@pytest.mark.parametrize(("traffic", "seed"), [(0.3, 0), (0.5, 1), (0.8, 2), (0.95, 3)])
def test_dozens_of_lots_are_solved_exactly_and_the_block_bound_never_passes_the_optimum(traffic, seed, monkeypatch):
    scenario = load_scenario("four-products", traffic)
    log = arrivals_of(scenario, seed, 60)
    exact = hindsight(scenario, log)
    monkeypatch.setattr(schedules, "_SHORT_LOG", 0)
    monkeypatch.setattr(schedules, "_BLOCK_LOTS", 12)
    monkeypatch.setattr(schedules, "_USUAL_WIDTH", 1)
    rough = hindsight(scenario, log)
    assert exact.exact
    assert rough.lower_bound < exact.cost <= rough.cost


@pytest.mark.slow
@pytest.mark.parametrize(("traffic", "optimum"), [(0.1, 0.104), (0.3, 0.226), (0.5, 0.308), (0.7, 0.436)])
def test_one_product_is_exact_at_any_length(traffic, optimum):
    run, found = replicate_hindsight(load_scenario("single-product", traffic), 0, 400_000)
    assert found.exact
    assert run.mean() / 25 == pytest.approx(optimum, rel=0.012)


@pytest.mark.slow
def test_the_planner_is_near_hindsight_and_hindsight_near_its_bound():
    result = compare("four-products", ["rhcr", "planner", "hindsight"], error=0, lots=2000, replications=3).policies
    best = result["hindsight"]
    assert not best["exact"] and 0.95 * best["mean_wait"] < best["lower_bound"] < best["mean_wait"]
    assert result["planner"]["mean_wait"] < 1.01 * best["mean_wait"]
    assert (result["rhcr"]["gap_closed"], best["gap_closed"]) == (0, 1)


@pytest.mark.parametrize(("name", "reason"), [("smt2020-fe-122", "5 furnaces"), ("batch-serial", "a serial machine")])
def test_hindsight_says_where_it_does_not_apply(name, reason):
    with pytest.raises(InputError, match=reason):
        compare(name, ["hindsight"])


def test_the_bound_holds_when_earlier_lots_fill_up_a_minimum_batch():
    scenario = Scenario(products=[product("A", 25, 6, 0.05, min_batch=6)])
    for seed in range(6):
        rule, best = compare(scenario, ["rhcr", "hindsight"], lots=100, replications=2, seed=seed).policies.values()
        assert 0.8 * rule["mean_wait"] < best["lower_bound"] <= best["mean_wait"] == pytest.approx(rule["mean_wait"])


@given(areas(plain=True), st.integers(0, 1000), st.integers(1, 14))
def test_no_policy_beats_the_bound_on_drawn_lots(keys, seed, lots):
    scenario = Scenario(**keys)
    _, found = replicate_hindsight(scenario, seed, lots)
    for name in ("mbs:1", "mbs:4", "nach", "rhcr"):
        assert found.lower_bound <= lots * mean_cost(scenario, make_policy(name, scenario), [seed], lots) + 1e-6


@pytest.mark.slow
def test_a_short_run_does_not_flatter_hindsight():
    result = compare("single-product", ["rhcr", "hindsight"], traffic=0.9, lots=100, replications=200)
    assert result.policies["hindsight"]["versus_best_rule"]["gain"] == pytest.approx(1 - 1.04 / 1.09, abs=0.015)
