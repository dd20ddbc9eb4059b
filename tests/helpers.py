"""Small builders that the tests share."""

import os
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import strategies as st

from furnace_gym import Scenario, compare, make_policy
from furnace_gym.envs.area.arrival_log import ArrivalLog

ROOT = Path(__file__).parents[1]
FORMAT_1 = ROOT / "tests/format1"
SMT2020 = Path(os.environ.get("SMT2020_DATA", ROOT.parent / "shared/data/smt2020-hvlm"))
OFFICIAL = {number: SMT2020.with_name(f"smt2020-official-{number}") for number in (1, 3)}
needs_data = pytest.mark.skipif(not SMT2020.is_dir(), reason="set SMT2020_DATA to the HVLM data set")
RULES = ["mbs:1", "mbs:3", "dbh", "nach", "mcr", "rhcr", "rhcr-downstream"]


def product(name="A", process_time=10, capacity=3, rate=0.001, **keys):
    return {"name": name, "process_time": process_time, "capacity": capacity, "rate": rate, **keys}


def logged(products, lots, predicted=None, **keys):
    """A scenario that replays `lots`, which are (time, product name) pairs."""
    scenario = Scenario(products=products, **keys)
    times, kinds = [time for time, _ in lots], [scenario.names.index(name) for _, name in lots]
    return scenario.with_log(ArrivalLog.of(times, kinds, len(products), predicted))


def figures(scenario, policy, **options):
    """One policy's figures. `mbs:1` is the reference, so that no rule has to be tuned."""
    return compare(scenario, {"reference": "mbs:1", "it": make_policy(policy, scenario)}, **options).policies["it"]


def episode(scenario, policy, seed=0, env_id="Furnace-v0", **keys):
    """Step a policy through gym.make. Return (observation, action, reward, info before the step) for each step."""
    env = gym.make(env_id, scenario=scenario, **keys)
    player = make_policy(policy, scenario)
    obs, info = env.reset(seed=seed)
    steps, done = [], False
    while not done:
        action = player.act(obs)
        following, reward, terminated, truncated, later = env.step(action)
        steps.append((obs, action, reward, info))
        obs, info, done = following, later, terminated or truncated
    return steps


def loads(scenario, policy):
    """The (time, product name, lots) of each batch that a policy starts."""
    return [
        (
            info["time"],
            scenario.names[action - 1],
            min(obs["queue"][action - 1], scenario.products[action - 1].capacity),
        )
        for obs, action, _, info in episode(scenario, policy)
        if action
    ]


def observation(scenario, queue, forecast, arrived=None, furnace_free=(0,), backlog=0):
    """An observation made by hand. `forecast` has a list of times for each product."""
    rows = np.full((len(queue), scenario.lookahead), np.inf)
    for row, times in zip(rows, forecast, strict=True):
        row[: len(times)] = times
    return {
        "queue": np.array(queue),
        "forecast": rows,
        "oldest": np.zeros(len(queue)),
        "arrived": np.array(arrived or [0] * len(queue)),
        "furnace_free": np.array(furnace_free, float),
        "serial_backlog": np.array([backlog], float),
        "action_mask": np.array([1, *(np.array(queue) >= scenario.column("min_batch"))]),
    }


class Random:
    """Any legal action."""

    def __init__(self, seed=0):
        self.generator = np.random.default_rng(seed)

    def act(self, obs):
        return int(self.generator.choice(np.flatnonzero(obs["action_mask"])))


@st.composite
def areas(draw, plain=False):
    """The keys of a small scenario. Unless `plain`, with any of the model's extensions."""
    count, products = draw(st.integers(1, 4)), []
    for j in range(count):
        capacity = draw(st.integers(1, 4))
        keys = {"min_batch": draw(st.integers(1, capacity)), "holding_cost": draw(st.sampled_from([1, 1, 2.5]))}
        if not plain:
            keys["serial_time"] = draw(st.sampled_from([None, 0.125, 0.25]))
            if j + 1 < count and draw(st.booleans()):
                keys |= {"next": "ABCD"[draw(st.integers(j + 1, count - 1))], "travel_time": draw(st.integers(0, 9))}
        products.append(product("ABCD"[j], draw(st.integers(5, 15)), capacity, draw(st.integers(1, 4)), **keys))
    keys = {"products": products, "traffic": draw(st.sampled_from([0.2, 0.5, 0.7]))}
    if not plain:
        keys |= {
            "furnaces": draw(st.integers(1, 3)),
            "forecast": {"error": draw(st.sampled_from([0, 0.3, 3])), "lookahead": draw(st.integers(1, 6))},
            "arrivals": {"distribution": draw(st.sampled_from(["exponential", "uniform"]))},
            "process": draw(
                st.sampled_from([{}, {"distribution": "exponential"}, {"distribution": "uniform", "spread": 0.5}])
            ),
            "failures": draw(st.sampled_from([None, {"mean_time_to_failure": 60, "mean_repair_time": 5}])),
            "maintenance": draw(st.sampled_from([[], [{"interval": 70, "duration": 6, "spread": 0.2}]])),
        }
    return keys


@st.composite
def logs(draw, plain=False, most=30):
    """A small scenario with a log. Whole-number times make events coincide."""
    keys = draw(areas(plain))
    names = [each["name"] for each in keys["products"]]
    return logged(
        lots=draw(st.lists(st.tuples(st.integers(0, 60), st.sampled_from(names)), min_size=1, max_size=most)), **keys
    )
