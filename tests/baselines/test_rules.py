"""The rules against cases worked by hand, an independent SimPy model, and reference values."""

import attack_rules
import numpy as np
import pytest
import simpy_model
from helpers import RULES, episode, figures, loads, logged, observation, product

from furnace_gym import InputError, Scenario, compare, load_scenario, make_policy, mbs_mean_wait, optimal_threshold
from furnace_gym.baselines.parts import several_furnaces
from furnace_gym.envs.engine.measure import mean_cost, replicate
from furnace_gym.envs.engine.policy import play
from furnace_gym.envs.engine.simulator import Simulator

ONE = Scenario(products=[product("A", 10, 4)])
TWO = Scenario(products=[product("A", 10, 3), product("B", 4, 3)])


def action(name, scenario, *args, **keys):
    return make_policy(name, scenario).act(observation(scenario, *args, **keys))


def test_mbs_loads_the_longest_queue_at_its_threshold_and_ties_go_to_the_shorter_time():
    assert [action("mbs:2", TWO, queue, [[], []]) for queue in ([1, 1], [2, 1], [3, 2], [2, 2])] == [0, 1, 1, 2]
    assert action("mbs:9", TWO, [3, 0], [[], []]) == 1  # a full load always meets the threshold


def test_dbh_looks_past_the_next_lot_and_nach_does_not():
    # One lot is queued. The next alone saves 10 - 6 - 6 < 0; three save 3 (10 - 7) - 7 = 2.
    forecast = [[6, 6.8, 7]]
    assert [action(name, ONE, [1], forecast) for name in ("dbh", "dbh:1", "nach")] == [0, 1, 1]


@pytest.mark.parametrize(("arrival", "expected"), [(3.3, 0), (3.4, 1)])
def test_nach_waits_while_q_f_is_below_t_minus_f(arrival, expected):
    assert action("nach", ONE, [2], [[arrival]]) == expected


def test_nach_on_a_push_considers_only_the_arriving_product():
    state = [1, 1], [[2], [9]]
    assert action("nach", TWO, *state, arrived=[1, 0]) == 0
    assert action("nach", TWO, *state, arrived=[0, 1]) == 2


def test_nach_weighs_total_delays_when_products_disagree():
    # Starting B delays 4 + (4 - 2) = 6; waiting for A delays 2 x 2 + 10 + (12 - 9) = 17.
    assert action("nach", TWO, [1, 1], [[2], [9]]) == 2
    # Starting A delays 2 x 10 + (10 - 1) = 29; waiting for B delays 3 x 1 + 4 = 7.
    assert action("nach", TWO, [1, 2], [[30], [1]]) == 0


@pytest.mark.parametrize(("arrival", "expected"), [(6.1, 0), (6.3, 1)])
def test_the_cost_rate_worked_by_hand(arrival, expected):
    # Loading now costs (10 - f) / 10 and waiting f / (f + 10); they are equal at f = 6.18.
    assert action("rhcr", ONE, [1], [[arrival]]) == action("mcr", ONE, [1], [[arrival]]) == expected


def test_only_full_loads_compete():
    assert action("rhcr", TWO, [3, 2], [[], [0.01]]) == 1


def test_mcr_and_dbh_keep_their_commitment_and_rhcr_decides_again():
    # Both commit to three lots at time 0. The third is predicted at 3, but comes at 30.
    scenario = logged([product("A", 10, 4)], [(0, "A"), (3.9, "A"), (30, "A"), (99, "A")], predicted=[0, 1, 3, 99])
    assert loads(scenario, "mcr")[0] == loads(scenario, "dbh")[0] == (30, "A", 3)
    # The second lot comes early. With two queued, waiting for the third is no longer worth it.
    early = logged([product("A", 10, 4)], [(0, "A"), (0.1, "A"), (6, "A"), (99, "A")], predicted=[0, 4, 4.5, 99])
    assert loads(early, "mcr")[0] == (6, "A", 3)
    assert loads(early, "rhcr")[0] == (0.1, "A", 2)


def test_holding_costs_weigh_the_choice():
    dear = Scenario(products=[product("A", 10, 3, holding_cost=5), product("B", 4, 3)])
    for name in ("dbh", "nach", "mcr", "rhcr"):
        assert action(name, TWO, [3, 3], [[], []]) == 2
        assert action(name, dear, [3, 3], [[], []]) == 1


def on_several(name, scenario, stretch):
    """A rule in which T is stretched and divided by the spare furnaces, and nothing else."""
    policy = make_policy(name, scenario)
    settings = policy.data.settings
    settings[several_furnaces.OPTION + 1 :] = 0
    settings[several_furnaces.STRETCH] = stretch
    settings[several_furnaces.SPARE_POWER] = 1
    settings[several_furnaces.SOON] = 0.5
    return policy


