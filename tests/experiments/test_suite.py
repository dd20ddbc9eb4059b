"""The suite: its pinned tasks, its shipped results and its score."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from furnace_gym import FlatPolicy, InputError, SuiteResult, make_policy, run_suite, suite_tasks
from furnace_gym.agents.policies.random_floors import outside_floor_range
from furnace_gym.baselines.hindsight.schedules import replicate_hindsight
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.experiments.suite import scoring
from furnace_gym.experiments.suite.tasks import LOTS, REPLICATIONS, TEST_SEED

SHIPPED, SHIPPED_2 = (json.loads(scoring.leaderboard_file(suite).read_text("utf-8")) for suite in (1, 2))
TASKS = suite_tasks()
SEEDS = seeds_for(Purpose.TEST, TEST_SEED, REPLICATIONS)
PINNED = {  # the mean cost of mbs:2
    "single-product": 12.47772,
    "four-products": 240.3959,
    "light-traffic": 613.1351,
    "heavy-traffic": 377.8882,
    "poor-forecast": 258.7033,
    "mimac-b2": 551.8601,
    "failures": 171.9227,
    "queue-time": 379.3199,
    "reentrant": 636.078,
    "many-furnaces": 177.4385,
    "fab-bursts": 215.419,
    "small-fab": 117.5649,
}
PINNED_2 = {  # the mean cost of mbs:5
    "setups": 434.8341,
    "dedicated-tubes": 242.2848,
    "hot-lots": 863.3968,
    "due-dates": 258.0751,
    "batch-cost": 544.0958,
    "real-floor": 601.8343,
    "time-limits": 892.8941,
    "forecast-error": 2050.009,
    "fab-no-minimums": 177.9495,
    "reentrant-setups": 545.5927,
    "bursty-setups": 670.1837,
    "serial-due-dates": 1271.875,
}
BOUNDED = [name for name, task in SHIPPED["tasks"].items() if task["lower_bound"]]


def test_the_references_are_those_of_suite_1():
    assert list(TASKS) == list(SHIPPED["tasks"]) and len(TASKS) == 12
    assert hashlib.sha256(json.dumps(SHIPPED["tasks"]).encode()).hexdigest()[:16] == "633dd65d122cb536"


@pytest.mark.parametrize("name", TASKS)
def test_each_task_gives_the_costs_that_it_always_gave(name):
    # This rule has nothing to tune, so its costs depend on the task and its seeds alone.
    task = run_suite("mbs:2", tasks=[name]).record.tasks[name]
    assert task.mean_cost == pytest.approx(PINNED[name], rel=1e-5)


def test_the_best_rule_gains_nothing_and_the_shipped_policy_what_the_leaderboard_says(cli):
    rule = SHIPPED["tasks"]["four-products"]["best_rule"]
    assert run_suite({"four-products": rule}).table.loc["four-products", "gain"] == pytest.approx(0, abs=1e-9)
    printed = cli("suite", "--policy", "pretrained", "--task", "single-product", "--json", "--report", "suite.html")
    ours = json.loads(printed)["tasks"]["single-product"]
    shipped = scoring.shipped_scores(1)["pretrained"].tasks["single-product"]
    assert ours["gain"] == pytest.approx(shipped.gain, abs=0.002)
    assert "There is no score" in Path("suite.html").read_text()


def proven_bound(name, seed):
    """Hindsight's lower bound on the mean cost in one of a task's replications, worked out afresh."""
    _, schedule = replicate_hindsight(TASKS[name], seed, LOTS)
    return schedule.lower_bound / LOTS


@pytest.mark.parametrize(("name", "replications"), [("single-product", REPLICATIONS), ("light-traffic", 1)])
def test_no_entry_passes_a_proven_bound(name, replications):
    # One product is solved exactly and quickly. Several are bounded block by block, which takes seconds.
    seeds = SEEDS[:replications]
    bounds = np.array([proven_bound(name, seed) for seed in seeds])
    rule = make_policy("rhcr", TASKS[name])
    live_costs = np.array([replicate(TASKS[name], rule, seed, LOTS).mean() for seed in seeds])
    assert live_costs == pytest.approx(SHIPPED["entries"]["rhcr"]["costs"][name][:replications])  # the same lots
    assert all(live_costs > bounds)
    for label, entry in SHIPPED["entries"].items():
        assert all(entry["costs"][name][:replications] > bounds), label
    if replications == REPLICATIONS:
        assert bounds.mean() == pytest.approx(SHIPPED["tasks"][name]["lower_bound"])


def test_the_shipped_entries_agree_with_the_shipped_bounds():
    assert len(BOUNDED) >= 5
    for label, entry in SHIPPED["entries"].items():
        for name in BOUNDED:
            assert np.mean(entry["costs"][name]) > SHIPPED["tasks"][name]["lower_bound"], (label, name)


def test_the_score_and_its_intervals_worked_by_hand(monkeypatch):
    saved = np.array([0.1, 0.3] * 5)  # by replication, in every task; one task collapses
    flat = {name: task | {"costs": [1.0] * 10} for name, task in SHIPPED["tasks"].items()}
    monkeypatch.setattr(scoring, "shipped", lambda suite: scoring.Shipped(tasks=flat, entries={}))
    results = scoring.score(dict.fromkeys(TASKS, 1 - saved) | {"failures": 50 + saved}, 1)
    half = 11 / 12 * stats.t.ppf(0.975, 9) * stats.sem(saved)
    assert results.score == pytest.approx((11 * 0.2 - 1) / 12)
    assert results.score_ci95 == pytest.approx([0.1 - half, 0.1 + half])
    runs = [SuiteResult({"score": score, "score_ci95": [score, score]}) for score in (0.1, 0.2, 0.3)]
    mean, (_, high) = SuiteResult.over_seeds(runs)
    assert (mean, high) == pytest.approx((0.2, 0.2 + 4.303 * 0.1 / 3**0.5), rel=1e-3)


def test_a_policy_that_never_starts_is_marked():
    result = run_suite({"single-product": FlatPolicy(lambda features, masks: masks.argmax(axis=1))})
    assert result.score is None and "does not keep up" in str(result) and "<table" in result._repr_html_()


def test_an_unknown_task_is_refused():
    with pytest.raises(InputError, match="did you mean 'failures'"):
        run_suite("rhcr", tasks=["failure"])


def test_a_task_of_the_other_suite_is_pointed_to(cli):
    assert "it is in suite 2, which --suite 2" in cli("suite", "--policy", "rhcr", "--task", "hot-lots", code=2)
    assert "suite must be a whole number from 1 to 2" in cli("suite", "--policy", "rhcr", "--suite", 3, code=2)


def test_the_references_are_those_of_suite_2():
    assert list(suite_tasks(2)) == list(SHIPPED_2["tasks"]) == list(PINNED_2)
    assert not suite_tasks(2).keys() & TASKS.keys()
    assert hashlib.sha256(json.dumps(SHIPPED_2["tasks"]).encode()).hexdigest()[:16] == "ddd21fc46948f7d9"


@pytest.mark.parametrize("name", PINNED_2)
def test_each_task_of_suite_2_gives_the_costs_that_it_always_gave(name):
    task = run_suite("mbs:5", suite=2, tasks=[name]).record.tasks[name]
    assert task.mean_cost == pytest.approx(PINNED_2[name], rel=1e-5)


def test_suite_2_scores_the_shipped_policy_as_its_leaderboard_does(cli):
    printed = cli("suite", "--suite", 2, "--policy", "hot-lots=pretrained", "--json", "--report", "suite.html")
    results = json.loads(printed)
    shipped = scoring.shipped_scores(2)["pretrained"].tasks["hot-lots"]
    assert (results["suite"], results["tasks"]["hot-lots"]["gain"]) == pytest.approx((2, shipped.gain), abs=0.005)
    assert "Suite 2" in Path("suite.html").read_text()


def test_no_rule_clearly_beats_a_best_rule_of_suite_2():
    rules = {name: entry for name, entry in scoring.shipped_scores(2).items() if entry.budget == "rule"}
    assert len(rules) == 8
    assert all(task.gain_ci95[0] <= 1e-9 for entry in rules.values() for task in entry.tasks.values())


def test_at_least_two_tasks_of_suite_2_are_of_kinds_that_pretrained_never_met():
    unseen = {"reentrant-setups": "re-entrant flow", "bursty-setups": "bursts", "serial-due-dates": "a serial machine"}
    for name, kind in unseen.items():
        assert kind in outside_floor_range(suite_tasks(2)[name])


def test_a_learners_interval_covers_its_training_seeds(monkeypatch):
    references = {name: task | {"costs": [1.0] * 10} for name, task in SHIPPED_2["tasks"].items()}
    first, *further = ({name: [cost] * 10 for name in references} for cost in (0.9, 0.8, 0.7))
    entries = {"learner": {"costs": first, "further_seeds": further, "budget": ""}}
    monkeypatch.setattr(scoring, "shipped", lambda suite: scoring.Shipped(tasks=references, entries=entries))
    learner = scoring.shipped_scores(2)["learner"]
    margin = 4.303 * 0.1 / 3**0.5
    assert learner.score_ci95 == pytest.approx([0.2 - margin, 0.2 + margin], abs=1e-4)
    assert learner.tasks["setups"].gain_ci95 == pytest.approx(learner.score_ci95)


def test_results_of_different_suites_are_not_averaged():
    runs = [SuiteResult({"suite": suite, "score": 0.1, "score_ci95": [0.1, 0.1]}) for suite in (1, 2)]
    with pytest.raises(InputError, match="different suites"):
        SuiteResult.over_seeds(runs)
