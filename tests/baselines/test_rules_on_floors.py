"""The five published rules on real floors: decisions worked by hand, random floors, tuning, and who refuses floors."""

import numpy as np
import pytest
from floor_strategies import floors, guess_without_tuning
from helpers import RULES, logged, observation, product
from hypothesis import given

from furnace_gym import InputError, Scenario, load_scenario, make_policy, optimal_threshold
from furnace_gym.baselines.hindsight.schedules import hindsight, obstacle, replicate_hindsight
from furnace_gym.baselines.mbs import OLDEST, WSPT, mbs
from furnace_gym.baselines.tuning import several_furnaces
from furnace_gym.baselines.tuning.trials import trials
from furnace_gym.envs.area.arrival_log import PRIORITY, UNSTATED_CLASS, ArrivalLog
from furnace_gym.envs.engine.floor.observation import queue_depth
from furnace_gym.envs.engine.measure import arrivals_of, mean_cost, replicate

LOOK_AHEAD = ["dbh", "nach", "mcr", "rhcr", "rhcr-downstream"]
HOT = [{"name": "hot", "share": 0.1, "weight": 10}]
ONE = Scenario(products=[product("A", 10, 4)], lot_classes=HOT)
TWO = Scenario(products=[product("A", 10, 3), product("B", 4, 3)], lot_classes=HOT)
COSTS = [{}, {"holding_cost": 0, "due_after": 20, "tardiness_cost": 3}, {"holding_cost": 0}]


@pytest.fixture
def no_tuning(monkeypatch):
    monkeypatch.setattr(several_furnaces, "_tune", guess_without_tuning)


def with_keys(scenario, **keys):
    return scenario.replace(products=[each.replace(**keys) for each in scenario.products])


def seen(scenario, queues, coming, **keys):
    """The first tube is offered. For each product, `queues` lists weights, and `coming` (time, weight) pairs."""
    lengths = np.array([len(queue) for queue in queues])
    times = [[time for time, _ in lots] for lots in coming]
    obs = observation(scenario, lengths, times, furnace_free=[0] * scenario.furnaces)
    capacity = scenario.capacities()[0]
    obs["action_mask"][1:] = (capacity > 0) & (lengths >= np.minimum(scenario.column("min_batch"), capacity))
    queue_weight = np.zeros((len(queues), queue_depth(scenario)))
    forecast_weight = np.zeros(obs["forecast"].shape)
    for j, queue in enumerate(queues):
        queue_weight[j, : len(queue)] = queue
        forecast_weight[j, : len(coming[j])] = [weight for _, weight in coming[j]]
    added = {
        "offered": [0],
        "capacity": capacity,
        "setup": np.zeros(len(queues)),
        "timed_out": np.zeros(len(queues)),
        "draining": [0],
        "total_weight": queue_weight.sum(axis=1),
        "queue_weight": queue_weight,
        "queue_due": np.full(queue_weight.shape, np.inf),
        "queue_age": np.zeros(queue_weight.shape),
        "forecast_weight": forecast_weight,
        "forecast_due": np.full(forecast_weight.shape, np.inf),
        "tube_free": np.zeros(scenario.furnaces),
        "tube_family": np.full(scenario.furnaces, -1),
    }
    return obs | added | keys


def action(name, scenario, *args, **keys):
    return make_policy(name, scenario).act(seen(scenario, *args, **keys))


def loading_times(scenario, name):
    """When each lot of the log is loaded, in order of arrival."""
    visits = replicate(scenario, make_policy(name, scenario), 0, 1, record_visits=True).tally.visits
    return visits["loaded"][: len(scenario.log.lots)].tolist()


