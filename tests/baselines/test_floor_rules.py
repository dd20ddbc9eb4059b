import numpy as np
import pytest
from helpers import logged, product

from furnace_gym import Scenario, kernel, load_scenario, make_policy
from furnace_gym.agents.policies.random_floors import random_floor
from furnace_gym.baselines.batc import batch_index
from furnace_gym.baselines.registry import FAB_RULES, FLOOR_RULES, is_rule, published_rules, rules_for
from furnace_gym.baselines.tuning.trials import RUNAWAY_COST, cost_unless_runaway
from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, ArrivalLog
from furnace_gym.envs.engine.measure import mean_cost, replicate
from furnace_gym.envs.engine.observation import rows_of
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.experiments.suite.tasks import suite_tasks

TEST_SEEDS = seeds_for(Purpose.TEST, 0, 2)
FIVE = ["mbs", "dbh", "nach", "mcr", "rhcr"]
TARDINESS_ONLY = {"holding_cost": 0, "tardiness_cost": 1}


def with_due_dates(products, lots, **keys):
    """A scenario that replays `lots`, which are (product's index, ready time, due date, weight)."""
    kinds, times, due_dates, weights = zip(*lots, strict=True)
    priorities = np.zeros(len(lots), PRIORITY)
    priorities["due"] = due_dates
    priorities["weight"] = weights
    priorities["lot_class"] = NO_CLASS
    log = ArrivalLog.of(times, kinds, len(products), priorities=priorities)
    return Scenario(products=products, **keys).with_log(log)


def batches(scenario, name):
    """The (time of loading, product's name, tube, lots) of each batch under a rule with its default numbers."""
    policy = FLOOR_RULES[name](scenario, tune=False)
    visits = replicate(scenario, policy, 0, 1, record_visits=True).tally.visits[: len(scenario.log.lots)]
    _, firsts, sizes = np.unique(visits["batch"], return_index=True, return_counts=True)
    return [
        (visit["loaded"], scenario.names[visit["product"]], visit["furnace"], size)
        for visit, size in zip(visits[firsts], sizes, strict=True)
    ]


@kernel
def batc_index(shop, obs, further_lots, work_space):
    return batch_index(shop.products, obs, 0, further_lots, 20.0, work_space)


FIRST = (0, 0, 12, 1)
SECOND = (0, 0, 30, 2)
THIRD = (0, 3, 14, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lots", "capacity", "by_hand"),
    [
        ([FIRST], 3, 0.030161),
        ([FIRST, SECOND], 3, 0.109373),
        ([FIRST, THIRD], 3, 0.192858),
        ([FIRST, SECOND, THIRD], 3, 0.352614),
        ([FIRST, SECOND, THIRD], 2, 0.192858 * 3 / 2),  # the best two are the first and the third
    ],
)
def test_batc_has_the_indices_that_were_worked_by_hand(lots, capacity, by_hand):
    simulator = Simulator(with_due_dates([product(capacity=capacity, **TARDINESS_ONLY)], lots))
    simulator.reset([0])
    obs = rows_of(simulator.observations, 0)
    assert batc_index(simulator.shop, obs, lots.count(THIRD), np.zeros(3)) == pytest.approx(by_hand, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ready", "expected"),
    [("batc", 3, [(3, 3)]), ("batc", 6, [(0, 2), (10, 1)]), ("batcs", 3, [(0, 2), (10, 1)])],
)
def test_batc_waits_for_half_a_process_time_at_most_and_batcs_never(name, ready, expected):
    scenario = with_due_dates([product(**TARDINESS_ONLY)], [FIRST, SECOND, (0, ready, 14, 3)])
    assert [(time, size) for time, _, _, size in batches(scenario, name)] == expected


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "second"), [(7.3, "A"), (7.5, "B")])
def test_batcs_changes_family_for_the_weight_that_its_formula_gives(weight, second):
    """The setups are 0 and 4, so sbar is 2. With k2 = 1, B needs exp(2) = 7.39 times the weight."""
    products = [product(name, setup_time=4, **TARDINESS_ONLY) for name in "AB"]
    scenario = with_due_dates(products, [(0, 0, 0, 1), (0, 1, 0, 1), (1, 1, 0, weight)])
    assert batches(scenario, "batcs")[1][1] == second


