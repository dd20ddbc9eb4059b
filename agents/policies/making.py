"""Turning whatever a user calls a policy into something that acts."""

import copy
import inspect
import os
import warnings
import zipfile
from functools import partial
from pathlib import Path
from typing import Any

from furnace_gym.agents.policies.foreign import FlatPolicy
from furnace_gym.agents.policies.foreign import SB3Policy as SB3Policy
from furnace_gym.agents.policies.saved_policy import PRETRAINED, OutsideRangeWarning, SavedPolicy
from furnace_gym.baselines.registry import BASELINES, baseline_maker
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from furnace_gym.envs.engine.policy import CompiledPolicy, Policy
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.errors import InputError, suggest

HINDSIGHT = "hindsight"
ACTUAL = "actual"
_NO_POLICIES = {
    HINDSIGHT: "is a reference that knows the future, not a policy; use it in compare",
    ACTUAL: "is what the floor did, not a policy; use it in compare",
    TESTBED: "is a whole fab's own rule; use it with --fab",
}


def make_policy(policy: Any, scenario: ScenarioLike = DEFAULT_SCENARIO) -> Policy:
    """A policy for `Furnace-v0` observations, from a name, a run folder, an SB3 model or an object with `act`.

    A function is called with the scenario, and returns any of those.
    A policy that was made here for another scenario is made again for this one.
    """
    scenario, policy = load_scenario(scenario), read_if_saved(policy)
    if isinstance(policy, SavedPolicy | str):
        make = policy.policy if isinstance(policy, SavedPolicy) else baseline_maker(policy)
        if make is None:
            raise InputError(f"{policy} {_NO_POLICIES[str(policy)]}")
        made = make(scenario)
        made.source = policy
        return made
    if isinstance(policy, FlatPolicy):
        policy = copy.copy(policy)
        policy._bind(scenario)
    if isinstance(policy, CompiledPolicy | SB3Policy) and policy.scenario != scenario:
        return make_policy(policy.source, scenario) if policy.source is not None else _moved(policy, scenario)
    if isinstance(policy, type):
        raise InputError(f"{policy.__name__} is a class; pass an instance of it")
    if hasattr(policy, "act"):
        return policy
    if hasattr(policy, "predict") and hasattr(policy, "observation_space"):
        return SB3Policy(policy, scenario)
    if inspect.isfunction(policy) or inspect.ismethod(policy) or isinstance(policy, partial):
        return make_policy(policy(scenario), scenario)
    raise InputError(f"a policy is a name, a run folder, an SB3 model or an object with act(), not {policy!r}")


def policies_by_group(policy: Any, fab: Fab) -> dict[str, Policy]:
    """A policy for each furnace group of a fab, made for what that group has seen. Empty for `testbed`."""
    if isinstance(policy, str) and policy == TESTBED:
        return {}
    fab.group_named(None)
    policy = read_if_saved(policy)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideRangeWarning)  # it is tested in fabs
        return {name: make_policy(policy, area) for name, area in survey(fab).areas.items()}


def _moved(policy: Any, scenario: Scenario) -> Policy:
    """A user's own compiled policy may meet other traffic, but its settings belong to its furnaces and products."""
    then, now = _equipment(policy.scenario), _equipment(scenario)
    for key in then:
        if then[key] != now[key]:
            raise InputError(
                f"the policy was made for {policy.scenario.name!r}, and {scenario.name!r} differs in its {key}; "
                "make it for the scenario that it is to run on"
            )
    moved = copy.copy(policy)
    moved.scenario, moved.shop, moved._lookahead = scenario, build_shop(scenario), scenario.lookahead
    return moved


def _equipment(scenario: Scenario) -> dict[str, Any]:
    counts = {"number of products": len(scenario.products), "number of furnaces": scenario.furnaces}
    keys = (
        "process_time",
        "capacity",
        "min_batch",
        "holding_cost",
        "max_wait",
        "violation_cost",
        "serial_time",
        "travel_time",
    )
    return counts | {key: scenario.column(key).tolist() for key in keys} | {"routing": scenario.successors}


def read_if_saved(policy: Any) -> Any:
    """Load "pretrained" or a path, and refuse an unknown name. Anything else is returned as it is."""
    if not isinstance(policy, str | os.PathLike):
        return policy
    if isinstance(policy, str) and (policy in _NO_POLICIES or baseline_maker(policy)):
        return policy
    if policy != PRETRAINED and zipfile.is_zipfile(policy if os.path.exists(policy) else f"{os.fspath(policy)}.zip"):
        raise InputError(
            f"{os.fspath(policy)} looks like a saved SB3 model. Loading one runs its code, so do that yourself, "
            f"in Python and with its algorithm: furnace_gym.compare(scenario, [PPO.load({os.fspath(policy)!r})])"
        )
    if policy == PRETRAINED or (policy != "" and Path(policy).exists()):
        return SavedPolicy.load(policy)
    hint = suggest(os.fspath(policy), [*BASELINES, PRETRAINED, *_NO_POLICIES])
    raise InputError(f"unknown policy {os.fspath(policy)!r}, and no such run folder; {hint}")
