"""Turning whatever a user calls a policy into something that acts."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from furnace_gym.agents.saved_policy import PRETRAINED, SavedPolicy
from furnace_gym.baselines.registry import BASELINES, baseline_maker
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from furnace_gym.envs.engine.observation import Observation, from_mapping, observation_space
from furnace_gym.envs.engine.policy import CompiledPolicy, Policy
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.features import feature_space, features_of
from furnace_gym.envs.reading.errors import InputError, suggest

HINDSIGHT = "hindsight"


def make_policy(policy: Any, scenario: ScenarioLike = DEFAULT_SCENARIO) -> Policy:
    """A policy for `Furnace-v0` observations, from a name, a run folder, an SB3 model or an object with `act`."""
    scenario, policy = load_scenario(scenario), read_if_saved(policy)
    if isinstance(policy, SavedPolicy):
        return policy.policy(scenario)
    if isinstance(policy, str):
        if make := baseline_maker(policy):
            return make(scenario)
        raise InputError("hindsight is a reference that knows the future, not a policy; use it in compare")
    if isinstance(policy, CompiledPolicy) and len(policy.shop.products) != len(scenario.products):
        raise InputError(f"the policy was made for {len(policy.shop.products)} products, not {len(scenario.products)}")
    if isinstance(policy, type):
        raise InputError(f"{policy.__name__} is a class; pass an instance of it")
    if hasattr(policy, "act"):
        return policy
    if hasattr(policy, "predict") and hasattr(policy, "observation_space"):
        return SB3Policy(policy, scenario)
    raise InputError(f"a policy is a name, a run folder, an SB3 model or an object with act(), not {policy!r}")


def read_if_saved(policy: Any) -> Any:
    """Load "pretrained" or a path, and refuse an unknown name. Anything else is returned as it is."""
    if not isinstance(policy, str | os.PathLike):
        return policy
    if isinstance(policy, str) and (policy == HINDSIGHT or baseline_maker(policy)):
        return policy
    if policy == PRETRAINED or (policy != "" and Path(policy).exists()):
        return SavedPolicy.load(policy)
    hint = suggest(os.fspath(policy), [*BASELINES, PRETRAINED, HINDSIGHT])
    raise InputError(f"unknown policy {os.fspath(policy)!r}, and no such run folder; {hint}")


class SB3Policy:
    """A model trained on either env, played greedily, and with masks if it takes them."""

    def __init__(self, model: Any, scenario: Scenario) -> None:
        self.model, self.shop = model, build_shop(scenario)
        self.flat = model.observation_space == feature_space(len(scenario.products))
        if not self.flat and model.observation_space != observation_space(scenario):
            raise InputError(f"the model's observation space fits neither env on {scenario.name!r}")
        self.masked = "action_masks" in inspect.signature(model.predict).parameters
        self.normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        self.state: Any = None

    def reset(self) -> None:
        """Clear a recurrent model's state."""
        self.state = None

    def act(self, observation: Mapping[str, Any]) -> int:
        """Return 0 to wait, or j + 1 to load product j."""
        obs = from_mapping(observation, len(self.shop.products))
        seen = (
            features_of(self.shop, Observation(*(array[np.newaxis] for array in obs)))[0] if self.flat else observation
        )
        if self.normaliser is not None:
            seen = self.normaliser.normalize_obs(seen)
        masks = {"action_masks": obs.action_mask.astype(bool)} if self.masked else {}
        action, self.state = self.model.predict(seen, state=self.state, deterministic=True, **masks)
        return int(action)
