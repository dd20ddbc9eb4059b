"""What a policy would do now on the floor."""

from pathlib import Path
from typing import Literal

import numpy as np

from furnace_gym.agents.policies.making import make_policy
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.loading import WAIT, load_now
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.reading.names import printable
from furnace_gym.experiments.floor.floor_state import read_floor_state, update_mask
from furnace_gym.experiments.reporting.formatting import number
from furnace_gym.experiments.results.records import Json, Record

_FORMAT = 1


class Load(Record):
    """A batch to start."""

    product: str
    lots: int


class Advice(Record):
    """What to do now. The fields are the JSON keys of `decide`."""

    format: int
    # Of the first idle furnace:
    action: int
    decision: Literal["load", "wait"]
    product: str | None
    lots: int
    # Of all of them:
    loads: list[Load]
    words: str


def advise(scenario: Scenario, policy: object, state: Path) -> Json:
    """The policy's action now, and the loads that it would start in all the idle furnaces, as JSON."""
    obs = read_floor_state(state, scenario)
    return _advice(scenario, make_policy(policy, scenario), obs).to_json()


def _advice(scenario: Scenario, policy: Policy, obs: Observation) -> Advice:
    loads = _fill_idle_furnaces(scenario, policy, obs)
    if not loads:
        words = printable(_why_wait(scenario, obs))
        return Advice(format=_FORMAT, action=WAIT, decision="wait", product=None, lots=0, loads=[], words=words)
    first = loads[0]
    return Advice(
        format=_FORMAT,
        action=scenario.names.index(first.product) + 1,
        decision="load",
        product=first.product,
        lots=first.lots,
        loads=loads,
        words=printable(f"Load {', then '.join(map(_in_words, loads))} now."),
    )


def _fill_idle_furnaces(scenario: Scenario, policy: Policy, obs: Observation) -> list[Load]:
    """Ask the policy again after each load, until it waits or nothing can be loaded. This changes `obs`."""
    products = build_shop(scenario).products
    loads = []
    update_mask(obs, scenario)
    while _can_load(obs):
        action = policy.act(obs._asdict())
        if action == WAIT:
            break
        j = action - 1
        loads.append(Load(product=scenario.names[j], lots=_load(products, obs, j)))
        update_mask(obs, scenario)
    return loads


def _can_load(obs: Observation) -> bool:
    return bool(obs.action_mask[1:].any())


def _load(products: np.ndarray, obs: Observation, j: int) -> int:
    """Change the observation as loading product j would. Return the batch's size."""
    queued = obs.queue[j]
    lots = int(load_now(products, obs.queue, obs.furnace_free, j))
    obs.oldest[j] *= 1 - lots / queued  # as if the queue's lots had come at even gaps
    obs.arrived[:] = 0
    return lots


def _in_words(load: Load) -> str:
    noun = "lots" if load.lots > 1 else "lot"
    return f"{load.lots} {noun} of {load.product}"


def _why_wait(scenario: Scenario, obs: Observation) -> str:
    if obs.furnace_free[0] > 0:
        return f"Wait: no furnace is free for another {number(obs.furnace_free[0])} {scenario.time_unit}."
    if not _can_load(obs):
        return "Wait: no product has enough lots for a batch."
    return "Wait, and ask again when a lot arrives or a furnace comes free."
