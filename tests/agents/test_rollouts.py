"""Learning from paired rollouts."""

import inspect
import subprocess
import sys

import numpy as np
import pytest
from helpers import logged, product

from furnace_gym import Scenario, load_scenario, train
from furnace_gym.agents.learners import rollout_labels
from furnace_gym.agents.learners.rollout_labels import label_with_rollouts, rollout_horizon
from furnace_gym.agents.run.settings import Rollout
from furnace_gym.baselines.planner.playouts import playout_settings
from furnace_gym.baselines.planner.policy import search_settings


@pytest.fixture
def planner_forbidden(monkeypatch):
    """Make any use of the planner fail: neither of its searches can run without its settings."""

    def refuse(*arguments, **keywords):
        raise AssertionError("the planner was used")

    # Replacing a function's code, rather than its name, also reaches the modules that have imported it already.
    for function in (search_settings, playout_settings):
        monkeypatch.setattr(inspect.unwrap(function), "__code__", refuse.__code__)


@pytest.mark.usefixtures("planner_forbidden")
def test_forbidding_the_planner_stops_imitation():
    with pytest.raises(AssertionError, match="the planner was used"):
        train("single-product", "run", algo="imitation", steps=3000, validation_lots=100, progress=False)


@pytest.mark.slow
def test_the_rollouts_compiled_code_cannot_reach_the_planner():
    # Compiled calls cannot be intercepted, but a kernel can only call what has been imported.
    script = f"import sys, {rollout_labels.__name__}; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert rollout_labels.__name__ in imported
    assert [name for name in imported if name.startswith("furnace_gym.baselines.")] == []


@pytest.mark.slow
@pytest.mark.usefixtures("planner_forbidden")
def test_rollouts_beat_the_best_rule_from_reward_alone():
    sizes = {"checkpoints": 1, "validation_lots": 1000, "test_lots": 3000, "test_replications": 5}
    result = train("four-products", "run", algo="rollout", steps=30_000, progress=False, **sizes)
    assert result.policies["learned"]["versus_best_rule"]["gain_ci95"][0] > 0.03


@pytest.fixture
def raw_costs(monkeypatch):
    """Make `label_with_rollouts` return its costs, before they are scaled into regrets."""
    monkeypatch.setattr(rollout_labels, "examples_from", lambda scenario, features, costs, max_regret: costs)


def cost_by_counting(queued, second_is_due, wait):
    """The cost of a rollout in the test below, counted one unit of time after another."""
    next_start = 0
    if wait:
        next_start = 1 if second_is_due else np.inf  # waiting lasts until a lot comes
    total = 0
    for now in range(60):
        if second_is_due and now == 1:
            queued += 1
        if queued > 0 and now >= next_start:
            queued = max(queued - 2, 0)
            next_start = now + 10
        middle_of_slice = (now // 10 + 0.5) / 6
        total += queued * (1 - middle_of_slice**2)
    return total


@pytest.mark.usefixtures("raw_costs")
def test_costs_worked_by_hand():
    # Pairs of lots, 1 apart, come every 100; a batch takes 10. Waiting for the second costs the first lot 1, and
    # starting at once costs the second 9. The first of the horizon's six slices counts 1 - (1/12)^2. A lot that
    # was left behind starts at no cost, or waits through all six.
    scenario = logged([product("A", 10, 2)], [(100 * k + late, "A") for k in range(2000) for late in (0, 1)])
    costs = label_with_rollouts(scenario, Rollout(horizon=6), network=None, seed=0, size=400)
    first_of_a_pair = np.array([1, 9]) * (1 - 1 / 144)
    left_behind = [10 * sum(1 - ((k + 0.5) / 6) ** 2 for k in range(6)), 0]
    for expected in (first_of_a_pair, left_behind):
        assert np.isclose(costs, expected).all(axis=1).sum() >= 50

    # The labelled run acts at random, so longer queues build up too. Every label must be right.
    possible = [
        [cost_by_counting(queued, second_is_due, wait) for wait in (True, False)]
        for queued in range(1, 10)
        for second_is_due in (True, False)
    ]
    assert [label for label in costs.tolist() if not np.isclose(possible, label).all(axis=1).any()] == []


@pytest.mark.usefixtures("raw_costs")
@pytest.mark.parametrize("name", ["smt2020-fe-122", "fab-bursts", "reentrant"])
def test_costs_follow_from_the_seed_with_failures_revisions_and_returns(name):
    def costs_for(seed):
        return label_with_rollouts(load_scenario(name), Rollout(), network=None, seed=seed, size=100)

    costs = costs_for(seed=0)
    assert (costs == costs_for(seed=0)).all()
    assert (costs != costs_for(seed=1)).any()
    assert (costs >= 0).all()
    actions_tried = np.isfinite(costs).sum(axis=1)
    assert (actions_tried >= 2).all()


def test_the_horizon_grows_with_the_load_and_shrinks_with_the_furnaces():
    def horizon(traffic, furnaces):
        return rollout_horizon(Scenario(products=[product()], traffic=traffic, furnaces=furnaces))

    assert horizon(0.9, 1) > horizon(0.3, 1) > horizon(0.3, 8) > 1
