"""Which actions the planner searches, when there are too many to search them all."""

import numpy as np

from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT, load_rate
from furnace_gym.envs.engine.observation import Observation

CANDIDATES = 5  # first actions that are searched


@inline
def shortlist(products: np.ndarray, obs: Observation, planned: int, live: np.ndarray) -> None:
    """Keep waiting, the `planned` action, and the loads that WSPT likes best."""
    for _ in range(live.sum() - CANDIDATES):
        worst, least = WAIT, np.inf
        for j in range(len(products)):
            rate = load_rate(products, j, obs.queue[j])
            if live[j + 1] and j + 1 != planned and rate < least:
                worst, least = j + 1, rate
        live[worst] = False
