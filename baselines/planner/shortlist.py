"""Which actions the planner searches, when there are too many to search them all."""

import numpy as np

from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, offered_rate

CANDIDATES = 5  # first actions that are searched


@inline
def shortlist(products: np.ndarray, obs: Observation, favourite: int, is_candidate: np.ndarray, most: int) -> None:
    """Strike out actions until `most` are left: waiting, the `favourite`, and the loads that WSPT likes best."""
    for _ in range(is_candidate.sum() - most):
        worst = WAIT
        least_rate = np.inf
        for j in range(len(products)):
            action = j + 1
            rate = offered_rate(products, obs, j)
            if is_candidate[action] and action != favourite and rate < least_rate:
                worst = action
                least_rate = rate
        is_candidate[worst] = False
