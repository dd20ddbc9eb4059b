"""What `decide` says of why it advises as it does."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import logged, product

from furnace_gym import load_scenario
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.agents.run.settings import ALGORITHMS
from furnace_gym.experiments.floor.advice import advise

pytestmark = pytest.mark.slow

SOON = {"queue": {"A": 1, "B": 4}, "forecast": {"A": [2, 3, 4]}}


def advice_for(scenario, policy, state):
    Path("state.json").write_text(json.dumps(state))
    return advise(scenario, policy, Path("state.json"))


def test_the_planner_prices_each_action_on_a_floor():
    # The tube takes 100 minutes to clean after A. The rule, which plays on, takes A as soon as it can. Then the three
    # lots wait 231 minutes if A goes first, 132 if B does, and 134 if C does.
    products = [product("A", 10, 1), product("B", 11, 1), product("C", 12, 1)]
    setups = [{"from": "A", "to": name, "time": 100} for name in "BC"]
    scenario = logged(products, [(0, "A"), (0, "B"), (0, "C")], setups=setups)
    advice = advice_for(scenario, "planner", {"queue": {"A": 1, "B": 1, "C": 1}})
    (choice,) = advice["choices"]
    costs = {option["product"]: option["extra_cost"] for option in choice["options"]}
    assert (advice["product"], choice["estimated_by"]) == ("B", "planner")
    assert [costs[name] for name in "ABC"] == pytest.approx([99, 0, 2])
    assert "load B +0.0 (chosen), load C +2.0" in advice["why"]


@pytest.mark.parametrize(("policy", "estimator"), [("planner", "planner"), ("pretrained", "network")])
def test_the_action_taken_is_the_cheapest_in_a_plain_area(policy, estimator):
    advice = advice_for(load_scenario("four-products"), policy, SOON)
    (choice,) = advice["choices"]
    costs = {option["action"]: option["extra_cost"] for option in choice["options"]}
    assert set(costs) == {0, 1, 2}
    assert costs[advice["action"]] == 0 < max(costs.values())
    assert choice["estimated_by"] == estimator
    assert estimator in advice["why"]


def test_rules_and_networks_that_learned_no_costs_give_no_reasons():
    saved = SavedPolicy.load("pretrained")
    after_ppo = replace(saved, origin=saved.origin.replace(recipe=ALGORITHMS["imitation-ppo"]))
    for policy in ("rhcr", after_ppo):
        assert not advice_for(load_scenario("four-products"), policy, SOON).keys() & {"choices", "why"}


def test_the_command_prints_the_reasons_below_the_advice(cli):
    Path("state.json").write_text(json.dumps(SOON))
    advice, heading, choice = cli("decide", "state.json", "--policy", "pretrained").splitlines()
    assert advice.startswith(("Wait", "Load"))
    assert "as the network estimates it" in heading
    assert "(chosen)" in choice
