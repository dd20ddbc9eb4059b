"""Turning whatever a user calls a policy into something that acts."""

import copy
import inspect
import os
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from furnace_gym.agents.policies.foreign import FlatPolicy, SB3Policy
from furnace_gym.agents.policies.saved_policy import SHIPPED, OutsideRangeWarning, SavedPolicy
from furnace_gym.baselines.registry import BASELINES, baseline_maker, is_rule
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from furnace_gym.envs.engine.policy import CompiledPolicy, Policy
from furnace_gym.envs.fab.control import with_own_copies
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.survey import survey
from furnace_gym.envs.reading.errors import InputError, suggest

HINDSIGHT = "hindsight"
ACTUAL = "actual"
_NO_POLICIES = {  # names that a comparison takes, but that cannot act
    HINDSIGHT: "is a reference that knows the future, not a policy; use it in compare",
    ACTUAL: "is what the floor did, not a policy; use it in compare",
    TESTBED: "is a whole fab's own rule; use it with --fab",
}
_EQUIPMENT_KEYS = (
    "process_time",
    "capacity",
    "min_batch",
    "holding_cost",
    "max_wait",
    "violation_cost",
    "serial_time",
    "travel_time",
    "batch_cost",
    "tardiness_cost",
    "timeout",
    "due_after",
)

Given = TypeVar("Given")


@dataclass(frozen=True)
class PolicySource:
    """A policy argument once it is understood: names are looked up and files are read."""

    make: Callable[[Scenario], Policy]
    name: str | None = None  # of a built-in baseline or reference

    @property
    def is_rule(self) -> bool:
        """Whether this is one of the rules that gains are measured against."""
        return self.name is not None and is_rule(self.name)


def make_policy(policy: object, scenario: ScenarioLike = DEFAULT_SCENARIO) -> Policy:
    """Make a policy that acts on the observations of `Furnace-v0`, `Furnace-v1` and `Furnace-v2`.

    Args:
        policy: a name such as `"rhcr"` or `"pretrained"`, a run folder, a Stable-Baselines3 model, an object with
            `act`, a class of such objects, or a function from the scenario to any of those. A class gets the scenario
            if it needs an argument. A policy that was made here for another scenario is made again for this one.
        scenario: the scenario that it is to act in.
    """
    loaded = load_scenario(scenario)
    return resolve(policy).make(loaded)


def policies_by_group(policy: object, fab: Fab) -> dict[str, Policy]:
    """A policy for each furnace group of a fab, made for what that group has seen. Empty for `testbed`."""
    source = resolve(policy)
    if source.name == TESTBED:
        return {}
    fab.require_furnaces()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideRangeWarning)  # it is tested in fabs
        return with_own_copies({name: source.make(area) for name, area in survey(fab).areas.items()})


def resolve(policy: object) -> PolicySource:
    """Work out what kind of policy this is, or refuse it. Nothing is tuned yet."""
    if isinstance(policy, PolicySource):
        return policy
    policy = read_if_saved(policy)
    if isinstance(policy, str):
        make = baseline_maker(policy) or partial(_refuse, policy)
        return PolicySource(partial(_make_and_mark, make, policy), name=policy)
    if isinstance(policy, SavedPolicy):
        return PolicySource(partial(_make_and_mark, policy.policy, policy))
    if isinstance(policy, FlatPolicy):
        return PolicySource(partial(_copy_for, policy))
    if isinstance(policy, CompiledPolicy | SB3Policy):
        return PolicySource(partial(_adapt, policy))
    if isinstance(policy, type):
        return PolicySource(partial(_instance_of, policy))
    if hasattr(policy, "act"):
        return PolicySource(lambda scenario: cast(Policy, policy))
    if hasattr(policy, "predict") and hasattr(policy, "observation_space"):
        return PolicySource(partial(SB3Policy, policy))
    if inspect.isfunction(policy) or inspect.ismethod(policy) or isinstance(policy, partial):
        function: Callable[[Scenario], object] = policy
        return PolicySource(lambda scenario: make_policy(function(scenario), scenario))
    raise InputError(f"a policy is a name, a run folder, an SB3 model or an object with act(), not {policy!r}")


