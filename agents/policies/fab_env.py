"""`Fab-v0` and `Fab-v1` as they are registered. They stand here since `envs/` knows no policies."""

from furnace_gym.agents.policies.making import make_policy
from furnace_gym.envs.fab_env import FabGroupEnv


class FabEnv(FabGroupEnv):
    """A `FabGroupEnv` whose `others` may be anything that `make_policy` takes."""

    _policy = staticmethod(make_policy)


class FabFloorEnv(FabEnv):
    """`Fab-v1`: `Fab-v0` with the observation of `Furnace-v2`, or with `flat` of `FurnaceFlat-v1`.

    It shows the weight of each queued and predicted lot. A hot lot has the weight `hot_weight`, and any other has 1.
    """

    as_floor = True
