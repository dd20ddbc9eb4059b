"""What rules and features read of the tubes and of single lots, in a plain area and on a real floor alike.

Each function gives a plain area's answer, and its override gives a floor's. So their callers are written once.
"""

import numpy as np

from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import overridable, overrides
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.shop import FloorShop, Shop


@overridable
def expects_lots(obs: Observation) -> bool:
    """Whether any lot is left to come. If not, a rule has nothing to wait for."""
    return obs.action_mask[WAIT] != 0


@overrides(expects_lots)
def _expects_lots(obs: FloorObservation) -> bool:
    return obs.action_mask[WAIT] != 0 and obs.draining[0] == 0


@overridable
def setup_time(obs: Observation, j: int) -> float:
    """The setup that the offered furnace needs before product j."""
    return 0.0


@overrides(setup_time)
def _setup_time(obs: FloorObservation, j: int) -> float:
    return obs.setup[j]


@overridable
def has_timed_out(obs: Observation, j: int) -> bool:
    """Whether product j's oldest lot has waited for its timeout."""
    return False


@overrides(has_timed_out)
def _has_timed_out(obs: FloorObservation, j: int) -> bool:
    return obs.timed_out[j] != 0


@overridable
def total_weight(obs: Observation, j: int) -> float:
    """The weight of product j's whole queue."""
    return obs.queue[j]


@overrides(total_weight)
def _total_weight(obs: FloorObservation, j: int) -> float:
    return obs.total_weight[j]


@overridable
def queued_weight(obs: Observation, j: int, i: int) -> float:
    """The weight of product j's queued lot i, in loading order from 0. Two full loads are shown."""
    return 1.0


@overrides(queued_weight)
def _queued_weight(obs: FloorObservation, j: int, i: int) -> float:
    return obs.queue_weight[j, i]


@overridable
def queued_due(obs: Observation, j: int, i: int) -> float:
    """The time until that lot is due; infinity if it has no due date."""
    return np.inf


@overrides(queued_due)
def _queued_due(obs: FloorObservation, j: int, i: int) -> float:
    return obs.queue_due[j, i]


@overridable
def queued_age(obs: Observation, j: int, i: int) -> float:
    """How long that lot has waited. A plain area shows only the oldest; the others are taken to be evenly spaced."""
    return obs.oldest[j] * (1 - i / obs.queue[j])


@overrides(queued_age)
def _queued_age(obs: FloorObservation, j: int, i: int) -> float:
    return obs.queue_age[j, i]


@overridable
def coming_weight(obs: Observation, j: int, i: int) -> float:
    """The weight of the lot of `obs.forecast[j, i]`."""
    return 1.0


@overrides(coming_weight)
def _coming_weight(obs: FloorObservation, j: int, i: int) -> float:
    return obs.forecast_weight[j, i]


@overridable
def coming_due(obs: Observation, j: int, i: int) -> float:
    """The time until that lot is due; infinity if it has no due date."""
    return np.inf


@overrides(coming_due)
def _coming_due(obs: FloorObservation, j: int, i: int) -> float:
    return obs.forecast_due[j, i]


@overridable
def offered_tube(obs: Observation) -> int:
    """The number of the offered tube. A plain area's tubes are numbered in the order in which they are free."""
    return 0


@overrides(offered_tube)
def _offered_tube(obs: FloorObservation) -> int:
    return obs.offered[0]


@overridable
def tube_free(obs: Observation, m: int) -> float:
    """The expected time until tube m can be loaded."""
    return obs.furnace_free[m]


@overrides(tube_free)
def _tube_free(obs: FloorObservation, m: int) -> float:
    return obs.tube_free[m]


@overridable
def tube_capacity(shop: Shop, m: int, j: int) -> int:
    """The most lots of product j that tube m takes; 0 if it is not qualified."""
    return shop.products[j].capacity


@overrides(tube_capacity)
def _tube_capacity(shop: FloorShop, m: int, j: int) -> int:
    return shop.capacities[shop.tube_kinds[m], j]


@overridable
def tube_setup(shop: Shop, obs: Observation, m: int, j: int) -> float:
    """The setup that tube m would need before product j."""
    return 0.0


@overrides(tube_setup)
def _tube_setup(shop: FloorShop, obs: FloorObservation, m: int, j: int) -> float:
    return shop.setups[obs.tube_family[m], j]
