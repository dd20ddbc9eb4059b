"""The scenario keys of real floors: how wrong ones are refused, and that right ones survive being passed around."""

import pickle
import re
from pathlib import Path

import pytest
from helpers import product

from furnace_gym import InputError, Scenario, load_scenario
from furnace_gym.agents.run.run_folder import begin, check_folder, describe, read_request
from furnace_gym.agents.run.settings import Settings
from furnace_gym.envs.area.scenario_files import scenario_to_toml

PRODUCTS = [product("A", family="oxide"), product("B")]
ONLY_A = [{"name": "old", "products": ["A"]}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"furnace_types": ONLY_A}, "furnace_types: no tube runs product 'B'"),
        ({"furnace_types": [{"name": "old", "products": ["A", "C"]}]}, "furnace_types: 'old': products has 'C'"),
        ({"furnace_types": [{"name": "old", "products": []}]}, "furnace_types[1].products"),
        ({"furnace_types": [{"name": "old", "count": 0}]}, "furnace_types[1].count"),
        ({"furnace_types": [{"name": "old"}, {"name": " OLD"}]}, "furnace_types: two are named"),
        ({"furnace_types": [{"name": n, "count": 101} for n in "ab"]}, "furnace_types: the counts add up to 202"),
        ({"furnace_types": [{"name": "old", "count": 2}], "furnaces": 1}, "furnaces is 1, but furnace_types has 2"),
        ({"furnace_types": [{"name": "old", "capcity": 2}]}, "furnace_types[1]: unknown key 'capcity'; did you mean"),
        ({"furnace_types": [{"name": ""}]}, "furnace_types[1].name: is blank"),
        ({"furnace_type": []}, "did you mean 'furnace_types'?"),
        ({"setups": [{"from": "A", "to": "B", "time": 5}]}, "setups: from = 'A' is no product's family"),
        ({"setups": [{"from": "B", "to": "oxid", "time": 5}]}, "setups: to = 'oxid' is no product's family; did you"),
        ({"setups": [{"from": "B", "to": "oxide", "time": 5}] * 2}, "setups: that from 'B' to 'oxide' is given twice"),
        ({"setups": [{"form": "B", "to": "oxide", "time": 5}]}, "setups[1]: unknown key 'form'; did you mean 'from'?"),
        ({"setups": [{"to": "oxide", "time": 5}]}, "setups[1].from: is required"),
        ({"setups": [{"from": "B", "to": "oxide", "time": -5}]}, "setups[1].time"),
        ({"lot_classes": [{"name": n, "share": 0.6, "weight": 2} for n in "ab"]}, "share add up to 1.2"),
        ({"lot_classes": [{"name": "hot", "share": 5, "weight": 2}]}, "lot_classes[1].share"),
        ({"lot_classes": [{"name": "hot", "weight": -2}]}, "lot_classes[1].weight"),
        ({"products": [product(setup=5)]}, "did you mean 'setup_time'?"),
        ({"products": [product(timeout=-1)]}, "products[1].timeout"),
        ({"products": [product(due_after=float("nan"))]}, "products[1].due_after"),
    ],
)
def test_a_wrong_floor_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_scenario({"products": PRODUCTS} | keys)


def test_with_a_log_only_its_lots_need_a_tube():
    keys = {"products": PRODUCTS, "furnace_types": ONLY_A}
    scenario = load_scenario(keys, arrivals={"time": [0, 50], "product": ["A", "A"]})
    assert scenario.fitted().load < 1
    Path("lots.csv").write_text("time,product\n0,A\n5,B")
    for log in ("lots.csv", {"time": [0, 5], "product": ["A", "B"]}):
        with pytest.raises(InputError, match="furnace_types: no tube runs product 'B'"):
            load_scenario(keys, arrivals=log)
    with pytest.raises(InputError, match="furnace_types: no tube runs product 'B'"):
        scenario.replace(products=[product("A", next="B"), product("B")])


