"""The figures of real floors, and what is said of them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import logged, product

from furnace_gym import InputError, Scenario, compare, load_scenario, make_policy, sweep
from furnace_gym.envs.area.arrival_log import ACTUAL, NO_CLASS, PRIORITY
from furnace_gym.envs.engine.measure import arrivals_of
from furnace_gym.experiments.compare.area import AreaSystem
from furnace_gym.experiments.reporting.summary import summary_of
from furnace_gym.experiments.reporting.traces import trace
from furnace_gym.experiments.results.records import read_results

FLOOR_KEYS = {"setup_share", "wait_by_class", "mean_tardiness", "on_time_share"}


def small_floor(class_name="hot"):
    """The tube runs lot 0 until 10 and lot 1 until 20, is set up until 24, and runs lots 2 and 3 until 34."""
    keys = {"setup_time": 4, "batch_cost": 6, "due_after": 20, "tardiness_cost": 2}
    scenario = logged(
        [product("A", **keys), product("B", **keys)],
        [(0, "A"), (1, "A"), (12, "B"), (13, "B")],
        lot_classes=[{"name": class_name, "share": 0.5, "weight": 5}],
    )
    priorities = np.array([(np.nan, np.nan, each) for each in (NO_CLASS, NO_CLASS, NO_CLASS, 0)], PRIORITY)
    actual = np.array([(0, 10, 7), (9, 10, 8), (12, 10, 9), (11, 10, 9)], ACTUAL)
    return scenario.with_log(replace(scenario.log, priorities=priorities, actual=actual))


@pytest.mark.parametrize("label", ["mbs:1", "actual"])
def test_a_floors_figures_worked_by_hand(label):
    figures = compare(small_floor(), ["actual", "mbs:1"]).policies[label]
    assert figures["batches_per_lot"] == 3 / 4
    assert figures["wait_by_class"] == {"hot": 11, "ordinary": (0 + 9 + 12) / 3}
    assert figures["mean_tardiness"] == (2 + 5 * 1) / 4
    assert figures["on_time_share"] == 2 / 4
    assert figures["mean_cost"] == (9 + 12 + 5 * 11 + 2 * (2 + 5 * 1) + 3 * 6) / 4
    assert figures["setup_share"] == (None if label == "actual" else 4 / 34)


def test_a_class_named_ordinary_is_kept_apart():
    figures = compare(small_floor("Ordinary"), ["mbs:1"]).policies["mbs:1"]
    assert figures["wait_by_class"] == {"Ordinary": 11, "ordinary (no class)": 7}


def test_the_tables_and_the_finding_show_a_floors_figures():
    text = str(compare(small_floor(), ["mbs:1"]))
    assert "weighted tardiness" in text
    assert "Mean wait, by lot class" in text
    assert text.endswith(
        "with a mean cost of 27.00 a lot and a mean wait of 8.000 min. It runs 0.75 batches a lot; "
        "setups take 12% of furnace time; 50.0% of lots are on time; hot lots wait 11.00 min."
    )


def test_the_cost_is_the_sum_of_its_parts():
    result = compare("real-floor", ["mbs:2"], lots=700, replications=3)
    figures = result.policies["mbs:2"]
    hot_lots = sum(run.tally.classes["lots"][0] for run in result.runs["mbs:2"])
    extra_for_hot_lots = (10 - 1) * figures["wait_by_class"]["hot"] * hot_lots / figures["lots"]
    parts = figures["mean_wait"] + extra_for_hot_lots + figures["mean_tardiness"] + 300 * figures["batches_per_lot"]
    assert figures["mean_cost"] == pytest.approx(parts, rel=1e-12)


def test_a_plain_area_gains_batches_per_lot_alone_and_opens_without_it():
    scenario = logged([product("A", next="B"), product("B")], [(0, "A"), (0, "A"), (100, "A")])
    result = compare(scenario, ["mbs:1"])
    stored = json.loads(result.to_json())
    assert stored["policies"]["mbs:1"].pop("batches_per_lot") == 4 / 3
    assert not FLOOR_KEYS & stored["policies"]["mbs:1"].keys()
    assert str(summary_of(read_results(stored))) == str(result)


def test_actual_is_refused_where_classes_are_drawn_and_the_others_still_run():
    floor = small_floor()
    scenario = floor.with_log(replace(floor.log, priorities=None))
    with pytest.raises(InputError, match="actual needs each lot's real class, and lot_classes draws them"):
        compare(scenario, ["actual", "mbs:1"])
    assert "actual" in AreaSystem(floor).default_policies()
    assert "actual" not in AreaSystem(scenario).default_policies()
    result = compare(scenario, ["mbs:1"])
    assert "What the floor did is left out" in str(result)
    assert result.results["replications"] > 1


class Polling:
    """Empty the queue that needs no setup, and then take the oldest. This is stable below a traffic of 1."""

    def act(self, obs):
        choices = np.flatnonzero(obs["action_mask"][1:])
        return int(max(choices, key=lambda j: (obs["setup"][j] == 0, obs["oldest"][j]))) + 1


class FirstComeFirstServed:
    def act(self, obs):
        return int(np.argmax(np.where(obs["action_mask"][1:], obs["oldest"], -1))) + 1


@pytest.mark.slow
@pytest.mark.parametrize("as_log", [False, True])
def test_runaway_tells_setups_that_overload_from_long_but_stable_queues(as_log):
    # In order of arrival, three lots in four need a setup, which makes the load 0.7 x (1 + 3 / 4 x 8).
    scenario = Scenario(products=[product(name, capacity=1, setup_time=80) for name in "ABCD"], traffic=0.7)
    if as_log:
        scenario = scenario.with_log(arrivals_of(scenario, 0, 1000))
    for policy, runs_away in ((Polling(), False), (FirstComeFirstServed(), True)):
        figures = compare(scenario, {"mbs:1": "mbs:1", "it": policy}, lots=1000, replications=2).policies["it"]
        assert figures["mean_in_system"] > 20
        assert figures["runaway"] == runs_away


@pytest.mark.slow
def test_many_busy_dedicated_tubes_are_no_runaway():
    names = "ABCDEFGHIJKL"
    scenario = Scenario(
        products=[product(name, capacity=1) for name in names],
        furnace_types=[{"name": name, "products": [name]} for name in names],
        process={"distribution": "exponential"},
        traffic=0.93,
    )
    figures = compare(scenario, ["mbs:1"], lots=30_000, replications=4).policies["mbs:1"]
    assert figures["mean_in_system"] == pytest.approx(12 * 0.93 / 0.07, rel=0.25)  # twelve M/M/1 queues
    assert not figures["runaway"]


def test_a_floors_trace_worked_by_hand():
    scenario = small_floor()
    found = trace(scenario, make_policy("mbs:1", scenario), 0, 10)
    assert found.batches.tolist() == [(0, 0, 0, 1), (10, 0, 0, 1), (24, 0, 1, 2)]
    assert found.visits["loaded"].tolist() == [0, 10, 20, 20]
    assert found.decisions["needs_setup"].tolist() == [False, False, True]


@pytest.mark.slow
def test_a_sweep_ends_with_the_figures_of_floors(quick_tuning):
    Path("grid.toml").write_text('scenarios = ["single-product", "real-floor"]\npolicies = ["mbs:2"]\nlots = 300')
    sweep("grid.toml", jobs=1)
    plain, floor = pd.read_csv("runs/grid/results.csv").loc[:, "batches_per_lot":].to_dict("records")
    expected = compare(load_scenario("real-floor"), ["mbs:2"], lots=300).policies["mbs:2"]
    assert [key for key, value in plain.items() if pd.notna(value)] == ["batches_per_lot"]
    assert floor.pop("wait_by_class.hot") == pytest.approx(expected["wait_by_class"]["hot"])
    assert floor.pop("wait_by_class.ordinary") == pytest.approx(expected["wait_by_class"]["ordinary"])
    assert floor == pytest.approx({key: expected[key] for key in floor})
    assert len(floor) == 4