@pytest.mark.parametrize(("name", "limit"), [("dbh", 10), ("nach", 10), ("mcr", 12.36), ("rhcr", 12.36)])
def test_with_several_furnaces_a_stretched_time_stands_for_t_and_shrinks_with_each_spare_one(name, limit):
    # T is stretched to 20. One lot then waits up to half of that under eq. 2, and 0.618 of it under eq. 8.
    pair = ONE.replace(furnaces=2, traffic=0.5)
    policy = on_several(name, pair, stretch=2)
    for other, spare in ((50, 1), (2.5, 1.5), (0, 2)):
        states = [observation(pair, [1], [[limit / spare + step]], furnace_free=[0, other]) for step in (-0.05, 0.05)]
        assert [policy.act(state) for state in states] == [0, 1]


def test_with_several_furnaces_a_commitment_outlasts_arrivals_but_not_a_change_at_the_furnaces():
    pair = ONE.replace(furnaces=2, traffic=0.5)
    policy = on_several("mcr", pair, stretch=1)
    two_lots_soon = observation(pair, [1], [[1, 2]], arrived=[0], furnace_free=[0, 50])
    one_has_come = observation(pair, [2], [[30]], arrived=[1], furnace_free=[0, 50])
    furnace_came_free = observation(pair, [2], [[30]], arrived=[0], furnace_free=[0, 50])
    assert policy.act(two_lots_soon) == 0
    assert policy.act(one_has_come) == 0
    assert policy.act(furnace_came_free) == 1


@pytest.mark.slow
@pytest.mark.parametrize("furnaces", [4, 10])
def test_no_simple_rule_beats_the_best_one_for_several_furnaces(furnaces):
    gains = attack_rules.gains(load_scenario("four-products").replace(furnaces=furnaces), 20_000)
    assert len(gains) == len(attack_rules.ATTACKS) and max(gains.values()) < 0.02


def test_rules_are_tuned_and_chosen_on_the_log_itself():
    generator = np.random.default_rng(0)
    times = np.cumsum(generator.exponential(130, 1500))
    kinds = generator.choice(list("ABCD"), 1500)
    products = [each.model_dump() for each in load_scenario("four-products").products]
    scenario = logged(products, [(time + k, kind) for time, kind in zip(times, kinds, strict=True) for k in range(3)])
    result = compare(scenario, ["mbs", "mbs:1", "mbs:2", "mbs:3", "mbs:4", "nach", "rhcr"])
    waits = {name: each["mean_wait"] for name, each in result.policies.items()}
    assert waits["mbs"] <= min(waits[f"mbs:{n}"] for n in range(1, 5))
    assert waits[result.best_rule] == min(waits.values())


def test_the_later_part_of_a_log_is_never_tuned_on():
    scenario = logged([product()], [(7 * k + k * k % 5, "A") for k in range(200)])
    earlier, later = scenario.log.split(0.7)
    assert scenario.with_log(later).for_tuning(1000).log == earlier
    excerpt = scenario.for_tuning(80).log.lots["time"]
    assert len(excerpt) == 80 and set(np.diff(excerpt)) <= set(np.diff(scenario.log.lots["time"]))


def test_rhcr_downstream_worked_by_hand():
    # Now: 7 / 10. Waiting: (3 + 9) / (13 + 9) = 0.55 with the machine free, against 3 / 13 for plain RHCR.
    line = Scenario(products=[product("A", 10, 4, serial_time=9)])
    assert action("rhcr-downstream", line, [1], [[3]]) == 0
    # With f = 5.5, now is 0.45 and waiting 14.5 / 24.5 = 0.59, against 0.35 for plain RHCR.
    assert action("rhcr-downstream", line, [1], [[5.5]]) == 1
    assert action("rhcr", line, [1], [[5.5]]) == 0


@pytest.mark.parametrize("error", [0, 0.3])
def test_rhcr_gives_the_simpy_models_answer_on_the_same_lots(error):
    base = load_scenario("four-products")
    lots = simpy_model.draw_lots(base.rates.tolist(), error, 3000, seed=1)
    products = [each.model_dump() for each in base.products]
    arrivals = [(time, "ABCD"[j]) for time, j, _ in lots]
    predictions = [predicted for _, _, predicted in lots]
    scenario = logged(products, arrivals, predictions, forecast={"lookahead": 12})
    expected = simpy_model.Furnace([60, 120, 180, 240], [5] * 4, 12, lots).mean_wait()
    assert figures(scenario, "rhcr")["mean_wait"] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("scenario", ["four-products", "reentrant", "smt2020-fe-122"])
@pytest.mark.parametrize("name", [*RULES, "planner:1"])
def test_stepping_through_gym_equals_bulk_evaluation(scenario, name):
    scenario = load_scenario(scenario)
    simulator = Simulator(scenario, horizon=20_000)
    play(simulator, make_policy(name, scenario), 5)
    stepped = -sum(reward for _, _, reward, _ in episode(scenario, name, seed=5, horizon=20_000))
    assert stepped == pytest.approx(simulator.states.clock[0]["cost"], rel=1e-9)


