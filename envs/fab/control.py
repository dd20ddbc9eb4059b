"""What a run is told of a furnace group that the data set's own rule does not run."""

from typing import NamedTuple

from furnace_gym.envs.engine.policy import Policy
from furnace_gym.envs.engine.shop import Shop


class GroupControl(NamedTuple):
    """A furnace group's fixed facts and its policy. Without a policy, `FabSimulator.run` stops at its decisions."""

    shop: Shop
    policy: Policy | None