def two_tubes(work_a, work_b, **keys):
    """A tube of 4 runs both products, and one of 2 only A. The work is in full batches of 4 to a batch time."""
    products = [product("A", 10, 4, 0.4 * work_a), product("B", 10, 4, 0.4 * work_b)]
    types = [{"name": "large"}, {"name": "small", "capacity": 2, "products": ["A"]}]
    return load_scenario({"products": products, "furnace_types": types} | keys)


@pytest.mark.parametrize(
    ("work_a", "work_b", "load"),
    [
        (0.1, 0.9, 0.9),  # the small tube takes all of A, and is busy 0.2
        (0.9, 0.3, 0.8),  # it takes 0.4 of A, which keeps it busy 0.8, and leaves 0.5 + 0.3
        (1.2, 0.27, 0.98),  # likewise (1.2 + 0.27) / 1.5
    ],
)
def test_the_work_is_shared_as_by_hand(work_a, work_b, load):
    assert two_tubes(work_a, work_b).load == pytest.approx(load)


@pytest.mark.parametrize(
    ("work_a", "work_b", "keys", "message"),
    [
        (0.1, 1.05, {}, "run 'B' cannot carry .* busy 105.0%"),
        (1.2, 0.3, {}, "run 'A', 'B' cannot carry .* busy 100.0%"),
        (0.9, 0.3, {"maintenance": [{"interval": 100, "duration": 25}]}, "busy 80.0% .* available 75.0%"),
    ],
)
def test_work_that_no_sharing_can_carry_is_refused(work_a, work_b, keys, message):
    with pytest.raises(InputError, match="furnace_types: .*" + message):
        two_tubes(work_a, work_b, **keys)


def through_a_file(scenario):
    Path("s.toml").write_text(scenario_to_toml(scenario), "utf-8")
    return load_scenario("s.toml")


def through_a_run_folder(scenario):
    request = describe(scenario, Settings())
    begin(Path("run"), request)
    check_folder(Path("run"), request, resume=True)
    return read_request(Path("run")).load_scenario()


@pytest.mark.parametrize("has_log", [False, True])
@pytest.mark.parametrize(
    "passed_on",
    [
        through_a_file,
        through_a_run_folder,
        lambda scenario: Scenario(**scenario.model_dump()),
        lambda scenario: scenario.replace(name="other").replace(name=scenario.name),
        lambda scenario: scenario.replace(setups=[setup.replace(time=setup.time) for setup in scenario.setups]),
        lambda scenario: load_scenario(scenario, traffic=scenario.traffic, error=scenario.forecast.error),
        lambda scenario: pickle.loads(pickle.dumps(scenario)),
    ],
)
def test_every_key_survives(passed_on, has_log):
    Path("lots.csv").write_text("time,product,w,kind,by\n0,poly,2,hot,9\n5,anneal,,,")
    options = {"log": Path("lots.csv").absolute(), "weight_column": "w", "class_column": "kind", "due_column": "by"}
    scenario = load_scenario("real-floor", arrivals=options if has_log else None)
    assert passed_on(scenario) == scenario
    assert hash(passed_on(scenario)) == hash(scenario)


def test_a_changed_scenario_keeps_no_stale_facts():
    Path("lots.csv").write_text("time,product\n0,A\n5,A\n9,B")
    scenario = load_scenario({"products": [product("A", setup_time=5), product("B")]}, arrivals="lots.csv")
    assert scenario.is_floor
    assert not scenario.replace(products=PRODUCTS).is_floor
    assert scenario.replace(products=PRODUCTS[::-1]).log.lots["product"].tolist() == [1, 1, 0]
    typed = scenario.replace(furnace_types=[{"name": "old", "count": 3, "capacity": 1}])
    assert typed.tube_names == ["old-1", "old-2", "old-3"]
    assert typed.replace(furnace_types=[{"name": "new"}]).furnaces == 1
    assert not typed.replace(products=[product(name, capacity=1) for name in "AB"]).is_floor
