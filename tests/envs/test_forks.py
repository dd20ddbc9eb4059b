"""Forks: what they keep, that they give nothing away, and that their futures have the right distribution."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import areas, logged, product
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from furnace_gym import InputError, Scenario, load_scenario
from furnace_gym.envs.engine.state import DOWN

FAILURES = {"mean_time_to_failure": 30, "mean_repair_time": 5}
SCENARIOS = {
    "errors": load_scenario("four-products", error=2).replace(forecast={"error": 2, "lookahead": 2}),
    "exact bursts": load_scenario("four-products").replace(arrivals={"burst": 2.5}, forecast={"lookahead": 2}),
    "revised bursts": load_scenario("fab-bursts"),
    "returns": load_scenario("reentrant").replace(process={"distribution": "uniform", "spread": 0.3}),
    "floor": load_scenario("real-floor", error=1).replace(
        process={"distribution": "uniform", "spread": 0.3},
        failures={"mean_time_to_failure": 3000, "mean_repair_time": 200},
    ),
}


def started(scenario, seed=0, steps=0):
    env = gym.make("Furnace-v2", scenario=scenario, horizon=np.inf)
    env.reset(seed=seed)
    play(env, steps)
    return env


def longest_queue(env):
    _, _, obs = env.decision()
    return 1 + int(np.argmax(obs["queue"] * obs["action_mask"][1:]))


def play(env, steps):
    """The time and the cost of each step."""
    infos = [env.step(longest_queue(env))[-1] for _ in range(steps)]
    return np.array([(info["time"], info["cost"]) for info in infos])


def assert_gives_nothing_away(env):
    """Two forks show the same, and differ in all that is hidden. So any difference between their forks is a leak."""
    futures = [play(each.fork(7), 40) for each in (env, env.fork(1), env.fork(2))]
    assert futures[1] == pytest.approx(futures[0]) and futures[2] == pytest.approx(futures[0])


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_fork_depends_on_its_seed_and_on_what_was_observed_alone(name):
    env = started(SCENARIOS[name])
    for _ in range(10):
        play(env, 17)
        assert_gives_nothing_away(env)
    assert play(env.fork(1), 200) != pytest.approx(play(env.fork(2), 200))


@given(areas(), st.booleans(), st.integers(0, 60))
def test_no_fork_of_any_area_gives_the_future_away(keys, revised, steps):
    keys |= {"arrivals": {}, "forecast": keys["forecast"] | {"revised": revised}}
    assert_gives_nothing_away(started(Scenario(**keys), steps=steps))


@pytest.mark.parametrize("scenario", ["real-floor", lambda seed: "real-floor"])
def test_a_fork_shows_the_same_and_leaves_the_env_alone(scenario):
    env = started(scenario, steps=50)
    untouched = copy.deepcopy(env)
    fork = env.fork(0)
    assert data_equivalence(fork.decision()[2], env.decision()[2], exact=True)
    play(fork, 100)
    assert np.array_equal(play(env, 100), play(untouched, 100))
    assert fork.np_random is not env.np_random
    assert not data_equivalence(fork.reset(), env.reset())


def test_with_exact_forecasts_the_lots_in_sight_keep_their_times_and_weights():
    env = started(load_scenario("real-floor", error=0), steps=50)
    fork = env.fork(0)
    assert np.array_equal(play(fork, 10), play(env, 10))
    assert play(fork, 500) != pytest.approx(play(env, 500))


def test_a_lot_comes_at_a_normal_time_that_is_cut_off_at_the_present():
    # Forecasts are off by 0.1 gaps. Find a decision at which one lot is near, and the next far behind it.
    env = started(Scenario(products=[product(rate=0.01)], forecast={"error": 0.1}))
    first, second = 0, 0
    while not (0 < first < 10 and second > 150):
        obs, *_, info = env.step(1)
        first, second = obs["forecast"][0, :2]
    arrivals = [env.fork(seed).step(0)[-1]["time"] - info["time"] for seed in range(2000)]
    assert stats.kstest(arrivals, stats.truncnorm(-first / 10, np.inf, first, 10).cdf).pvalue > 0.01
    assert stats.kstest(arrivals, stats.norm(first, 10).cdf).pvalue < 0.01


def test_beyond_the_forecast_gaps_are_exponential_and_bursts_geometric():
    scenario = Scenario(products=[product(rate=0.03)], arrivals={"burst": 3}, forecast={"lookahead": 1})
    env = started(scenario)
    (queued,) = env.decision()[2]["queue"]
    sizes = []
    gaps = []
    for seed in range(2000):
        obs, *_ = env.fork(seed).step(0)
        sizes.append(obs["queue"][0] - queued)
        gaps.append(obs["forecast"][0, 0])
    assert stats.kstest(gaps, stats.expon(scale=100).cdf).pvalue > 0.01
    assert np.bincount(sizes)[1:4] / 2000 == pytest.approx(stats.geom(1 / 3).pmf([1, 2, 3]), abs=0.03)


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_true_future_is_like_any_of_its_forks(name):
    """If so, its rank among them is uniform."""
    env = started(SCENARIOS[name], steps=50)
    ties = np.random.default_rng(0)
    ranks = []
    for state in range(200):
        forks = [env.fork(4 * state + i) for i in range(4)]
        ends = np.array([play(each, 6)[-1, 0] for each in (env, *forks)]).round(6)
        ranks.append((ends < ends[0]).sum() + ties.integers((ends == ends[0]).sum()))
    assert stats.chisquare(np.bincount(ranks, minlength=5)).pvalue > 0.005


@pytest.mark.parametrize("forecast", [{"error": 3, "lookahead": 2}, {"error": 1, "revised": True, "lookahead": 1}])
def test_forking_at_every_step_keeps_the_rates_of_arrivals_and_failures(forecast):
    """Any bias of one fork would add up."""
    scenario = Scenario(products=[product(capacity=1, rate=0.1)], furnaces=2, forecast=forecast, failures=FAILURES)
    env = started(scenario)
    steps = 8000
    repairs = set()
    for seed in range(steps):
        env = env.fork(seed)
        *_, info = env.step(1)
        furnaces = env.simulator.states.furnaces[0]
        repairs |= set(furnaces["started"][furnaces["status"] == DOWN])
    assert steps / info["time"] == pytest.approx(0.1, rel=0.04)

    plain = started(scenario)
    plain_repairs = set()
    for _ in range(steps):
        plain.step(1)
        furnaces = plain.simulator.states.furnaces[0]
        plain_repairs |= set(furnaces["started"][furnaces["status"] == DOWN])
    assert len(repairs) == pytest.approx(len(plain_repairs), rel=0.08)


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("Fab-v1", {}, "a fair fork of a fab is not possible"),
        ("Furnace-v2", {"scenario": logged([product()], [(0, "A"), (5, "A")])}, "replays a log"),
        ("Furnace-v2", {"scenario": load_scenario().replace(arrivals={"distribution": "uniform"})}, "uniform gaps"),
        ("Furnace-v2", {"scenario": load_scenario().replace(arrivals={"burst": 2})}, "make up a burst"),
    ],
)
def test_an_unfair_fork_is_refused(name, keys, words):
    env = gym.make(name, **keys)
    env.reset(seed=0)
    with pytest.raises(InputError, match=words):
        env.unwrapped.fork(0)


def test_a_fork_needs_an_episode_and_a_seed():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make("Furnace-v2").fork(0)
    with pytest.raises(InputError, match="seed must be a whole number"):
        started("four-products").fork(-1)
