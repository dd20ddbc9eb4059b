"""Comparisons and their statistics."""

import json

import numpy as np
import pytest
from helpers import Random, figures, logged, product

from furnace_gym import compare, load_scenario, make_policy
from furnace_gym.baselines.tuning import best_mbs, selection
from furnace_gym.envs.engine import measure
from furnace_gym.envs.engine.seeds import Purpose
from furnace_gym.envs.reading import progress

LONG_REPAIRS = {"mean_time_to_failure": 50_000, "mean_repair_time": 2000}
SMALL = {"lots": 1000, "replications": 3}


def test_a_python_policy_gets_the_same_figures_as_its_compiled_twin():
    class Wrapped:
        def __init__(self):
            self.inner = make_policy("mcr", "reentrant")
            self.reset = self.inner.reset
            self.act = self.inner.act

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


@pytest.mark.slow
@pytest.mark.parametrize("replications", [1, 4])
def test_a_backlog_that_grows_slowly_is_marked_and_a_long_steady_one_is_not(replications):
    class ThreeWillDo:
        """Takes three lots of a quick product for as good as a full load, which wastes just too much time."""

        def act(self, obs):
            return int(np.argmax(np.minimum(obs["queue"], 3))) + 1

    slow = figures(load_scenario("four-products", 0.9), ThreeWillDo(), lots=5000, replications=replications)
    assert slow["runaway"] and slow["mean_queue"] < 200 and not slow["starved"]
    for keys in ({}, {"process": {"distribution": "exponential"}}, {"failures": LONG_REPAIRS}):
        heavy = load_scenario("four-products", 0.88).replace(**keys)
        for seed in range(20 // replications):
            assert not figures(heavy, "rhcr", lots=5000, replications=replications, seed=seed)["runaway"]


def test_a_policy_that_falls_behind_on_a_log_is_marked():
    scenario = logged([product()], [(5 * k, "A") for k in range(900)])
    assert [each["runaway"] for each in compare(scenario, ["mbs:1", NeverLoads()]).policies.values()] == [False, True]


def test_far_more_jobs_than_cores_do_no_harm():
    assert compare(policies=["rhcr"], jobs=1024, **SMALL).results == compare(policies=["rhcr"], **SMALL).results


def test_tuning_and_a_single_long_replication_show_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_DELAY", 0.0)
    compare(load_scenario().replace(furnaces=3), ["nach"], lots=20_000, replications=1, progress=True)
    shown = capsys.readouterr().err
    assert "tuning nach" in shown and "/20.5k" in shown
    compare(policies=["nach"], **SMALL)
    assert capsys.readouterr().err == ""


def test_rules_are_tuned_and_chosen_on_validation_seeds_and_reported_on_test_seeds(monkeypatch):
    purposes = []
    play = measure.play

    def recording_play(simulator, policy, seed, *others):
        purposes.append(seed >> 60)  # a seed's top bits are its purpose
        return play(simulator, policy, seed, *others)

    monkeypatch.setattr(measure, "play", recording_play)
    best_mbs._best_choice.cache_clear()
    selection._validation_cost.cache_clear()
    compare("four-products", **SMALL)
    test_runs = 5 * SMALL["replications"]  # of the five rules
    assert purposes[-test_runs:] == [Purpose.TEST] * test_runs
    assert set(purposes[:-test_runs]) == {Purpose.VALIDATION}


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
