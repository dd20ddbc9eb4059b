"""Agents that other libraries trained, as policies."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeGuard

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.observation import Observation, from_either
from furnace_gym.envs.engine.shop import build_shop
from furnace_gym.envs.episodes import checked_actions
from furnace_gym.envs.features import features_of
from furnace_gym.envs.presenter import Presenter, space_of
from furnace_gym.envs.reading.errors import InputError


class Batched:
    """A policy that decides for many replications in one call. It keeps nothing from one decision to the next."""

    def _bind(self, scenario: Scenario) -> None:
        self.scenario, self.shop, self._lookahead = scenario, build_shop(scenario), scenario.lookahead

    def act_batch(self, batch: Observation) -> Any:
        """An action for each observation."""
        raise NotImplementedError

    def act(self, observation: Mapping[str, Any]) -> int:
        """Return 0 to wait, or j + 1 to load product j."""
        return int(self.act_batch(self._batch_of(observation))[0])

    def _batch_of(self, observation: Mapping[str, Any]) -> Observation:
        return Observation(
            *(array[np.newaxis] for array in from_either(observation, self.shop.products, self._lookahead))
        )


class FlatPolicy(Batched):
    """An agent of `FurnaceFlat-v0`, from any library.

    `function(features, masks)` gets n observations as float32 and their masks as bool, and returns n actions: a list,
    an array or a tensor. `compare` and `make_policy` give it its scenario.
    """

    def __init__(self, function: Callable[[np.ndarray, np.ndarray], Any], scenario: Scenario | None = None) -> None:
        if not callable(function):
            raise InputError(f"FlatPolicy needs a function of features and masks, not {function!r}")
        self.function = function
        if scenario is not None:
            self._bind(scenario)

    def features(self, observation: Mapping[str, Any]) -> np.ndarray:
        """The flat observation that goes with a plain one."""
        return features_of(self.shop, self._batch_of(observation))[0]

    def _batch_of(self, observation: Mapping[str, Any]) -> Observation:
        if not hasattr(self, "shop"):
            raise InputError("this FlatPolicy has no scenario yet; use make_policy(policy, scenario)")
        return super()._batch_of(observation)

    def act_batch(self, batch: Observation) -> np.ndarray:
        """An action for each observation."""
        actions = self.function(features_of(self.shop, batch), batch.action_mask.astype(bool))
        actions = np.ravel(actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions)
        return checked_actions(actions, len(batch.queue), len(self.shop.products))


class SB3Policy(Batched):
    """A model trained on any of the envs, played greedily, and with masks if it takes them."""

    def __init__(self, model: Any, scenario: Scenario) -> None:
        self.model = self.source = model
        self._bind(scenario)
        kinds = [
            kind
            for kind in ((True, False), (False, False), (False, True))
            if model.observation_space == space_of(scenario, *kind)
        ]
        if not kinds:
            raise InputError(
                f"the model's observation space fits no env on {scenario.name!r}. If it was trained behind an "
                "observation wrapper, apply that in the function of a FlatPolicy"
            )
        self.flat, self._presenter = kinds[0][0], Presenter(scenario, False, kinds[0][1])
        self.masked = "action_masks" in inspect.signature(model.predict).parameters
        self.normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
        self.state: Any = None
        _check_model(model, self.normaliser)

    def reset(self) -> None:
        """Clear a recurrent model's state."""
        self.state = None

    def act_batch(self, batch: Observation) -> np.ndarray:
        """An action for each observation."""
        seen = features_of(self.shop, batch) if self.flat else self._presenter.show(batch)
        if self.normaliser is not None:
            seen = self.normaliser.normalize_obs(seen)
        masks = {"action_masks": batch.action_mask.astype(bool)} if self.masked else {}
        actions, self.state = self.model.predict(seen, state=self.state, deterministic=True, **masks)
        return actions


def is_batched(policy: Any) -> TypeGuard[Batched]:
    """Whether replications of a policy can run side by side. Not with an `act` of its own, nor a recurrent model."""
    recurrent = hasattr(getattr(getattr(policy, "model", None), "policy", None), "lstm_actor")
    return isinstance(policy, Batched) and type(policy).act is Batched.act and not recurrent


def _check_model(model: Any, normaliser: Any) -> None:
    """Refuse a model that would be blamed for how it was loaded."""
    parameters: Any = getattr(getattr(model, "policy", model), "parameters", list)()
    if not all(bool(each.isfinite().all()) for each in parameters):
        raise InputError(
            "the model's weights are not finite: its training diverged. Furnace-v0 pads forecasts with infinity, "
            "which a network cannot take; train on Furnace-v1 or FurnaceFlat-v0"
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