# traffic: mbs:1 and the best MBS from an embedded Markov chain; DBH, NACH, MCR and RHCR from a separate simulation.
ONE_PRODUCT = {
    0.1: (0.22595, 0.22595, 1, 0.111, 0.110, 0.110, 0.110),
    0.3: (0.43887, 0.43887, 1, 0.252, 0.249, 0.242, 0.242),
    0.5: (0.51460, 0.50353, 2, 0.342, 0.341, 0.333, 0.333),
    0.7: (0.63125, 0.61749, 3, 0.473, 0.474, 0.471, 0.471),
    0.9: (1.27555, 1.22114, 5, 1.09, 1.09, 1.09, 1.09),
}
FOUR_PRODUCTS = {  # (traffic, error): mbs:1, NACH, MCR, RHCR
    (0.3, 0): (1.168, 0.952, 0.950, 0.952),
    (0.3, 0.3): (1.168, 0.972, 1.004, 0.997),
    (0.5, 0): (1.542, 1.376, 1.332, 1.331),
    (0.5, 0.3): (1.542, 1.394, 1.361, 1.357),
    (0.8, 0): (2.072, 2.008, 1.891, 1.892),
    (0.8, 0.3): (2.072, 2.016, 1.905, 1.906),
}


def standardized(scenario, name, lots):
    return mean_cost(scenario, make_policy(name, scenario), [0], lots) / scenario.mean_process_time


@pytest.mark.slow
@pytest.mark.parametrize("traffic", ONE_PRODUCT)
def test_one_product_matches_theory_and_the_reference_table(traffic):
    first, best, threshold, *others = ONE_PRODUCT[traffic]
    assert mbs_mean_wait(traffic / 5, 25, 5, 1) / 25 == pytest.approx(first, abs=6e-6)
    assert mbs_mean_wait(traffic / 5, 25, 5, threshold) / 25 == pytest.approx(best, abs=6e-6)
    assert optimal_threshold(traffic / 5, 25, 5) == threshold
    scenario = load_scenario("single-product", traffic)
    is_heavy = traffic > 0.8
    lots = 2_000_000 if is_heavy else 500_000
    tolerance = 0.03 if is_heavy else 0.012
    waits = [standardized(scenario, name, lots) for name in ("mbs:1", "mbs", "dbh", "nach", "mcr", "rhcr")]
    assert waits == pytest.approx([first, best, *others], rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("traffic", "error"), FOUR_PRODUCTS)
def test_four_products_match_the_reference_table(traffic, error):
    scenario = load_scenario("four-products", traffic, error)
    waits = [standardized(scenario, name, 500_000) for name in ("mbs:1", "nach", "mcr", "rhcr")]
    assert waits == pytest.approx(FOUR_PRODUCTS[traffic, error], rel=0.025 if traffic == 0.8 else 0.015)


@pytest.mark.parametrize(("capacity", "threshold", "traffic"), [(2, 2, 0.4), (8, 5, 0.6), (100, 60, 0.7)])
def test_the_simulator_matches_the_exact_wait_at_any_threshold(capacity, threshold, traffic):
    scenario = Scenario(products=[product("A", 10, capacity)], traffic=traffic, forecast={"lookahead": 1})
    exact = mbs_mean_wait(scenario.rates[0], 10, capacity, threshold)
    assert standardized(scenario, f"mbs:{threshold}", 500_000) * 10 == pytest.approx(exact, rel=0.01)


def test_capacity_one_is_the_pollaczek_khinchine_formula():
    assert mbs_mean_wait(0.08, 10, 1, 1) == pytest.approx(0.8 * 10 / (2 * (1 - 0.8)))


@pytest.mark.parametrize("arguments", [(0.2, 25, 5, 1), (np.nan, 25, 5, 1), (0.1, -1, 5, 1), (0.1, 25, 5, 6)])
def test_the_exact_wait_refuses_impossible_queues(arguments):
    with pytest.raises(InputError):
        mbs_mean_wait(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("threshold", "furnaces", "queue"),
    [(1, 1, 3.20500), (1, 2, 3.15341), (1, 3, 3.12768), (3, 1, 2.79067), (3, 2, 2.44375), (3, 3, 2.23165)],
)
def test_exponential_process_times_match_the_markov_queue(threshold, furnaces, queue):
    scenario = load_scenario("single-product").replace(furnaces=furnaces, process={"distribution": "exponential"})
    totals = replicate(scenario, make_policy(f"mbs:{threshold}", scenario), 0, 2_000_000).tally.totals[0]
    assert totals["queue_area"] / totals["duration"] == pytest.approx(queue, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["four-products", "smt2020-fe-122"])
def test_tuned_mbs_is_no_worse_than_any_common_threshold(name):
    result = compare(name, ["mbs", *(f"mbs:{n}" for n in range(1, 7))])
    waits = {key: each["mean_wait"] for key, each in result.policies.items()}
    assert waits["mbs"] <= 1.002 * min(waits.values())
