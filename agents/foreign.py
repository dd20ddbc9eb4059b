"""Agents that other libraries trained, as policies."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.observation import Observation, from_mapping, observation_space
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.features import feature_space, features_of
from furnace_gym.envs.reading.errors import InputError


class SB3Policy:
    """A model trained on either env, played greedily, and with masks if it takes them."""

    def __init__(self, model: Any, scenario: Scenario) -> None:
        self.model, self.scenario, self.shop = model, scenario, build_shop(scenario)
        self.source = model
        self.flat = model.observation_space == feature_space(len(scenario.products))
        if not self.flat and model.observation_space != observation_space(scenario):
            raise InputError(f"the model's observation space fits neither env on {scenario.name!r}")
        self.masked = "action_masks" in inspect.signature(model.predict).parameters
        self.normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        self.state: Any = None
        _check_model(model, self.normaliser)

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


def _check_model(model: Any, normaliser: Any) -> None:
    """Refuse a model that would be blamed for how it was loaded."""
    parameters = getattr(getattr(model, "policy", model), "parameters", list)()
    if not all(bool(each.isfinite().all()) for each in parameters):
        raise InputError(
            "the model's weights are not finite: its training diverged. Furnace-v0 pads forecasts with infinity, "
            "which a network cannot take; train on FurnaceFlat-v0"
        )
    # SB3 stores the last observation before and after VecNormalize. They agree if only rewards were normalised.
    raw, scaled = (getattr(model, name, None) for name in ("_last_original_obs", "_last_obs"))
    if normaliser is None:
        lost = raw is not None and (scaled is None or _looks_normalised(scaled))
    else:
        moments = getattr(normaliser, "obs_rms", {})
        counts = [each.count for each in (moments.values() if isinstance(moments, dict) else [moments])]
        lost = raw is not None and any(count < 2 * normaliser.num_envs < model.num_timesteps for count in counts)
    if lost:
        raise InputError(
            "the model was trained behind VecNormalize, and its statistics are missing; "
            "load it with Algorithm.load(model_path, env=VecNormalize.load(statistics_path, env))"
        )


def _looks_normalised(batch: Any) -> bool:
    """No plain observation has a negative value."""
    return any(np.min(part) < 0 for part in (batch.values() if isinstance(batch, dict) else [batch]))
