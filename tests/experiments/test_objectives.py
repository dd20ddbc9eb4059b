"""An objective of the user's own, against values worked by hand and against the built-in cost."""

import numpy as np
import pytest
from helpers import logged, product
from scipy import stats

from furnace_gym import FlatPolicy, InputError, Scenario, compare, load_fab, make_policy

LOTS = [(0, "A"), (1, "A"), (2, "A"), (14, "A")]


def waits(rows):
    return rows["start"] - rows["time"]


def mean_wait(rows):
    return waits(rows).mean()


def squared_wait(rows):
    return (waits(rows) ** 2).mean()


class Longest:
    def act(self, obs):
        assert "queue_weight" not in obs
        return 1 + int(np.argmax(obs["queue"]))


@pytest.mark.parametrize(
    ("objective", "expected"),
    [
        (squared_wait, (81 + 64 + 36) / 4),
        (lambda rows: waits(rows).max(), 9),
        (lambda rows: rows["batch"].nunique(), 3),
    ],
)
def test_a_log_scored_by_hand(objective, expected):
    # Batches start at 0, 10 and 20, so the lots wait 0, 9, 8 and 6.
    result = compare(logged([product()], LOTS), ["mbs:1"], objective=objective)
    assert result.policies["mbs:1"]["mean_cost"] == pytest.approx(expected)
    assert result.policies["mbs:1"]["mean_wait"] == 23 / 4


@pytest.mark.parametrize("replications", [1, 3])
def test_the_mean_wait_as_an_objective_gives_the_usual_gains_and_intervals(replications):
    policies = {"rule": "rhcr", "python": Longest, "batched": FlatPolicy(lambda _, masks: 1 + masks[:, 1:].argmax(1))}
    usual = compare(policies=policies, lots=500, replications=replications).policies
    scored = compare(policies=policies, lots=500, replications=replications, objective=mean_wait).policies
    for label in policies:
        assert scored[label]["cost_ci95"] == pytest.approx(usual[label]["ci95"])
        assert scored[label]["versus_best_rule"]["gain_ci95"] == pytest.approx(
            usual[label]["versus_best_rule"]["gain_ci95"]
        )


def test_the_interval_is_students_over_paired_replications():
    seen = []

    def longest_wait(rows):
        seen.append(waits(rows).max())
        return seen[-1]

    result = compare(policies={"rule": "rhcr", "mine": Longest}, lots=300, replications=5, objective=longest_wait)
    expected = stats.ttest_rel(seen[5:], seen[:5]).confidence_interval()
    assert result.policies["mine"]["versus_best_rule"]["difference_ci95"] == pytest.approx(list(expected))
    assert result.results["own_objective"] == "longest_wait" and "the objective longest_wait" in str(result)


def test_rules_are_tuned_and_chosen_on_the_objective():
    scenario = Scenario(products=[product(capacity=3, rate=0.03)])

    def batches_per_lot(rows):
        return rows["batch"].nunique() / len(rows)

    result = compare(scenario, ["nach", "mbs"], lots=3000, objective=batches_per_lot)
    assert result.best_rule == "mbs"
    assert result.policies["mbs"]["mean_cost"] == pytest.approx(1 / 3, abs=0.001)  # every batch is full
    assert make_policy(result.players["mbs"], scenario) is result.players["mbs"]
    assert compare(scenario, ["mbs"], lots=3000).policies["mbs"]["batch_fill"] < 0.4  # the tuning does not linger


def test_starving_a_product_does_not_pay():
    scenario = Scenario(products=[product("A", rate=0.02), product("B", rate=0.02)])
    only_a = FlatPolicy(lambda _, masks: masks[:, 1].astype(int))
    result = compare(scenario, {"rule": "rhcr", "mine": only_a}, lots=100, replications=2, objective=squared_wait)
    assert result.policies["mine"]["mean_cost"] > 1000 * result.policies["rule"]["mean_cost"]


def test_in_a_fab_the_mean_wait_of_the_rows_is_that_of_the_queues():
    result = compare("small-fab", ["testbed", "mbs:1", "mbs:6"], days=60, replications=2, objective=mean_wait)
    for figures in result.policies.values():
        assert figures["mean_cost"] == pytest.approx(figures["mean_wait"], rel=0.02)  # by Little's law
    assert result.best_rule == "mbs:1"


def test_in_a_fab_the_rows_have_weights_and_the_lots_that_still_wait():
    def weighted_wait(rows):
        assert set(rows["weight"]) <= {1, 10}
        return (rows["weight"] * waits(rows)).sum()

    never = FlatPolicy(lambda _, masks: masks.argmax(axis=1), version=2)
    fab = load_fab(hot_weight=10)
    keys = {"policies": {"rule": "mbs:1", "never": never}, "days": 3, "warm_up_days": 0, "replications": 1}
    usual = compare(fab, **keys).runs
    scored = compare(fab, **keys, objective=weighted_wait).policies
    for label, (totals,) in usual.items():
        in_the_queues = totals["cost"][:, list(fab.furnace_groups.values())].sum()
        assert scored[label]["mean_cost"] == pytest.approx(in_the_queues)


@pytest.mark.parametrize(
    ("policy", "objective", "words"),
    [
        ("rhcr", "squared", "objective must be a function"),
        ("rhcr", waits, "must return one finite number"),
        ("rhcr", lambda rows: -1, "it returned -1"),
        ("rhcr", lambda rows: rows["due"].mean(), "it returned .*nan"),
        ("hindsight", mean_wait, "cannot go with an objective"),
    ],
)
def test_a_wrong_objective_is_refused(policy, objective, words):
    with pytest.raises(InputError, match=words):
        compare(policies=[policy], lots=50, objective=objective)
