"""Agents that other libraries trained, as policies."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeGuard

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.floor.reading import ObservationReader
from furnace_gym.envs.engine.observation import Observation, as_batch
from furnace_gym.envs.engine.policy import CompiledPolicy
from furnace_gym.envs.engine.shop import build_floor_shop, build_shop
from furnace_gym.envs.episodes import checked_actions
from furnace_gym.envs.feature_versions import FEATURE_SETS, VERSION_1, VERSION_2
from furnace_gym.envs.padding import padded, products_shown
from furnace_gym.envs.presenter import Presenter, env_id, require_visible, space_of
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reward import never_wait

_TRAIN_ON_V2 = "train a model on Furnace-v2 or FurnaceFlat-v1"
_SIGNED_KEYS = ("queue_due", "forecast_due", "tube_family")  # the only ones that an env may show as negative


class Batched:
    """A policy that decides for many replications in one call. It keeps nothing from one decision to the next."""

    def _bind(self, scenario: Scenario) -> None:
        """Make this the scenario whose observations the policy reads."""
        self.scenario = scenario
        self.shop = build_shop(scenario)
        self._read = ObservationReader(scenario, self.shop)

    def act_batch(self, batch: Observation) -> np.ndarray:
        """An action for each observation."""
        raise NotImplementedError

    def act(self, observation: Mapping[str, ArrayLike]) -> int:
        """Decide for one observation.

        Args:
            observation: An observation of `Furnace-v0`, `Furnace-v1` or `Furnace-v2`.

        Returns:
            0 to wait, or j + 1 to load product j.
        """
        actions = self.act_batch(self._batch_of(observation))
        if actions[0] > len(self.shop.products):  # a product that only pads the actions; an env would replace it too
            return CompiledPolicy(self.scenario, never_wait).act(observation)
        return int(actions[0])

    def _batch_of(self, observation: Mapping[str, ArrayLike]) -> Observation:
        """A batch of one."""
        return as_batch(self._read(observation))


class FlatPolicy(Batched):
    """Makes a policy of an agent that was trained on `FurnaceFlat-v0` or `FurnaceFlat-v1`, with any library.

    The policy works out the flat features from the simulator's state, and passes them to your function. `compare`
    runs the replications side by side and asks for all their actions in one call, so the function must keep nothing
    from one call to the next.

    An agent that was trained without masks should ignore them here too: an illegal action gets the same fallback as in
    the env. If it was trained behind observation wrappers, apply the same change in the function, with its statistics
    frozen.

    Args:
        function: Called as `function(features, masks)` for n observations. `features` is a float32 array with a row
            for each. `masks` is a bool array of n x (products + 1), true where an action is legal. It returns n
            actions as a list, an array or a torch tensor: 0 to wait, or j + 1 to load product j.
        scenario: The scenario to act in. It is needed only to call the methods yourself: `compare` and `make_policy`
            supply their own.
        version: The version of the features: 1 for `FurnaceFlat-v0`, or 2 for `FurnaceFlat-v1`.
        max_products: That of the env that the agent was trained on, if it had one. Features and masks are then padded.

    Raises:
        InputError: If `function` cannot be called, the version is unknown, or its env refuses the scenario.

    Examples:
        >>> import furnace_gym
        >>> def load_first_legal(features, masks):
        ...     return masks[:, 1:].argmax(axis=1) + 1
        >>> policy = furnace_gym.FlatPolicy(load_first_legal)
        >>> comparison = furnace_gym.compare("four-products", ["rhcr", policy], lots=500, replications=2)
    """

    def __init__(
        self,
        function: Callable[[np.ndarray, np.ndarray], ArrayLike],
        scenario: Scenario | None = None,
        version: int = 1,
        max_products: int | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"FlatPolicy needs a function of features and masks, not {function!r}")
        self.function = function
        self.version = whole_number("FlatPolicy's version", version, 1, max(FEATURE_SETS))
        self.max_products = max_products
        if scenario is not None:
            self._bind(scenario)

    def _bind(self, scenario: Scenario) -> None:
        if self.version == VERSION_1.version:
            remedy = "train on FurnaceFlat-v1, and give FlatPolicy version=2"
            require_visible(scenario, "a FlatPolicy", flat=True, remedy=remedy)
        self._products = products_shown(scenario, self.max_products)
        super()._bind(scenario)

    def _features_of(self, batch: Observation) -> np.ndarray:
        features = FEATURE_SETS[self.version]
        return padded(features.of(self.shop, batch), features.length(self._products))

    def features(self, observation: Mapping[str, ArrayLike]) -> np.ndarray:
        """Work out the flat observation that goes with a plain one.

        Args:
            observation: An observation of `Furnace-v0`, `Furnace-v1` or `Furnace-v2`.

        Returns:
            The float32 vector that the flat env of its version shows in the same state.
        """
        return self._features_of(self._batch_of(observation))[0]

    def _batch_of(self, observation: Mapping[str, ArrayLike]) -> Observation:
        if not hasattr(self, "shop"):
            raise InputError("this FlatPolicy has no scenario yet; use make_policy(policy, scenario)")
        return super()._batch_of(observation)

    def act_batch(self, batch: Observation) -> np.ndarray:
        """Decide for several observations, with one call of the function.

        Args:
            batch: The simulator's observations, with a row for each in every array.

        Returns:
            An action for each observation.

        Raises:
            ValueError: If the function does not return one action of the action space for each.
        """
        masks = padded(batch.action_mask, self._products + 1).astype(bool)
        actions = self.function(self._features_of(batch), masks)
        if hasattr(actions, "detach"):  # a torch tensor
            actions = actions.detach().cpu().numpy()
        return checked_actions(np.ravel(actions), len(batch.queue), self._products)


class SB3Model(Protocol):
    """A model of Stable-Baselines3 (SB3), or anything that predicts as one does."""

    @property
    def observation_space(self) -> object:
        """The space of the env that it was trained on."""

    @property
    def predict(self) -> Callable[..., tuple[np.ndarray, object]]:
        """From observations to actions, and a recurrent model's next state."""


