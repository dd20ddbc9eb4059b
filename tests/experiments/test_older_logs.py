"""A log may have had columns named `due` and `weight` before those meant anything."""

import json
from pathlib import Path

import gymnasium as gym
import pytest
from helpers import product

from furnace_gym import FlatPolicy, Scenario, compare, train
from furnace_gym.agents.run.run_folder import claimed, read_request
from furnace_gym.agents.run.settings import Settings

PRODUCTS = [product("A", 10, 1)]


def scenario_with(column, **arrivals):
    Path("lots.csv").write_text(f"time,product,{column}\n0,A,12\n1,A,15\n50,A,70\n")
    return Scenario(products=PRODUCTS, arrivals={"log": "lots.csv", **arrivals})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the pretrained policy is outside its range")
def test_due_dates_that_cost_nothing_are_reported_and_shut_no_policy_out():
    scenario = scenario_with("due")
    gym.make("FurnaceFlat-v0", scenario=scenario).reset(seed=0)
    always_load = FlatPolicy(lambda features, masks: masks[:, 1].astype(int))
    results = compare(scenario, {"rule": "mbs:1", "pretrained": "pretrained", "flat": always_load})
    # The lots leave at 10, 20 and 60, so only the second is late, by 5.
    for label in ("rule", "flat"):
        figures = results.policies[label]
        assert (figures["mean_wait"], figures["mean_tardiness"]) == pytest.approx((9 / 3, 5 / 3))
        assert figures["on_time_share"] == pytest.approx(2 / 3)
    assert results.policies["pretrained"]["unfinished_lots"] == 0


@pytest.mark.slow
def test_a_log_with_due_dates_that_cost_nothing_trains_as_it_does_without_them():
    rows = "".join(f"{15 * k + k % 7},A,{15 * k + 30}\n" for k in range(200))
    Path("lots.csv").write_text(f"time,product,due\n{rows}")
    sizes = {"steps": 3000, "checkpoints": 1, "validation_lots": 300, "progress": False}
    waits = []
    for column in ("due", "none"):
        scenario = Scenario(products=[product("A", 25, 4)], arrivals={"log": "lots.csv", "due_column": column})
        waits.append(train(scenario, column, **sizes).policies["learned"]["mean_wait"])
    assert waits[0] == waits[1]


def test_a_run_that_ignored_a_column_of_weights_resumes_without_it():
    with claimed(Path("run"), scenario_with("weight", weight_column="none"), Settings(), resume=False):
        stored = json.loads(Path("run/settings.json").read_text())
    del stored["scenario"]["arrivals"]["weight_column"]  # as an earlier release wrote it
    Path("run/settings.json").write_text(json.dumps(stored))
    scenario = read_request(Path("run")).load_scenario()
    assert scenario_with("weight").has_weights and not scenario.has_weights
    with claimed(Path("run"), scenario, Settings(), resume=True) as folder:
        assert folder == Path("run")
