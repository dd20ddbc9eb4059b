"""Comparisons and their statistics."""

import json

import numpy as np
import pytest
from helpers import Random
from scipy import stats

from furnace_gym import compare, load_scenario, make_policy, mbs_mean_wait
from furnace_gym.baselines import best_mbs, selection
from furnace_gym.envs.engine import measure
from furnace_gym.envs.engine.seeds import Purpose
from furnace_gym.experiments.statistics import bootstrap_interval, gain_interval, interval

SMALL = {"lots": 1000, "replications": 3}


def test_intervals_match_scipy():
    samples = np.array([3.0, 5, 4, 9, 7])
    assert interval(samples.mean(), samples) == pytest.approx(stats.ttest_1samp(samples, 0).confidence_interval())
    assert gain_interval(0.1, 0.9 * samples, samples) == pytest.approx([0.1, 0.1])


def test_the_bootstrap_matches_the_normal_interval_and_weighs_groups_equally():
    values = np.random.default_rng(0).normal(size=400)
    assert bootstrap_interval(list(values[:, None])) == pytest.approx(interval(values.mean(), values), abs=0.01)
    assert bootstrap_interval([np.zeros(50), np.ones(1)]) == [0, 1]


def test_intervals_cover_the_exact_wait_about_95_times_in_100():
    scenario, exact = load_scenario("single-product"), {n: mbs_mean_wait(0.1, 25, 5, n) for n in (1, 3)}
    covered = paired = 0
    for seed in range(150):
        result = compare(
            scenario, {"a": "mbs:1", "b": make_policy("mbs:3", scenario)}, lots=1000, replications=4, seed=seed
        )
        low, high = result.policies["a"]["ci95"]
        covered += low < exact[1] < high
        low, high = result.policies["b"]["versus_best_rule"]["gain_ci95"]
        paired += low < 1 - exact[3] / exact[1] < high
    assert 134 <= covered < 150 and 134 <= paired < 150


def test_a_python_policy_gets_the_same_figures_as_its_compiled_twin():
    class Wrapped:
        def __init__(self):
            self.inner = make_policy("mcr", "reentrant")
            self.reset, self.act = self.inner.reset, self.inner.act

    result = compare("reentrant", ["mcr", Wrapped()], **SMALL).policies
    assert result["Wrapped"] == result["mcr"]


def test_results_do_not_depend_on_jobs():
    one, two = (
        compare("four-products", ["mcr", "dbh", "planner:1", Random()], jobs=jobs, **SMALL).to_json() for jobs in (1, 2)
    )
    assert one == two


class NeverLoads:
    def act(self, obs):
        return 0


class StarvesD:
    def act(self, obs):
        return int(np.argmax(obs["queue"][:3])) + 1 if obs["queue"][:3].any() else 0


def test_runaway_queues_and_starved_products_are_shown_and_charged():
    result = compare("four-products", ["rhcr", NeverLoads(), StarvesD()], **SMALL)
    rule, never, starving = result.policies.values()
    assert not (rule["runaway"] or rule["starved"])
    assert never["runaway"] and never["unfinished_lots"] == never["lots"] == 3000
    assert starving["starved"] == ["D"] and starving["mean_wait"] > 50 * rule["mean_wait"]
    assert "StarvesD starves D" in str(result) and "does not keep up" in str(result)


def test_rules_are_tuned_and_chosen_on_validation_seeds_and_reported_on_test_seeds(monkeypatch):
    used, play = [], measure.play
    monkeypatch.setattr(
        measure, "play", lambda simulator, policy, seed: used.append(seed >> 60) or play(simulator, policy, seed)
    )
    best_mbs._best_choice.cache_clear(), selection._validation_cost.cache_clear()
    compare("four-products", **SMALL)
    assert used[-15:] == [Purpose.TEST] * 15 and set(used[:-15]) == {Purpose.VALIDATION}


def test_the_json_has_the_promised_fields(cli):
    results = json.loads(cli("compare", "--policy", "rhcr", "--lots", 10_000, "--json"))
    rhcr = results["policies"]["rhcr"]
    assert (results["format"], rhcr["lots"]) == (1, 100_000)
    assert rhcr["ci95"][0] < rhcr["mean_wait"] < rhcr["ci95"][1]
    figures = [rhcr[key] for key in ("mean_wait", "standardized_wait", "mean_flow_time", "mean_queue")]
    assert figures == pytest.approx([203.5, 1.357, 353.5, 3.39], rel=0.02)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--policy", "rchr"], "did you mean 'rhcr'?"),
        (["--policy", "mbs:0"], "positive whole number"),
        (["--policy", "nach:2"], "takes no number"),
        (["--policy", "."], "no such policy file"),
        (["--traffic", "1"], "must be below 1"),
        (["--traffic", "nan"], "traffic: should be a finite number"),
        (["--error", "-1"], "error: should be greater than or equal to 0"),
        (["--lots", "0"], "lots must be a whole number"),
        (["--replications", "0"], "replications must be"),
        (["--seed", "-1"], "seed must be"),
        (["--jobs", "0"], "jobs must be"),
        (["--scenario", "none.toml"], "none.toml: No such file"),
        (["--arrivals", "none.csv"], "none.csv: No such file"),
        (["--date-order", "dmy"], "need a log"),
        (["--report", "."], "already exists"),
    ],
)
def test_bad_input_exits_2_with_the_cause(cli, arguments, message):
    assert message in cli("compare", *arguments, code=2)
