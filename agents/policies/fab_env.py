"""`Fab-v0` as it is registered. It stands here since `envs/` knows no policies."""

from furnace_gym.agents.policies.making import make_policy
from furnace_gym.envs.fab_env import FabGroupEnv


class FabEnv(FabGroupEnv):
    """A `FabGroupEnv` whose `others` may be anything that `make_policy` takes."""

    _policy = staticmethod(make_policy)
