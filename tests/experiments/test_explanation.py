"""What `decide` says of why it advises as it does."""

import json
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import pytest
from helpers import logged, product

from furnace_gym import load_scenario, make_policy
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.agents.run.settings import ALGORITHMS
from furnace_gym.experiments.floor.advice import advise
from furnace_gym.experiments.floor.explanation import ExplainedPolicy, choices_in_words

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
    player = ExplainedPolicy(scenario, make_policy("planner", scenario))
    obs, _ = gym.make("Furnace-v2", scenario=scenario).reset(seed=0)
    assert player.act(obs) == 2
    (choice,) = player.choices
    costs = {option.product: option.extra_cost for option in choice.options}
    assert [costs[name] for name in "ABC"] == pytest.approx([99, 0, 2]) and choice.estimated_by == "planner"
    assert "load B +0.0 (chosen), load C +2.0" in choices_in_words(player.choices)


def test_a_short_log_does_not_tell_the_planner_that_no_more_lots_will_come():
    """A lot comes every 10 minutes, and a batch costs 1,000. Only the very last lot would be worth running alone."""
    scenario = logged([product("A", 10, 4, batch_cost=1000)], [(10 * k, "A") for k in range(8)])
    advice = advice_for(scenario, "planner", {"queue": {"A": 1}})
    assert [option["product"] for option in advice["choices"][0]["options"]] == [None, "A"]
    assert advice["decision"] == "wait"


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