@pytest.mark.parametrize("costs", COSTS)
@pytest.mark.parametrize("name", LOOK_AHEAD)
def test_a_queued_hot_lot_hurries_a_rule_and_a_predicted_one_holds_it_back(name, costs):
    scenario = with_keys(ONE, **costs)
    assert action(name, scenario, [[1]], [[(3, 1)]]) == 0
    assert action(name, scenario, [[10]], [[(3, 1)]]) == 1
    assert action(name, scenario, [[1]], [[(8, 1)]]) == 1
    assert action(name, scenario, [[1]], [[(8, 10)]]) == 0


@pytest.mark.parametrize(("name", "limit"), [("dbh", 6), ("nach", 6), ("mcr", 7.208), ("rhcr", 7.208)])
def test_the_longest_wait_for_a_heavier_lot(name, limit):
    # Weight 2 is queued, and 3 comes. Eq. 2: 2 f = 3 (10 - f). Eq. 8: 3 (10 - f) / 10 = 2 f / (f + 10).
    assert [action(name, ONE, [[2]], [[(limit + step, 3)]]) for step in (-0.01, 0.01)] == [0, 1]


@pytest.mark.parametrize(("name", "limit"), [("dbh", 8), ("nach", 8), ("mcr", 8.601), ("rhcr", 8.601)])
def test_the_longest_wait_before_a_setup(name, limit):
    # The setup takes 6, and lots wait through it. Eq. 2: f = 16 - f. Eq. 8: (22 - f) / 16 = (f + 12) / (f + 16).
    assert [action(name, ONE, [[1]], [[(limit + step, 1)]], setup=[6]) for step in (-0.01, 0.01)] == [0, 1]


@pytest.mark.parametrize("costs", COSTS[:2])
@pytest.mark.parametrize("name", ["mbs:1", *LOOK_AHEAD])
def test_the_heavier_queue_goes_first(name, costs):
    scenario = with_keys(TWO, **costs)
    assert action(name, scenario, [[1, 1, 1], [1, 1, 1]], [[], []]) == 2
    assert action(name, scenario, [[10, 1, 1], [1, 1, 1]], [[], []]) == 1
    assert action(name, scenario, [[10], [1, 1]], [[], []]) == 1


@pytest.mark.parametrize("name", LOOK_AHEAD)
def test_a_batch_saves_only_the_weights_that_fit(name):
    # A's batch weighs 6, which in 10 is less than B's 3 in 4, and for eq. 8 less than B's 9. Its queue weighs 12.
    weights_of_b = [1, 1, 1] if name in ("dbh", "nach") else [3, 3, 3]
    assert action(name, TWO, [[2] * 6, weights_of_b], [[], []]) == 2


@pytest.mark.parametrize("queue", [[1], [1, 1, 1]])
def test_a_setup_counts_as_furnace_time(queue):
    for policy in [mbs(TWO, 1, WSPT), *(make_policy(name, TWO) for name in LOOK_AHEAD)]:
        assert policy.act(seen(TWO, [queue, queue], [[], []])) == 2
        assert policy.act(seen(TWO, [queue, queue], [[], []], setup=[0, 7])) == 1


def test_nach_weighs_total_delays_by_weights_and_setups():
    # Waiting for A's next lot delays 2 x 2 + 10 + 3 = 17. Starting B delays 4 + 2 w, or with a setup 6 + 3 s.
    assert [action("nach", TWO, [[1], [1]], [[(2, w)], [(9, 1)]]) for w in (6, 7)] == [2, 0]
    assert [action("nach", TWO, [[1], [1]], [[(2, 1)], [(9, 1)]], setup=[0, s]) for s in (3.6, 3.7)] == [2, 0]


def test_rhcr_downstream_weighs_the_wait_at_the_serial_machine():
    # Now: 2 (10 - f) / 10. Waiting: (2 f + 4 x 4.5) / (f + 19). They are equal at f = 4.293.
    line = with_keys(ONE, serial_time=9)
    assert [action("rhcr-downstream", line, [[2]], [[(f, 2)]]) for f in (4.28, 4.31)] == [0, 1]


