"""Every compiled policy, with bounds checking on, over all that `act` accepts."""

import os
import subprocess
import sys

import numpy as np
import pytest
from floor_strategies import floors, guess_without_tuning
from helpers import FORMAT_1, RULES, areas, observation
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from furnace_gym import Scenario, load_scenario, make_policy
from furnace_gym.agents.networks.inference import network_policy
from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.baselines.tuning import several_furnaces
from furnace_gym.envs.engine.floor.observation import queue_depth

TIMES = st.one_of(st.floats(-50, 50), st.floats(allow_nan=False), st.sampled_from([0, np.inf, -np.inf, 1e17]))
QUEUES = st.one_of(st.integers(0, 9), st.sampled_from([300, 2**31, 2**53]))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(areas(), st.sampled_from([1, 1e-9, 1e9]), st.data())
def act_on_anything(keys, unit, data):
    if unit != 1:
        keys |= {"failures": None, "maintenance": []}
        keys["products"] = [
            each | {"process_time": each["process_time"] * unit, "serial_time": None, "travel_time": 0}
            for each in keys["products"]
        ]
    keys["products"][0] |= {"max_wait": 5, "violation_cost": 3}
    if data.draw(st.booleans()):  # more actions than the planner searches
        keys["products"] += [keys["products"][-1] | {"name": name} for name in "EFG"]
    drawn = Scenario(**keys)
    stored = load_scenario(FORMAT_1 / "scenario.toml")
    for_drawn = [make_policy(name, drawn) for name in (*RULES, "planner:1")]
    for_drawn.append(network_policy(drawn, SavedPolicy.load("pretrained-1").weights))
    for_stored = [make_policy(FORMAT_1 / "mlp.safetensors", stored)]
    for group in (for_drawn, for_stored):
        count = len(group[0].shop.products)
        sizes = st.integers(1, 5)
        for _ in range(3):  # memory carries over
            obs = {
                "queue": data.draw(arrays(int, count, elements=QUEUES)),
                "forecast": data.draw(arrays(float, st.tuples(st.just(count), sizes), elements=TIMES)),
                "oldest": data.draw(arrays(float, count, elements=TIMES)),
                "arrived": data.draw(arrays(np.int8, count)),
                "furnace_free": data.draw(arrays(float, sizes, elements=TIMES)),
                "serial_backlog": data.draw(arrays(float, 1, elements=TIMES)),
                "action_mask": data.draw(arrays(np.int8, count + 1, elements=st.sampled_from([1, 1, 0, -3]))),
            }
            for policy in group:
                action = policy.act(obs)
                assert action == 0 or (0 < action <= count and obs["queue"][action - 1] > 0)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(floors(), st.data())
def act_on_any_floor(scenario, data):
    def draw(dtype, shape, elements):
        return data.draw(arrays(dtype, shape, elements=elements))

    policies = [make_policy(name, scenario) for name in RULES]
    count = len(scenario.products)
    tubes = scenario.furnaces
    queued = (count, queue_depth(scenario))
    flags = st.sampled_from([1, 1, 0, -3])
    families = st.integers(-1, len(policies[0].shop.setups) - 2)
    for _ in range(3):  # memory carries over
        coming = (count, data.draw(st.integers(1, 5)))
        shapes_of_amounts = {
            "forecast": coming,
            "forecast_weight": coming,
            "forecast_due": coming,
            "queue_weight": queued,
            "queue_due": queued,
            "queue_age": queued,
            "oldest": count,
            "setup": count,
            "total_weight": count,
            "furnace_free": tubes,
            "tube_free": tubes,
            "serial_backlog": 1,
        }
        obs = {key: draw(float, shape, TIMES) for key, shape in shapes_of_amounts.items()}
        obs |= {
            "queue": draw(int, count, QUEUES),
            "capacity": draw(int, count, QUEUES),
            "arrived": draw(np.int8, count, flags),
            "timed_out": draw(np.int8, count, flags),
            "draining": draw(np.int8, 1, st.sampled_from([0, 0, 1])),
            "action_mask": draw(np.int8, count + 1, flags),
            "offered": draw(int, 1, st.integers(0, tubes - 1)),
            "tube_family": draw(int, tubes, families),
        }
        for policy in policies:
            action = policy.act(obs)
            assert action == 0 or (0 < action <= count and obs["action_mask"][action] and obs["capacity"][action - 1])


@pytest.mark.slow
def test_no_observation_takes_a_policy_out_of_bounds():
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0"}  # it has a cache of its own, and compiles sooner unoptimised
    environment = os.environ | checked | {"PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True, timeout=900)
    assert (result.returncode, result.stdout) == (0, "checked\n"), result.stderr


@pytest.mark.parametrize("name", ["rhcr", "planner", "pretrained"])
def test_an_overdue_lot_is_due_now_and_nan_is_refused(name):
    scenario = load_scenario("four-products")
    odd = observation(scenario, [2, 0, 1, 0], [[70, -1e6], [], [], []])
    clean = observation(scenario, [2, 0, 1, 0], [[0, 70], [], [], []])
    assert make_policy(name).act(odd) == make_policy(name).act(clean) and odd["forecast"][0, 1] == -1e6
    with pytest.raises(ValueError, match="NaN"):
        make_policy(name).act(odd | {"furnace_free": [np.nan]})


if __name__ == "__main__":
    several_furnaces._tune = guess_without_tuning
    act_on_anything()
    act_on_any_floor()
    print("checked")
