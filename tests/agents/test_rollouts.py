"""Learning from paired rollouts."""

import numpy as np
import pytest
from helpers import logged, product

from furnace_gym import Scenario, load_scenario, train
from furnace_gym.agents.learners import rollout_labels as rollouts
from furnace_gym.agents.runs.settings import Rollout


def test_rollouts_beat_the_best_rule_from_reward_alone(monkeypatch):
    monkeypatch.delattr("furnace_gym.baselines.planner.policy.action_costs")
    sizes = {"checkpoints": 1, "validation_lots": 1000, "test_lots": 3000, "test_replications": 5}
    result = train("four-products", "run", algo="rollout", steps=30_000, progress=False, **sizes)
    assert result.policies["learned"]["versus_best_rule"]["gain_ci95"][0] > 0.03


def test_prices_worked_by_hand(monkeypatch):
    # Pairs of lots, 1 apart, come every 100; a batch takes 10. Waiting for the second costs the first lot 1, and
    # starting at once costs the second 9. The first of the horizon's six slices counts 1 - (1/12)^2. A lot that
    # was left behind starts at no cost, or waits through all six.
    monkeypatch.setattr(rollouts, "lesson_from", lambda scenario, features, costs, most: costs)
    scenario = logged([product("A", 10, 2)], [(100 * k + late, "A") for k in range(2000) for late in (0, 1)])
    costs = rollouts.roll_out(scenario, Rollout(horizon=6), None, 0, 200)
    pair, lone = np.array([1, 9]) * (1 - 1 / 144), [10 * sum(1 - ((k + 0.5) / 6) ** 2 for k in range(6)), 0]
    assert all(np.isclose(costs, prices).all(axis=1).sum() > 10 for prices in (pair, lone))


@pytest.mark.parametrize("name", ["smt2020-fe-122", "fab-bursts", "reentrant"])
def test_prices_follow_from_the_seed_with_failures_revisions_and_returns(name, monkeypatch):
    monkeypatch.setattr(rollouts, "lesson_from", lambda scenario, features, costs, most: costs)
    first, second, other = (rollouts.roll_out(load_scenario(name), Rollout(), None, seed, 100) for seed in (0, 0, 1))
    assert (first == second).all() and (first != other).any()
    assert (first >= 0).all() and (np.isfinite(first).sum(axis=1) >= 2).all()


def test_the_horizon_grows_with_the_load_and_shrinks_with_the_furnaces():
    def horizon(traffic, furnaces):
        return rollouts.rollout_horizon(Scenario(products=[product()], traffic=traffic, furnaces=furnaces))

    assert horizon(0.9, 1) > horizon(0.3, 1) > horizon(0.3, 8) > 1