@pytest.mark.parametrize("name", ["mbs:1", *LOOK_AHEAD])
def test_nothing_waits_for_a_lot_without_weight(name):
    assert action(name, TWO, [[0], []], [[(1, 0)], [(1, 0)]]) == 1


@pytest.mark.parametrize("tubes", [1, 2])
@pytest.mark.parametrize("name", ["mbs:4", *LOOK_AHEAD])
def test_a_full_tube_starts_though_it_is_smaller_than_the_minimum_batch(name, tubes, no_tuning):
    small = with_keys(ONE, min_batch=3).replace(furnace_types=[{"name": "small", "count": tubes, "capacity": 2}])
    assert action(name, small, [[1, 1]], [[(0.1, 10)]]) == 1


@pytest.mark.parametrize("name", ["mcr", "rhcr"])
def test_the_cost_rate_waits_for_the_lot_that_fills_a_small_tube(name):
    # Loading B costs (4 + 30) / 4, and waiting for A's second lot (1 + 11) / 11.
    small = TWO.replace(
        products=[product("A", 10, 3, min_batch=3), product("B", 4, 3)],
        furnace_types=[{"name": "small", "count": 1, "capacity": 2}],
    )
    assert action(name, small, [[1], [1]], [[(1, 10)], []]) == 0


@pytest.mark.parametrize("name", LOOK_AHEAD)
def test_a_partial_batch_is_left_to_an_idle_tube_that_is_set_up(name, no_tuning):
    pair = with_keys(TWO, setup_time=5).replace(furnaces=2)
    tubes = {"setup": [5, 0], "tube_family": [1, 0]}
    assert action(name, pair, [[1], []], [[], []], **tubes) == 0
    assert action(name, pair, [[1], []], [[], []], **tubes, tube_free=[0, 9], furnace_free=[0, 9]) == 1


@pytest.mark.parametrize("furnaces", [1, 2])
@pytest.mark.parametrize(("name", "loaded"), [("mbs:3", 8), ("dbh", 8), ("mcr", 8), ("nach", 30), ("rhcr", 30)])
def test_a_timeout_ends_a_threshold_or_a_commitment(name, loaded, furnaces, no_tuning):
    # The second lot is predicted at 1, but comes at 30. NACH and RHCR have neither, and go on expecting it.
    lots = [(0, "A"), (30, "A"), (99, "A")]
    scenario = logged([product("A", 10, 4, timeout=8)], lots, predicted=[0, 1, 99], furnaces=furnaces)
    assert loading_times(scenario, name)[0] == loaded


@pytest.mark.parametrize("name", ["dbh", "mcr"])
def test_a_commitment_lapses_when_another_product_times_out(name):
    # The rule commits to two lots of A, whose second is late. A dear lot of B comes unforeseen at 2.
    products = [product("A", 10, 4), product("B", 4, 4, holding_cost=50, timeout=3)]
    scenario = logged(products, [(0, "A"), (2, "B"), (30, "A"), (99, "A")], predicted=[0, 200, 1, 99])
    assert loading_times(scenario, name)[1] == 5


def test_a_commitment_is_carried_out_only_on_a_tube_that_can_run_it(no_tuning):
    pair = TWO.replace(furnaces=2)
    policy = make_policy("mcr", pair)
    assert policy.act(seen(pair, [[1], []], [[(1, 1)], []])) == 0
    it_has_come = seen(pair, [[1, 1], [1]], [[(50, 1)], []], arrived=[1, 0])
    assert policy.act(it_has_come | {"capacity": [0, 3]}) == 2


@pytest.mark.parametrize("name", RULES)
def test_a_batch_cost_alone_changes_no_decision_on_one_furnace(name):
    plain = with_keys(load_scenario("reentrant"), min_batch=2, holding_cost=1.5)
    runs = [replicate(each, make_policy(name, each), 0, 3000) for each in (plain, with_keys(plain, batch_cost=9))]
    assert runs[1].mean("wait") == pytest.approx(runs[0].mean("wait"), rel=1e-12)


