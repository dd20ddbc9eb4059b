"""A furnace group under a policy: when it is asked, and what its actions do."""

import numpy as np

from furnace_gym.envs.engine.jit import Record, helper, inline
from furnace_gym.envs.engine.state import NONE
from furnace_gym.envs.fab.dispatch import first_in_rank, load
from furnace_gym.envs.fab.lots import has_minimum_batch
from furnace_gym.envs.fab.state import FabState


@inline
def can_load(fab: FabState, group: Record, j: int) -> bool:
    """Whether a furnace is idle, and product j has its minimum batch."""
    return group.empty.first != NONE and has_minimum_batch(fab.steps[fab.products[group.first_product + j]])


@inline
def needs_decision(fab: FabState, group: Record) -> bool:
    """Whether any batch could start."""
    for j in range(group.products):  # noqa: SIM110, as compiled code has no generator expressions
        if can_load(fab, group, j):
            return True
    return False


@helper
def load_product(fab: FabState, group: Record, j: int) -> None:
    """Start product j in the furnace that has been idle longest."""
    t = group.empty.first
    s = fab.products[group.first_product + j]
    group.pulled_at = fab.clock[0].now
    load(fab, t, first_in_rank(fab, group, t, s, np.inf))