class _Normaliser(Protocol):
    """SB3's `VecNormalize`."""

    num_envs: int
    normalize_obs: Callable[[Any], Any]  # an array or a dict of arrays, as the env shows them


class SB3Policy(Batched):
    """A model trained on any of the envs, played greedily, and with masks if it takes them.

    A model of `Furnace-v2` that is given an older observation, as in a fab, gets estimates of the lots' ages.
    """

    def __init__(self, model: SB3Model, scenario: Scenario) -> None:
        self.model = model
        self.source = model  # from which `make_policy` makes it again for another scenario
        self._bind(scenario)
        self._presenter = _presenter_for(model, scenario)
        self.flat = self._presenter.flat
        self.as_floor = self._presenter.as_floor
        self._read_floor = ObservationReader(scenario, build_floor_shop(scenario))
        self.masked = "action_masks" in inspect.signature(model.predict).parameters
        self.normaliser: _Normaliser | None = None
        if hasattr(model, "get_vec_normalize_env"):
            self.normaliser = model.get_vec_normalize_env()
        self.state: object = None  # of a recurrent model
        _check_model(model, self.normaliser)

    def reset(self) -> None:
        """Clear a recurrent model's state."""
        self.state = None

    def _batch_of(self, observation: Mapping[str, ArrayLike]) -> Observation:
        if self.as_floor:
            return as_batch(self._read_floor(observation))
        return super()._batch_of(observation)

    def act_batch(self, batch: Observation) -> np.ndarray:
        """An action for each observation."""
        seen = self._presenter.show(batch)
        if self.normaliser is not None:
            seen = self.normaliser.normalize_obs(seen)
        masks = {"action_masks": batch.action_mask.astype(bool)} if self.masked else {}
        actions, self.state = self.model.predict(seen, state=self.state, deterministic=True, **masks)
        return actions


