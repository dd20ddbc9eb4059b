"""Which actions the planner searches, when there are too many to search them all."""

import numpy as np

from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT, load_rate
from furnace_gym.envs.engine.observation import Observation

CANDIDATES = 5  # first actions that are searched


@inline
def shortlist(products: np.ndarray, obs: Observation, favourite: int, is_candidate: np.ndarray) -> None:
    """Strike out actions until CANDIDATES are left: waiting, the `favourite`, and the loads that WSPT likes best."""
    for _ in range(is_candidate.sum() - CANDIDATES):
        worst = WAIT
        least_rate = np.inf
        for j in range(len(products)):
            action = j + 1
            rate = load_rate(products, j, obs.queue[j])
            if is_candidate[action] and action != favourite and rate < least_rate:
                worst = action
                least_rate = rate
        is_candidate[worst] = False
