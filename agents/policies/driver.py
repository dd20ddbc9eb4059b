"""Letting any policy act in any env, for behaviour cloning and offline data."""

import copy
from typing import Any

import numpy as np

from furnace_gym.agents.policies.making import make_policy, read_if_saved
from furnace_gym.envs.engine.policy import CompiledPolicy


class Driver:
    """Gives a policy's actions in an env, flat or not, single or vector, behind any wrappers.

    It reads the plain observation from the env. Each copy has its own policy, which follows its episodes and scenarios.
    """

    def __init__(self, policy: Any, env: Any) -> None:
        self.policy, self.env = read_if_saved(policy), env.unwrapped
        self._seats: dict[int, tuple[Any, Any, Any]] = {}  # by copy: its scenario, its episode and its policy

    def act(self) -> Any:
        """The action for the env's present state; for a vector env, an array of them."""
        if not hasattr(self.env, "num_envs"):
            return self._act(0)
        return np.array([self._act(i) for i in range(self.env.num_envs)])

    def _act(self, i: int) -> int:
        scenario, episode, obs = self.env.decision(i)
        known, last, player = self._seats.get(i, (None, None, None))
        if known is not scenario:
            player = make_policy(self.policy, scenario)
            if isinstance(player, CompiledPolicy):
                player = player.fork()
            elif player is self.policy and i and hasattr(player, "reset"):  # it has a memory
                player = copy.deepcopy(player)
        if known is not scenario or last != episode:
            getattr(player, "reset", lambda: None)()
            self._seats[i] = scenario, episode, player
        return int(player.act(obs))
