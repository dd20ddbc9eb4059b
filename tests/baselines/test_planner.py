"""The planner against the rules, and in cases worked by hand."""

import pytest
from helpers import figures, logged, observation, product

from furnace_gym import Scenario, compare, make_policy
from furnace_gym.envs.engine.measure import mean_cost


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four-products", "mimac-b2", "smt2020-fe-122", "batch-serial", "reentrant"])
def test_the_planner_beats_the_best_rule(name):
    result = compare(name, ["planner:1"], lots=1500, replications=6)
    assert result.policies["planner:1"]["versus_best_rule"]["gain_ci95"][0] > 0


def test_the_planner_does_not_trust_a_bad_forecast():
    # Never waiting is within 1% of the best that is known here. Effort 1 averages over eight futures, whose noise
    # costs it that 1%; effort 2, half the default, is the least that can tell.
    result = compare("four-products", ["mbs:1", "rhcr", "planner:2"], traffic=0.1, error=2, lots=1000, replications=4)
    waits = {name: each["mean_wait"] for name, each in result.policies.items()}
    assert waits["planner:2"] < waits["mbs:1"] < waits["rhcr"]


def test_the_planner_avoids_a_dear_violation():
    lots = [(0, "A"), (0, "B"), (0, "B"), (99, "B")]
    for cost, share in ((0, 1), (1000, 0)):
        scenario = logged([product("A", 20, max_wait=3, violation_cost=cost), product("B", 5)], lots)
        assert figures(scenario, "planner")["violation_share"] == share


def test_with_huge_queues_the_planner_loads_the_shortest_batch():
    scenario = Scenario(products=[product(str(j), 40 - j, 5) for j in range(25)], traffic=0.5, forecast={"error": 0.3})
    assert make_policy("planner", scenario).act(observation(scenario, [10**6] * 25, [[]] * 25)) == 25


@pytest.mark.slow
@pytest.mark.parametrize("furnaces", [1, 9])
def test_the_planner_beats_rhcr_with_many_products_in_heavy_traffic(furnaces):
    products = [product(str(j), 20 + 5 * j, 2 + j % 7) for j in range(20)]
    scenario = Scenario(products=products, furnaces=furnaces, traffic=0.85, forecast={"error": 0.5})
    planned = mean_cost(scenario, make_policy("planner:2", scenario), [0], 1000)
    rule = mean_cost(scenario, make_policy("rhcr", scenario), [0], 1000)
    assert planned < rule


@pytest.mark.slow
@pytest.mark.parametrize(
    ("furnaces", "traffic", "forecast"), [(12, 0.75, {"error": 0.1}), (8, 0.3, {"error": 2.5, "revised": True})]
)
def test_the_planner_beats_nach_with_a_flood_of_lots_or_revised_forecasts(furnaces, traffic, forecast):
    products = [product("A", 160, 8), product("B", 200, 8)]
    scenario = Scenario(products=products, furnaces=furnaces, traffic=traffic, forecast=forecast)
    planned = mean_cost(scenario, make_policy("planner", scenario), [0, 1], 3000)
    rule = mean_cost(scenario, make_policy("nach", scenario), [0, 1], 3000)
    assert planned < rule
