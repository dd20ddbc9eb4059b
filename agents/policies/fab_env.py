"""`Fab-v0` and `Fab-v1` as they are registered. They stand here since `envs/` knows no policies."""

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from furnace_gym.agents.policies.making import make_policy
from furnace_gym.envs.engine.seeds import MAX_COPIES
from furnace_gym.envs.fab_env import FabGroupEnv
from furnace_gym.envs.reading.errors import whole_number


class FabEnv(FabGroupEnv):
    """A `FabGroupEnv` whose `others` may be anything that `make_policy` takes."""

    _policy = staticmethod(make_policy)


class FabFloorEnv(FabEnv):
    """`Fab-v1`: `Fab-v0` with the observation of `Furnace-v2`, or with `flat` of `FurnaceFlat-v1`.

    It shows the weight of each queued and predicted lot. A hot lot has the weight `hot_weight`, and any other has 1.
    """

    as_floor = True


class FabVectorEnv(SyncVectorEnv):
    """Copies of `Fab-v0`, each with a fab of its own: Gymnasium's `SyncVectorEnv`, with action masks.

    Args:
        num_envs: the number of copies.
        autoreset_mode: when a finished copy resets, as an `AutoresetMode` or its value.
        **arguments: those of `gym.make`, for each copy.
    """

    env_id = "Fab-v0"

    def __init__(
        self, num_envs: int = 1, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP, **arguments: Any
    ) -> None:
        make = partial(gym.make, gym.spec(self.env_id), **arguments)
        super().__init__([make] * whole_number("num_envs", num_envs, 1, MAX_COPIES), autoreset_mode=autoreset_mode)

    def action_masks(self) -> np.ndarray:
        """True for each legal action of each copy."""
        return np.stack(self.call("action_masks"))


class FabFloorVectorEnv(FabVectorEnv):
    """Copies of `Fab-v1`."""

    env_id = "Fab-v1"
