"""Letting any policy act in any env, for behaviour cloning and offline data."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from furnace_gym.agents.policies.making import make_policy, read_if_saved
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.policy import CompiledPolicy, Policy


class AnyEnv(Protocol):
    """A Gymnasium env, a Gymnasium vector env or an SB3 vector env, with or without wrappers."""

    @property
    def unwrapped(self) -> object:
        """The env inside all wrappers."""


_Decision = tuple[Scenario, object, dict[str, np.ndarray]]  # as every env's method `decision` gives it


class _Playing(NamedTuple):
    """The policy of one copy of the env, and where it last acted."""

    policy: Policy
    scenario: Scenario
    episode: object


class Driver:
    """Gives a policy's actions in any of this package's envs: flat or not, single or vector, behind any wrappers.

    Use it to collect demonstrations or offline data. A rule needs the plain observation, which a flat or wrapped env
    does not return, so the driver reads it from the env itself. You still reset and step the env.

    Each copy of a vector env gets its own policy. That policy is reset when the copy starts an episode, and made again
    when the copy's scenario changes.

    Args:
        policy: Anything that `make_policy` takes: a rule's name such as `"rhcr"`, `"pretrained"`, a run folder, an SB3
            model, or an object with `act`.
        env: The env to act in. A vector env may be a native one, or any of Gymnasium's or SB3's.

    Raises:
        InputError: If `policy` is an unknown name, or a file that holds no policy.

    Examples:
        >>> import gymnasium as gym
        >>> import furnace_gym
        >>> env = gym.make("FurnaceFlat-v0")
        >>> driver = furnace_gym.Driver("rhcr", env)
        >>> features, info = env.reset(seed=0)
        >>> demonstrations = []
        >>> for _ in range(100):
        ...     action = driver.act()
        ...     demonstrations.append((features, action))
        ...     features, reward, terminated, truncated, info = env.step(action)
    """

    def __init__(self, policy: object, env: AnyEnv) -> None:
        self.policy = read_if_saved(policy)
        self.env: Any = env.unwrapped
        self._playing: dict[int, _Playing] = {}  # by the number of the copy

    def act(self) -> int | np.ndarray:
        """Ask the policy what to do in the env's present state. Call it once before each step.

        Returns:
            0 to wait, or j + 1 to load product j. For a vector env, an array with an action for each copy.

        Raises:
            InputError: If the policy does not fit the env's scenario.
        """
        if hasattr(self.env, "num_envs"):
            return np.array([self._act_in_copy(i, decision) for i, decision in enumerate(self._decisions())])
        return self._act_in_copy(0, self.env.decision())

    def _decisions(self) -> Sequence[_Decision]:
        is_sb3s = hasattr(self.env, "env_method")
        return self.env.env_method("decision") if is_sb3s else self.env.call("decision")

    def _act_in_copy(self, i: int, decision: _Decision) -> int:
        scenario, episode, obs = decision
        playing = self._playing.get(i)
        # From another process, the scenario comes as a new copy every time.
        if playing is None or (playing.scenario is not scenario and playing.scenario != scenario):
            self._begin_episode(i, self._own_policy(i, scenario), scenario, episode)
        elif playing.episode != episode:
            self._begin_episode(i, playing.policy, scenario, episode)
        return int(self._playing[i].policy.act(obs))

    def _own_policy(self, i: int, scenario: Scenario) -> Policy:
        """A policy that shares its memory with no other copy's. The first copy may use the caller's own object."""
        policy = make_policy(self.policy, scenario)
        if isinstance(policy, CompiledPolicy):
            return policy.fork()
        has_memory = hasattr(policy, "reset")
        if has_memory and policy is self.policy and i > 0:
            return copy.deepcopy(policy)
        return policy

    def _begin_episode(self, i: int, policy: Policy, scenario: Scenario, episode: object) -> None:
        if hasattr(policy, "reset"):
            policy.reset()
        self._playing[i] = _Playing(policy, scenario, episode)
