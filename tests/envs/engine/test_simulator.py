"""The simulator against cases worked by hand, queueing theory and its own invariants."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import RULES, Random, areas, episode, figures, loads, logged, logs, product
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from furnace_gym import Scenario, load_scenario, make_policy
from furnace_gym.envs.engine.measure import arrivals_of, replicate
from furnace_gym.envs.engine.policy import play
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.engine.state import BUSY, COMING, GONE, IN_FURNACE, QUEUED


def test_a_log_worked_by_hand():
    scenario = logged([product()], [(time, "A") for time in (0, 1, 2, 3, 4, 40)])
    assert loads(scenario, "mbs:1") == [(0, "A", 1), (10, "A", 3), (20, "A", 1), (40, "A", 1)]
    result = figures(scenario, "mbs:1")
    assert result["mean_wait"] == pytest.approx((0 + 9 + 8 + 7 + 16 + 0) / 6)
    assert result["mean_flow_time"] == pytest.approx(40 / 6 + 10)
    assert result["standardized_wait"] == pytest.approx(40 / 6 / 10)
    assert (result["p95_wait"], result["lots"]) == (16, 6)
    assert (result["mean_queue"], result["utilisation"], result["batch_fill"]) == pytest.approx((40 / 50, 40 / 50, 0.5))
    gaps = np.diff([10, 20, 20, 20, 30, 50])
    assert result["departure_cv"] == pytest.approx(gaps.std() / gaps.mean())


def test_events_of_one_instant_come_before_the_decision():
    scenario = logged([product()], [(0, "A"), (0, "A"), (5, "A"), (10, "A")])
    assert loads(scenario, "mbs:1") == [(0, "A", 2), (10, "A", 2)]


def test_thresholds_and_minimum_batches_lapse_with_the_last_arrival():
    scenario = logged([product(min_batch=3), product("B", 5)], [(0, "A"), (4, "A"), (7, "B")])
    assert loads(scenario, "mbs:3") == [(7, "A", 2), (17, "B", 1)]
    assert episode(scenario, "mbs:3")[0][0]["action_mask"].tolist() == [0, 1, 1]


def test_two_furnaces_worked_by_hand():
    scenario = logged([product()], [(0, "A"), (2, "A"), (3, "A"), (11, "A")], furnaces=2)
    assert loads(scenario, "mbs:1") == [(0, "A", 1), (2, "A", 1), (10, "A", 1), (12, "A", 1)]
    assert [obs["furnace_free"].tolist() for obs, *_ in episode(scenario, "mbs:1")] == [[0, 0], [0, 8], [0, 2], [0, 8]]


def test_maintenance_waits_for_the_batch_and_is_foreseen():
    lots, job = [(0, "A"), (1, "A"), (2, "A")], {"interval": 100, "duration": 7, "first": 8}
    assert loads(logged([product()], lots, maintenance=[job]), "mbs:1") == [(0, "A", 1), (17, "A", 2)]
    pair = logged([product()], lots, furnaces=2, maintenance=[job])  # the first furnace is due at 4
    assert episode(pair, "mbs:1")[1][0]["furnace_free"].tolist() == [0, 9 + 7]


def test_queue_time_violations_are_counted_and_charged_once():
    scenario = logged([product(max_wait=8, violation_cost=100)], [(0, "A"), (1, "A"), (2, "A")])
    assert sum(reward for _, _, reward, _ in episode(scenario, "mbs:1")) == -(9 + 8 + 100)
    result = figures(scenario, "mbs:1")
    assert (result["violation_share"], result["mean_wait"], result["mean_cost"]) == pytest.approx((1 / 3, 17 / 3, 39))


def test_downtime_matches_the_calendars():
    failures, job = {"mean_time_to_failure": 900, "mean_repair_time": 100}, {"interval": 500, "duration": 25}
    scenario = Scenario(products=[product()], traffic=0.5, furnaces=2, failures=failures, maintenance=[job])
    assert figures(scenario, "mbs:1", lots=50_000)["downtime"] == pytest.approx(0.1 + 0.05, rel=0.03)


def test_policies_see_expected_ends_and_never_drawn_ones():
    scenario = Scenario(products=[product()], traffic=0.6, furnaces=3, process={"distribution": "exponential"})
    assert {time for obs, *_ in episode(scenario, "mbs:1") for time in obs["furnace_free"]} == {0, 10}
    uniform = logged([product()], [(0, "A"), (4, "A")], furnaces=2, process={"distribution": "uniform", "spread": 0.5})
    assert {episode(uniform, "mbs:1", seed)[1][0]["furnace_free"][1] for seed in range(5)} == {6}


@pytest.mark.parametrize(("name", "law"), [("exponential", stats.expon(0, 60)), ("uniform", stats.uniform(30, 60))])
def test_gaps_and_mix_follow_their_distributions(name, law):
    lots = arrivals_of(load_scenario("four-products", arrivals={"distribution": name}), 0, 20_000).lots
    assert stats.kstest(np.diff(lots["time"]), law.cdf).pvalue > 0.01
    assert stats.chisquare(np.bincount(lots["product"])).pvalue > 0.01


def test_forecast_errors_are_normal_and_scaled_by_the_pooled_gap():
    simulator = Simulator(load_scenario("four-products", error=0.3), copies=100)
    simulator.reset(range(100))
    lots = simulator.states.lots[simulator.states.lots["stage"] == COMING]
    assert stats.kstest(lots["predicted"] - lots["entered"], stats.norm(0, 0.3 * 60).cdf).pvalue > 0.01


@given(st.integers(0, 1000), st.integers(1, 5), st.sampled_from([0.5, 5, 50]))
def test_the_forecast_is_the_earliest_predictions_of_lots_still_to_come(seed, lookahead, deviation):
    generator = np.random.default_rng(seed)
    times, kinds = np.cumsum(generator.exponential(3, 300)), generator.choice(2, 300, p=[0.9, 0.1])
    predicted = (times + generator.normal(0, deviation, 300)).round()
    lots = list(zip(times, np.array(["A", "B"])[kinds], strict=True))
    scenario = logged([product(), product("B")], lots, predicted, forecast={"lookahead": lookahead})
    for obs, _, _, info in episode(scenario, Random(seed)):
        for j, row in enumerate(obs["forecast"]):
            coming = np.sort(predicted[(kinds == j) & (times > info["time"])])
            assert row.tolist() == [*np.maximum(coming - info["time"], 0), *[np.inf] * lookahead][:lookahead]


def test_a_short_drawn_forecast_is_the_start_of_a_long_one():
    scenario = load_scenario("four-products", error=5)
    short, long = (episode(scenario.replace(forecast={"error": 5, "lookahead": n}), "mbs:1") for n in (2, 60))
    assert all((a[0]["forecast"] == b[0]["forecast"][:, :2]).all() for a, b in zip(short, long, strict=True))


@given(areas(), st.integers(0, 100))
def test_lots_are_conserved_and_batches_are_legal(keys, seed):
    scenario = Scenario(**keys)
    env, policy = gym.make("Furnace-v0", scenario=scenario, horizon=400), Random(seed)
    obs, truncated = env.reset(seed=seed)[0], False
    while not truncated:
        obs, _, _, truncated, info = env.step(policy.act(obs))
        states = env.unwrapped.simulator.states
        clock, lots = states.clock[0], states.lots[0, : states.clock[0]["pool_used"]]
        assert obs in env.observation_space and info["illegal_actions"] == 0
        assert (
            np.bincount(lots["product"][lots["stage"] == QUEUED], minlength=len(obs["queue"])).tolist()
            == obs["queue"].tolist()
        )
        assert np.isin(lots["stage"], (GONE, COMING), invert=True).sum() == clock["counts"]["in_system"]
        busy = states.furnaces[0][states.furnaces[0]["status"] == BUSY]
        assert busy["size"].sum() == (lots["stage"] == IN_FURNACE).sum()
        for furnace in busy:
            recipe, index = scenario.products[furnace["product"]], furnace["lots"]["first"]
            assert recipe.min_batch <= furnace["size"] <= recipe.capacity
            for _ in range(furnace["size"]):
                assert lots[index]["product"] == furnace["product"]
                index = lots[index]["behind"]


@given(logs(), st.sampled_from([*RULES, "planner:1"]))
def test_every_logged_lot_leaves_and_rewards_sum_to_minus_their_cost(scenario, name):
    run, steps = replicate(scenario, make_policy(name, scenario), 3, 0), episode(scenario, name, seed=3)
    count = len(scenario.log.lots)
    assert (run.lots, run.tally.products["unfinished"].sum(), run.illegal_actions) == (count, 0, 0)
    assert run.tally.products["visits"].sum() == sum(len(scenario.routes()[j]) for j in scenario.log.lots["product"])
    assert -sum(reward for _, _, reward, _ in steps) == pytest.approx(run.mean() * count, abs=1e-6)


def test_rewards_include_the_waiting_of_lots_still_queued():
    env = gym.make("Furnace-v0", scenario=logged([product()], [(0, "A"), (4, "A"), (90, "A")]), horizon=30)
    env.reset()
    (_, first, *_), (_, second, terminated, truncated, info) = env.step(0), env.step(0)
    assert (first, second, terminated, truncated, info["time"]) == (-4, -2 * 26, False, True, 30)


@pytest.mark.usefixtures("quick_tuning")
@given(areas(), st.integers(0, 100))
def test_all_policies_meet_the_same_lots_and_forecasts(keys, seed):
    scenario, seen = Scenario(**keys), []
    for policy in (make_policy("rhcr", scenario), make_policy("mbs:3", scenario), Random()):
        simulator = Simulator(scenario, horizon=500)
        play(simulator, policy, seed)
        states = simulator.states
        coming = np.sort(
            states.lots[0][states.lots[0]["stage"] == COMING][["number", "entered", "product", "predicted"]]
        )
        seen.append((states.clock[0]["entered"], coming.tolist()))
    assert seen[0] == seen[1] == seen[2]


def test_memory_does_not_grow_with_the_length_of_a_run():
    scenario, sizes = load_scenario("four-products"), []
    for horizon in (1e6, 2e7):
        simulator = Simulator(scenario, horizon=horizon)
        play(simulator, make_policy("rhcr", scenario), 0)
        sizes.append(simulator.states.lots.size)
    assert max(sizes) <= 256  # the longer run had over 300,000 lots


LINE = [product("A", 10, 3, serial_time=4, next="B", travel_time=5), product("B", 6, 3, None, serial_time=1)]


def test_a_serial_machine_worked_by_hand():
    # The first batch ends at 10 and takes the machine until 22; the second ends at 20 and waits for it.
    scenario = logged([product(serial_time=4)], [(0, "A")] * 3 + [(2, "A")])
    result = figures(scenario, "mbs:1")
    assert (result["furnace_wait"], result["serial_wait"]) == pytest.approx((8 / 4, (0 + 4 + 8 + 2) / 4))
    assert result["mean_flow_time"] == pytest.approx((14 + 18 + 22 + 24) / 4)
    assert result["serial_idle"] == pytest.approx(10 / 26)
    steps = episode(scenario, "mbs:1")
    assert (steps[1][0]["serial_backlog"][0], sum(step[2] for step in steps)) == (12, -22)


def test_a_reentrant_route_worked_by_hand():
    # Two lots leave the serial machine at 14 and 18, and are back at 19 and 23.
    scenario = logged(LINE, [(0, "A"), (0, "A")])
    assert loads(scenario, "mbs:1") == [(0, "A", 2), (19, "B", 1), (25, "B", 1)]
    assert loads(scenario, "mbs:2") == [(0, "A", 2), (23, "B", 2)]
    assert figures(scenario, "mbs:1")["cycle_time_by_route"] == {"A > B": (26 + 32) / 2}


def test_returning_lots_are_forecast_from_the_furnace_the_serial_machine_and_the_way_back():
    scenario = logged(LINE, [(0, "A"), (0, "A"), (3, "A"), (15, "A")], furnaces=2)
    steps = {info["time"]: obs["forecast"][1, :3].tolist() for obs, _, _, info in episode(scenario, "mbs:1")}
    assert steps[3] == [19 - 3, 23 - 3, np.inf]
    assert steps[15] == [19 - 15, 23 - 15, 27 - 15]


@pytest.mark.parametrize("name", ["batch-serial", "reentrant", "smt2020-fe-122"])
def test_littles_law_holds_over_the_whole_line(name):
    scenario = load_scenario(name)
    result, rate = figures(scenario, "rhcr", lots=20_000, replications=4), scenario.rates.sum()
    assert result["mean_in_system"] == pytest.approx(rate * result["mean_flow_time"], rel=0.015)
    assert result["mean_queue"] == pytest.approx(rate * result.get("furnace_wait", result["mean_wait"]), rel=0.015)
    assert result.get("serial_idle", 1) == pytest.approx(1 - scenario.serial_load, abs=0.01)
