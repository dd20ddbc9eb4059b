"""What the tubes other than the offered one could do for a product."""

from typing import NamedTuple

import numpy as np

from furnace_gym.envs.engine.floor.accessors import offered_tube, setup_time, tube_capacity, tube_free, tube_setup
from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import Shop


class OtherTubes(NamedTuple):
    """Those that are qualified for a product. One is ready once it is free, and as well set up as the offered one."""

    qualified: int
    spare: float  # those that are ready. One that will be within a mean process time counts in part
    first_ready: float  # the time until one is
    wait_per_setup_saved: float  # the least among those with a shorter setup: the time until free, over the time saved


@inline
def other_tubes(shop: Shop, obs: Observation, j: int) -> OtherTubes:
    """Look over the other tubes for product j. Where there is none, the times are infinite."""
    qualified = 0
    spare = 0.0
    first_ready = np.inf
    wait_per_setup_saved = np.inf
    for m in range(len(obs.furnace_free)):
        if m == offered_tube(obs) or tube_capacity(shop, m, j) == 0:
            continue
        free = tube_free(obs, m)
        setup_saved = setup_time(obs, j) - tube_setup(shop, obs, m, j)
        ready = free + max(-setup_saved, 0.0)
        qualified += 1
        spare += max(1 - ready / shop.area.mean_process_time, 0.0)
        first_ready = min(first_ready, ready)
        if setup_saved > 0:
            wait_per_setup_saved = min(wait_per_setup_saved, free / setup_saved)
    return OtherTubes(qualified, spare, first_ready, wait_per_setup_saved)
