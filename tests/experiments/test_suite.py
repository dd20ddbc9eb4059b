"""The suite: its pinned tasks, its shipped results and its score."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from furnace_gym import FlatPolicy, InputError, SuiteResult, make_policy, run_suite, suite_tasks
from furnace_gym.baselines.hindsight.schedules import replicate_hindsight
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.experiments.suite import scoring
from furnace_gym.experiments.suite.tasks import LOTS, REPLICATIONS, TEST_SEED

SHIPPED = json.loads(scoring.LEADERBOARD.read_text("utf-8"))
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
    shipped = scoring.shipped_scores()["pretrained"].tasks["single-product"]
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
    monkeypatch.setattr(scoring, "shipped", lambda: scoring.Shipped(tasks=flat, entries={}))
    results = scoring.score(dict.fromkeys(TASKS, 1 - saved) | {"failures": 50 + saved})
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
