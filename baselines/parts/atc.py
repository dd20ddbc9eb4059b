"""ATC, the apparent tardiness cost (Vepsalainen and Morton 1987), by which rules weigh lots that have due dates."""

import math

import numpy as np

from furnace_gym.baselines.tuning.ladders import Ladder
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.observation import Observation

_LOOKAHEADS = Ladder(1.0, (0.125, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0))
LEAST_WEIGHT = 1e-12  # so that lots which cost nothing still go, and in the fullest batches


def lookaheads(scenario: Scenario) -> Ladder:
    """The values of ATC's k to try."""
    return _LOOKAHEADS.tuned_if(scenario.has_due_dates and bool(scenario.column("tardiness_cost").any()))


@inline
def atc_weight(product: Record, weight: float, due: float, horizon: float) -> float:
    """w exp(-(d - p - t)+ / (k pbar)), for a lot that is due in `due`. `horizon` is k pbar.

    The published index knows only tardiness. Here that term is priced at the tardiness cost, and the holding cost is
    added, so that without due dates ATC is weighted shortest processing time. On a route, p covers all visits left.
    """
    cost_rate = product.holding_cost
    if product.visit_tardiness_cost > 0:
        slack = max(due - product.time_to_exit, 0.0)
        cost_rate += product.visit_tardiness_cost * math.exp(-slack / horizon)
    return weight * cost_rate + LEAST_WEIGHT


@inline
def mean_time_in_sight(products: np.ndarray, obs: Observation) -> float:
    """pbar: the mean process time of the queued and the predicted lots."""
    lots = 0
    time = 0.0
    for j in range(len(products)):
        in_sight = obs.queue[j]
        for arrival in obs.forecast[j]:
            if arrival < np.inf:
                in_sight += 1
        lots += in_sight
        time += in_sight * products[j].process_time
    return time / lots
