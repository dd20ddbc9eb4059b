"""Every kind of interval, by simulation: it covers the truth nine times in ten, or says that the run is too short."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from furnace_gym import compare, load_scenario, make_policy, mbs_mean_wait
from furnace_gym.envs.engine.measure import arrivals_of, mean_cost, replicate
from furnace_gym.experiments.results.area import estimate, versus
from furnace_gym.experiments.results.settling import lots_needed
from furnace_gym.experiments.results.statistics import bootstrap_interval, gain_interval, half_width, interval
from furnace_gym.experiments.sweep.tables import aggregate

TRIALS = 300


def covers(intervals, truth):
    return np.mean([low <= truth <= high for low, high in intervals])


def test_intervals_match_scipy():
    samples = np.array([3.0, 5, 4, 9, 7])
    assert interval(samples.mean(), samples) == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval())
    assert gain_interval(0.1, 0.9 * samples, samples) == pytest.approx([0.1, 0.1])


def test_the_bootstrap_matches_the_normal_interval_and_weighs_groups_equally():
    values = np.random.default_rng(0).normal(size=400)
    assert bootstrap_interval(list(values[:, None])) == pytest.approx(interval(values.mean(), values), abs=0.01)
    assert np.mean(bootstrap_interval([np.zeros(50), np.ones(1)])) == pytest.approx(0.5)


@pytest.mark.parametrize("shape", [(1, 2), (1, 3), (1, 5), (2, 1), (4, 2), (30, 1)])
def test_the_bootstrap_covers_with_few_values(shape):
    draws = np.random.default_rng(0).normal(size=(TRIALS, *shape))
    assert covers([bootstrap_interval(list(each), 200) for each in draws], 0) >= 0.9


def coverage(scenario, replications, truths, as_log=False):
    """Of the wait's and of the paired gain's interval, at the shortest length that is not called too short."""
    lots = int(lots_needed(scenario, replications)) + 1
    waits = []
    gains = []
    policies = [make_policy(name, scenario) for name in ("mbs:1", "mbs:3")]
    for trial in range(TRIALS):
        case = scenario.with_log(arrivals_of(scenario, trial, lots)) if as_log else scenario
        seeds = range(trial * replications, (trial + 1) * replications)
        first, second = ([replicate(case, policy, seed, lots) for seed in seeds] for policy in policies)
        wait = estimate(case, first, "wait")
        waits.append(interval(wait.mean, wait.samples))
        gains.append(versus(case, second, first).cost.gain_ci95)
    first_wait, second_wait = truths
    return covers(waits, first_wait), covers(gains, 1 - second_wait / first_wait)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("traffic", "replications", "as_log"),
    [(0.5, 1, False), (0.9, 1, False), (0.8, 1, True), (0.5, 2, False), (0.9, 4, False)],
)
def test_intervals_cover_the_exact_wait_and_gain(traffic, replications, as_log):
    truths = [mbs_mean_wait(traffic / 5, 25, 5, threshold) for threshold in (1, 3)]
    found = coverage(load_scenario("single-product", traffic), replications, truths, as_log)
    assert 0.9 <= min(found) < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"process": {"distribution": "exponential"}},
        {"failures": {"mean_time_to_failure": 2000, "mean_repair_time": 150}},
    ],
)
def test_intervals_cover_with_random_furnaces(keys):
    scenario = load_scenario("single-product").replace(**keys)
    truths = [mean_cost(scenario, make_policy(name, scenario), [2**40], 4_000_000) for name in ("mbs:1", "mbs:3")]
    assert min(coverage(scenario, 1, truths)) >= 0.9


def test_a_run_that_is_too_short_says_so():
    short, long = (
        compare("single-product", ["rhcr"], traffic=0.9, lots=lots, replications=1) for lots in (600, 50_000)
    )
    assert short.results["too_short"] and "too short" in str(short)
    assert not long.results["too_short"] and "too short" not in str(long)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seeds", "settings", "training_noise"), [(2, 1, 1), (3, 1, 0.05), (5, 1, 1), (3, 4, 1), (1, 4, 0)]
)
def test_a_sweeps_interval_covers_training_and_test_noise(seeds, settings, training_noise):
    generator = np.random.default_rng(0)
    found = []
    for _ in range(TRIALS // 2):
        shared = generator.normal(size=5)  # the replications, which all cells meet
        gains = np.arange(settings)[:, None] + shared.mean() + training_noise * generator.normal(size=(settings, seeds))
        rows = [
            ("s", setting, 0, "p", seed, gain, gain + half_width(shared))
            for (setting, seed), gain in np.ndenumerate(gains)
        ]
        table = pd.DataFrame(rows, columns=["scenario", "traffic", "error", "policy", "seed", "gain", "gain_high"])
        found.append(aggregate(table).loc[0, ["gain_low", "gain_high"]])
    assert covers(found, (settings - 1) / 2) >= 0.9