@pytest.mark.slow
@given(scenario=floors())
def test_no_rule_acts_illegally_or_starves_a_lot(scenario, no_tuning):
    for name in [*RULES, "dbh:1"]:
        run = replicate(scenario, make_policy(name, scenario), 0, 300)
        assert run.illegal_actions == 0, name
        assert run.tally.products["unfinished"].sum() == 0, name


def test_bursts_get_a_better_threshold_than_poisson_arrivals_would():
    bursts = Scenario(products=[product("A", 10, 8)], traffic=0.3, arrivals={"burst": 4})
    poisson_threshold = optimal_threshold(bursts.rates[0], 10, 8)
    as_if_poisson = mean_cost(bursts, mbs(bursts, poisson_threshold), [7], 100_000)
    tuned = mean_cost(bursts, make_policy("mbs", bursts), [7], 100_000)
    assert tuned < 0.98 * as_if_poisson


def test_a_dear_batch_makes_tuned_mbs_wait_for_a_full_load():
    dear = Scenario(products=[product("A", 10, 4, batch_cost=1000)], traffic=0.3)
    assert [action("mbs", dear, [[1] * lots], [[]]) for lots in (3, 4)] == [0, 1]


@pytest.mark.slow
def test_tuned_mbs_is_no_worse_than_any_threshold_with_the_oldest_queue_first(quick_tuning):
    scenario = load_scenario("setups")
    rivals = [mean_cost(scenario, mbs(scenario, threshold, OLDEST), [7], 10_000) for threshold in range(1, 7)]
    assert mean_cost(scenario, make_policy("mbs", scenario), [7], 10_000) <= min(rivals)


class Idle:
    """Lets the queues run away."""

    decisions = 0

    def act(self, obs):
        self.decisions += 1
        return 0


@pytest.mark.parametrize("from_log", [False, True])
def test_a_trial_is_cut_short_when_queues_run_away_and_loses_to_any_other(from_log):
    scenario = ONE.replace(traffic=0.5)
    if from_log:
        scenario = scenario.with_log(arrivals_of(Scenario(products=ONE.products, traffic=0.5), 0, 20_000))
    idle = Idle()
    with trials("test", scenario, {"idle": idle, "full": mbs(scenario, 4)}.get, 20_000) as cost:
        assert cost("full") < 100 < cost("idle")
    assert idle.decisions < 1000


def test_a_trial_is_not_cut_short_by_a_backlog_that_the_log_brings():
    # 2,000 lots come at once, and go in 500 batches, 10 apart. One more comes long after.
    scenario = logged([product("A", 10, 4, batch_cost=1)], [(0, "A")] * 2000 + [(1e5, "A")])
    with trials("test", scenario, lambda threshold: mbs(scenario, threshold), 2001) as cost:
        assert cost(1) == pytest.approx((2000 * 2495 + 501) / 2001)


@pytest.mark.parametrize("furnaces", [1, 5])
@pytest.mark.parametrize("key", ["batch_cost", "timeout", "setup_time", "due_after"])
def test_hindsight_refuses_a_floor_and_names_the_key(key, furnaces):
    scenario = with_keys(load_scenario("four-products"), **{key: 5}).replace(furnaces=furnaces)
    with pytest.raises(InputError, match=f"hindsight.*{key}"):
        replicate_hindsight(scenario, 0, 10)
    assert key in obstacle(scenario)


def test_hindsight_refuses_a_log_with_weights():
    priorities = np.zeros(2, PRIORITY)
    priorities["lot_class"] = UNSTATED_CLASS
    priorities["weight"] = [1, 10]
    priorities["due"] = np.nan
    with pytest.raises(InputError, match=r"hindsight.*weight"):
        hindsight(Scenario(products=[product()]), ArrivalLog.of([0, 1], [0, 0], 1, priorities=priorities))
