"""The index rule, which is the one to beat on a real floor.

For each product, and each number of its predicted lots to wait for, a batch has n lots of total weight W after a
delay D. With capacity B, process time p and setup s, its index is

    W (n / B)^a / (p + b s + c D)

The best batch is loaded if its D is 0 and it passes a threshold. A partial batch is left to a tube that is set up for
it and free soon. W is the sum of the lots' ATC weights, and grows for lots that can still meet a queue-time limit.
"""

import math

from furnace_gym.baselines.parts.atc import atc_weight, lookaheads
from furnace_gym.baselines.parts.offer import (
    coming_due,
    coming_weight,
    expects_lots,
    queued_age,
    queued_due,
    queued_weight,
    setup_time,
    tube_capacity,
    tube_free,
    tube_setup,
)
from furnace_gym.baselines.tuning.ladders import Ladder, tuned
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import inline, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, offered_capacity
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop

# Positions in the policy's settings.
DELAY = 0  # c
THRESHOLD = 1  # a share of the capacity
FILL_POWER = 2  # a
SETUP = 3  # b
SOON = 4  # in setups
LOOKAHEAD = 5  # ATC's k
RESCUE = 6  # the weight of a lot at its queue-time limit, in violation costs per mean process time


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Load the batch with the greatest index, if it is ready."""
    settings = data.settings
    horizon = settings[LOOKAHEAD] * shop.area.mean_process_time
    action = WAIT
    greatest = -1.0
    for j in range(len(shop.products)):
        product = shop.products[j]
        capacity = offered_capacity(shop.products, obs, j)
        size = min(obs.queue[j], capacity)
        may_wait = expects_lots(obs) and size < capacity
        if capacity == 0 or (may_wait and _suits_another_tube(shop, obs, j, settings[SOON])):
            continue
        time = product.process_time + settings[SETUP] * setup_time(obs, j)
        weight = 0.0
        for i in range(size):
            weight += atc_weight(product, queued_weight(obs, j, i), queued_due(obs, j, i), horizon)
        if obs.action_mask[j + 1] and not (may_wait and weight < settings[THRESHOLD] * capacity * product.holding_cost):
            rescue = settings[RESCUE] * _lots_at_risk(shop, obs, j, size) * product.violation_cost
            index = (weight + rescue / shop.area.mean_process_time) * (size / capacity) ** settings[FILL_POWER] / time
            if index > greatest:
                greatest = index
                action = j + 1
        for i in range(min(capacity - size, obs.forecast.shape[1]) if may_wait else 0):
            weight += atc_weight(product, coming_weight(obs, j, i), coming_due(obs, j, i), horizon)
            fill = (size + i + 1) / capacity
            index = weight * fill ** settings[FILL_POWER] / (time + settings[DELAY] * obs.forecast[j, i])
            if index > greatest:
                greatest = index
                action = WAIT
    return action


@inline
def _lots_at_risk(shop: Shop, obs: Observation, j: int, size: int) -> float:
    """The lots that can still meet their queue-time limit. Each counts less, the more time it has left."""
    lots = 0.0
    for i in range(size if shop.products[j].violation_cost else 0):
        slack = shop.products[j].max_wait - queued_age(obs, j, i) - setup_time(obs, j)
        if slack >= 0:
            lots += math.exp(-slack / shop.area.mean_process_time)
    return lots


@inline
def _suits_another_tube(shop: Shop, obs: Observation, j: int, soon: float) -> bool:
    """Whether a tube that needs a shorter setup for product j is free soon."""
    for m in range(shop.area.furnaces):
        saved = setup_time(obs, j) - tube_setup(shop, obs, m, j)
        if tube_capacity(shop, m, j) > 0 and tube_free(obs, m) < soon * saved:
            return True
    return False


def index(scenario: Scenario) -> CompiledPolicy:
    """The index rule, with its numbers tuned."""
    ladders = [
        Ladder(2, (0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 10, 20, 50)),
        Ladder(0, (0, 0.2, 0.35, 0.5, 0.7, 0.9)),
        Ladder(0.5, (0, 0.25, 0.5, 1, 2)),
        Ladder(2, (0.5, 1, 2, 4, 8)).tuned_if(scenario.has_setups),
        Ladder(1, (0, 0.5, 1, 2, 4)).tuned_if(scenario.has_setups),
        lookaheads(scenario),
        Ladder(0.5, (0, 0.25, 0.5, 1, 2, 4)).tuned_if(bool(scenario.column("violation_cost").any())),
    ]
    return tuned("index", scenario, decide, ladders)