def is_batched(policy: object) -> TypeGuard[Batched]:
    """Whether replications of a policy can run side by side. Not with an `act` of its own, nor a recurrent model."""
    if not isinstance(policy, Batched) or type(policy).act is not Batched.act:
        return False
    model = getattr(policy, "model", None)
    network = getattr(model, "policy", None)
    return not hasattr(network, "lstm_actor")


def _presenter_for(model: SB3Model, scenario: Scenario) -> Presenter:
    """What shows observations as the env that the model was trained on did."""
    space = model.observation_space
    if space == space_of(scenario, flat=False, finite=True, as_floor=True):
        return Presenter(scenario, flat=False, as_floor=True)
    if space == VERSION_2.space(len(scenario.products)):
        return Presenter(scenario, flat=True, as_floor=True)
    who = f"the {type(model).__name__} model"
    for flat, finite in ((True, False), (False, False), (False, True)):
        if space == space_of(scenario, flat, finite):
            require_visible(scenario, f"{who} of {env_id(flat, finite)}", flat, _TRAIN_ON_V2)
            return Presenter(scenario, flat, finite)
    is_of_v2 = isinstance(space, spaces.Dict) and "offered" in space.spaces
    if not is_of_v2 and not _is_of_flat_v1(space):  # the right shapes would not help it
        require_visible(scenario, who, flat=False, remedy=_TRAIN_ON_V2)
    raise InputError(
        f"the model's observation space fits no env on {scenario.name!r}. If it was trained behind an "
        "observation wrapper, apply that in the function of a FlatPolicy"
    )


def _is_of_flat_v1(space: object) -> bool:
    """Whether this is the space of `FurnaceFlat-v1`, for any number of products."""
    if not isinstance(space, spaces.Box) or len(space.shape) != 1:
        return False
    products = (space.shape[0] - VERSION_2.area_columns) // VERSION_2.product_columns
    return products > 0 and space == VERSION_2.space(products)


def _check_model(model: SB3Model, normaliser: _Normaliser | None) -> None:
    """Refuse a model whose poor results would come from how it was set up or loaded, not from what it learned."""
    if not _has_finite_weights(model):
        raise InputError(
            "the model's weights are not finite: its training diverged. Furnace-v0 pads forecasts with infinity, "
            "which a network cannot take; train on Furnace-v1, Furnace-v2 or a flat env"
        )
    if _has_lost_its_statistics(model, normaliser):
        raise InputError(
            "the model was trained behind VecNormalize, and its statistics are missing; "
            "load it with Algorithm.load(model_path, env=VecNormalize.load(statistics_path, env))"
        )


def _has_finite_weights(model: SB3Model) -> bool:
    network = getattr(model, "policy", model)
    if not hasattr(network, "parameters"):
        return True
    return all(parameter.isfinite().all() for parameter in network.parameters())


def _has_lost_its_statistics(model: SB3Model, normaliser: _Normaliser | None) -> bool:
    """Whether a model was trained on normalised observations, and comes without their means and variances."""
    # SB3 stores the last observation before and after VecNormalize. They agree if only rewards were normalised.
    before_normalising = getattr(model, "_last_original_obs", None)
    after_normalising = getattr(model, "_last_obs", None)
    if before_normalising is None:  # there was no VecNormalize
        return False
    if normaliser is None:
        return after_normalising is None or _looks_normalised(after_normalising)

    # A new VecNormalize has seen one batch of observations at most, where the model has seen more.
    two_batches = 2 * normaliser.num_envs
    statistics = getattr(normaliser, "obs_rms", {})
    parts = statistics.values() if isinstance(statistics, dict) else [statistics]
    is_new = any(part.count < two_batches for part in parts)
    return is_new and getattr(model, "num_timesteps", 0) > two_batches


def _looks_normalised(batch: np.ndarray | dict[str, np.ndarray]) -> bool:
    """Whether it has a negative value where no env shows one."""
    if isinstance(batch, dict):
        return any(np.min(array) < 0 for key, array in batch.items() if key not in _SIGNED_KEYS)
    return bool(np.min(batch) < 0)
