"""Learning from paired rollouts."""

import numpy as np
import pytest
from helpers import logged, product

from furnace_gym import Scenario, load_scenario, train
from furnace_gym.agents.learners import rollout_labels
from furnace_gym.agents.learners.rollout_labels import label_with_rollouts, rollout_horizon
from furnace_gym.agents.runs.settings import Rollout


def test_rollouts_beat_the_best_rule_from_reward_alone(monkeypatch):
    monkeypatch.delattr("furnace_gym.baselines.planner.policy.action_costs")
    sizes = {"checkpoints": 1, "validation_lots": 1000, "test_lots": 3000, "test_replications": 5}
    result = train("four-products", "run", algo="rollout", steps=30_000, progress=False, **sizes)
    assert result.policies["learned"]["versus_best_rule"]["gain_ci95"][0] > 0.03


@pytest.fixture
def raw_costs(monkeypatch):
    """Make `label_with_rollouts` return its costs, before they are scaled into regrets."""
    monkeypatch.setattr(rollout_labels, "examples_from", lambda scenario, features, costs, max_regret: costs)


@pytest.mark.usefixtures("raw_costs")
def test_costs_worked_by_hand():
    # Pairs of lots, 1 apart, come every 100; a batch takes 10. Waiting for the second costs the first lot 1, and
    # starting at once costs the second 9. The first of the horizon's six slices counts 1 - (1/12)^2. A lot that
    # was left behind starts at no cost, or waits through all six.
    scenario = logged([product("A", 10, 2)], [(100 * k + late, "A") for k in range(2000) for late in (0, 1)])
    costs = label_with_rollouts(scenario, Rollout(horizon=6), network=None, seed=0, size=200)
    first_of_a_pair = np.array([1, 9]) * (1 - 1 / 144)
    left_behind = [10 * sum(1 - ((k + 0.5) / 6) ** 2 for k in range(6)), 0]
    for expected in (first_of_a_pair, left_behind):
        assert np.isclose(costs, expected).all(axis=1).sum() > 10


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
