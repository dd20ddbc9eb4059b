"""A fab's runs under an objective of the user's own."""

import numpy as np

from furnace_gym.envs.area.objective import Objective
from furnace_gym.envs.engine.state import SEGMENTS
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.history import furnace_visits
from furnace_gym.envs.fab.measure import FabTotals, PoliciesByGroup, run_fab
from furnace_gym.envs.fab.state import DAY
from furnace_gym.envs.reading.progress import Advance


def run_scored(
    fab: Fab,
    policies: PoliciesByGroup,
    seed: int,
    days: float,
    warm_up: float,
    objective: Objective,
    progress: Advance = lambda days: None,
) -> FabTotals:
    """`run_fab`, with the objective as the cost of a furnace visit. The run is made again, to record it."""
    totals = run_fab(fab, policies, seed, days, warm_up, progress)
    visits = furnace_visits(fab, policies, seed, warm_up + days, all_unfinished=True)
    visits = visits[visits["time"] >= warm_up * DAY].reset_index(drop=True)
    parts = ((visits["time"].to_numpy() / DAY - warm_up) * SEGMENTS / days).astype(int)
    parts = np.minimum(parts, SEGMENTS - 1)  # for a lot that comes at the very end

    arrivals = totals["arrivals"][:, list(fab.furnace_groups.values())].sum(axis=1)
    costs = objective.costs_of_parts(visits, (warm_up + days) * DAY, parts, arrivals)
    totals["cost"] = costs[:, np.newaxis] * totals["arrivals"]
    return totals