@pytest.mark.slow
def test_index_leaves_a_batch_to_the_tube_that_is_set_up_for_it():
    products = [product("A", 10, setup_time=8), product("B", 5, setup_time=8)]
    scenario = logged(products, [(0, "A"), (0, "B"), (9, "A"), (500, "B")], furnaces=2)
    (_, _, first_tube, _), (time, _, tube, _) = [batch for batch in batches(scenario, "index") if batch[1] == "A"]
    assert (time, tube) == (10, first_tube)


@pytest.mark.slow
@pytest.mark.parametrize(("max_wait", "second"), [(10, "B"), (8, "A")])
def test_index_saves_a_lot_from_its_limit_only_if_it_still_can(max_wait, second):
    products = [product("A"), product("B", max_wait=max_wait, violation_cost=500)]
    scenario = logged(products, [(0, "A")] * 6 + [(1, "B")])
    assert batches(scenario, "index")[1][1] == second


@pytest.mark.slow
@pytest.mark.parametrize(("batch_cost", "sizes"), [(1, [1, 1, 1]), (1000, [3])])
def test_index_waits_for_a_full_batch_if_batches_are_dear(batch_cost, sizes):
    scenario = logged([product(batch_cost=batch_cost)], [(0, "A"), (20, "A"), (40, "A")])
    assert [size for *_, size in batches(scenario, "index")] == sizes


@pytest.mark.slow
@pytest.mark.parametrize("name", FLOOR_RULES)
@pytest.mark.parametrize(
    ("product_keys", "keys"),
    [
        ({}, {}),
        ({"holding_cost": 0}, {}),
        ({"holding_cost": 0, "batch_cost": 5}, {}),
        ({"due_after": 1e6, **TARDINESS_ONLY}, {}),
        ({"min_batch": 3, "timeout": 15, "setup_time": 2}, {}),
        ({}, {"lot_classes": [{"name": "free", "share": 1, "weight": 0}]}),
        ({"setup_time": 2}, {"furnace_types": [{"name": "small", "capacity": 1}, {"name": "big", "products": ["B"]}]}),
    ],
)
def test_every_lot_is_served_by_legal_actions(name, product_keys, keys):
    products = [product("A", next="B", travel_time=3, **product_keys), product("B", 7, **product_keys)]
    drawn = Scenario(products=products, furnaces=2, traffic=0.2, forecast={"error": 0.5}, **keys)
    replayed = drawn.with_log(ArrivalLog.of([0, 0, 1, 30, 31], [0, 1, 0, 1, 0], 2))
    for scenario in (drawn, replayed):
        run = replicate(scenario, FLOOR_RULES[name](scenario, tune=False), 0, 500)
        assert run.illegal_actions == 0
        assert not run.tally.products["unfinished"].any()


@pytest.mark.slow
def test_random_floors_are_floors_that_the_untuned_index_rule_keeps_up_with():
    floors = [random_floor(seed) for seed in range(30)]
    assert random_floor(0) == floors[0]
    assert len({fact for floor in floors for fact in floor.floor_facts}) == 7
    for floor in floors:
        assert floor.is_floor
        assert cost_unless_runaway(floor, FLOOR_RULES["index"](floor, tune=False), 0, 10_000) < RUNAWAY_COST


@pytest.mark.slow
def test_index_beats_the_best_of_the_review_under_queue_time_limits():
    scenario = suite_tasks()["queue-time"]
    costs = {name: mean_cost(scenario, make_policy(name, scenario), TEST_SEEDS, 20_000) for name in ("index", "rhcr")}
    assert costs["index"] < (1 - 0.041) * costs["rhcr"]


def test_the_new_rules_are_references_only_on_floors_and_under_limits():
    plain = load_scenario("four-products")
    limited = Scenario(products=[product(max_wait=5)])
    floor = load_scenario("setups")
    assert rules_for(plain) == published_rules(floor) == FAB_RULES == FIVE
    assert rules_for(limited) == rules_for(floor) == [*FIVE, "batc", "batcs", "index"]
    assert all(map(is_rule, FLOOR_RULES))