def saved_behind(policy: Policy) -> SavedPolicy | None:
    """The trained network that a policy was made from, if any."""
    source = getattr(policy, "source", None)
    return source if isinstance(source, SavedPolicy) else None


def read_if_saved(policy: Given) -> Given | SavedPolicy:
    """Load a shipped network or a path, and refuse an unknown name. Anything else is returned as it is."""
    if not isinstance(policy, str | os.PathLike):
        return policy
    if isinstance(policy, str) and (policy in _NO_POLICIES or baseline_maker(policy)):
        return policy
    if policy in SHIPPED:
        return SavedPolicy.load(policy)
    path = os.fspath(cast(str | os.PathLike[str], policy))
    if zipfile.is_zipfile(path if os.path.exists(path) else f"{path}.zip"):
        raise InputError(
            f"{path} looks like a saved SB3 model. Loading one runs its code, so do that yourself, "
            f"in Python and with its algorithm: furnace_gym.compare(scenario, [PPO.load({path!r})])"
        )
    if path and os.path.exists(path):
        return SavedPolicy.load(Path(path))
    hint = suggest(path, [*BASELINES, *SHIPPED, *_NO_POLICIES])
    raise InputError(f"unknown policy {path!r}, and no such run folder; {hint}")


def _instance_of(kind: type, scenario: Scenario) -> Policy:
    """A new object of a user's class, which gets the scenario if it needs an argument."""
    for arguments in ((), (scenario,)):
        with suppress(TypeError):
            inspect.signature(kind).bind(*arguments)
            break
    else:
        raise InputError(f"{kind.__name__} needs other arguments than a scenario; pass a function that makes one")
    return make_policy(kind(*arguments), scenario)


def _refuse(name: str, scenario: Scenario) -> CompiledPolicy:
    raise InputError(f"{name} {_NO_POLICIES[name]}")


def _make_and_mark(make: Callable[[Scenario], CompiledPolicy], source: str | SavedPolicy, scenario: Scenario) -> Policy:
    """The policy remembers its source, so that it can be made again for another scenario."""
    policy = make(scenario)
    policy.source = source
    return policy


def _adapt(policy: CompiledPolicy | SB3Policy, scenario: Scenario) -> Policy:
    """A user's own compiled policy may meet other traffic, but its settings belong to its furnaces and products."""
    if policy.scenario == scenario:
        return policy
    if policy.source is not None:
        return make_policy(policy.source, scenario)
    difference = _difference(policy.scenario, scenario)
    if difference:
        raise InputError(
            f"the policy was made for {policy.scenario.name!r}, and {scenario.name!r} {difference}; "
            "make it for the scenario that it is to run on"
        )
    return _copy_for(policy, scenario)


def _difference(made_for: Scenario, scenario: Scenario) -> str | None:
    """How a scenario's equipment or kind of floor differs from what a policy was made for, if it does."""
    added = [fact for fact in scenario.floor_facts if fact not in made_for.floor_facts]
    if added:
        return f"adds {'; '.join(added)}"
    missing = [fact for fact in made_for.floor_facts if fact not in scenario.floor_facts]
    if missing:
        return f"lacks {'; '.join(missing)}"
    expected = _equipment(made_for)
    for key, value in _equipment(scenario).items():
        if value != expected[key]:
            return f"differs in its {key}"
    return None


def _copy_for(policy: CompiledPolicy | FlatPolicy | SB3Policy, scenario: Scenario) -> Policy:
    moved = copy.copy(policy)
    moved._bind(scenario)
    return moved


def _equipment(scenario: Scenario) -> dict[str, object]:
    tube_counts = [each.count for each in scenario.tube_types]
    return {
        "number of products": len(scenario.products),
        "number of furnaces": scenario.furnaces,
        **{key: scenario.column(key, missing=np.inf).tolist() for key in _EQUIPMENT_KEYS},
        "routing": scenario.successors,
        "furnace_types": np.repeat(scenario.capacities(), tube_counts, axis=0).tolist(),
        "families": scenario.family_of if scenario.has_setups else None,
        "setups": scenario.setup_times().tolist() if scenario.has_setups else None,
    }
