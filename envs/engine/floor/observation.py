"""What a policy sees on a real floor."""

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import floor_form, overrides
from furnace_gym.envs.engine.observation import Observation, observation_of, offered_capacity, offered_rate

FULL_LOADS_SHOWN = 2  # of each queue


@floor_form
class FloorObservation(Observation):
    """The arrays of a `Furnace-v2` observation; its docstring defines them.

    Where a row has no lot, its weight and age are 0. Where there is no lot or no due date, the due time is infinity.
    """

    offered: np.ndarray  # (1) the tube that the decision is about
    capacity: np.ndarray  # (products) in that tube; 0 if it is not qualified
    setup: np.ndarray  # (products) that it would need
    timed_out: np.ndarray  # (products)
    draining: np.ndarray  # (1) no lot is left to come
    total_weight: np.ndarray  # (products) of each whole queue
    queue_weight: np.ndarray  # (products x depth) of the first lots of each queue, in loading order
    queue_due: np.ndarray  # (products x depth) from now; negative if past
    queue_age: np.ndarray  # (products x depth)
    forecast_weight: np.ndarray  # (products x lookahead)
    forecast_due: np.ndarray  # (products x lookahead)
    tube_free: np.ndarray  # (furnaces) as `furnace_free`, but tube by tube
    tube_family: np.ndarray  # (furnaces) that each is set up for, or -1 for none


def queue_depth(scenario: Scenario) -> int:
    """How many lots of each queue are shown one by one."""
    return FULL_LOADS_SHOWN * int(scenario.column("capacity").max())


def floor_observations(scenario: Scenario, plain: Observation) -> FloorObservation:
    """A `FloorObservation` in place of a batch of plain ones."""
    return blank_floor_observations(plain, queue_depth(scenario))


def blank_floor_observations(plain: Observation, depth: int) -> FloorObservation:
    """The arrays of a batch of plain observations, and blank ones for the rest."""
    copies, products = plain.queue.shape
    return FloorObservation(  # type: ignore[call-arg]
        *plain,
        offered=np.zeros((copies, 1), np.int64),
        capacity=np.zeros((copies, products), np.int64),
        setup=np.zeros((copies, products)),
        timed_out=np.zeros((copies, products), np.int8),
        draining=np.zeros((copies, 1), np.int8),
        total_weight=np.zeros((copies, products)),
        queue_weight=np.zeros((copies, products, depth)),
        queue_due=np.full((copies, products, depth), np.inf),
        queue_age=np.zeros((copies, products, depth)),
        forecast_weight=np.zeros(plain.forecast.shape),
        forecast_due=np.full(plain.forecast.shape, np.inf),
        tube_free=np.zeros(plain.furnace_free.shape),
        tube_family=np.full(plain.furnace_free.shape, -1, np.int64),
    )


@overrides(observation_of)
def _observation_of(batch: FloorObservation, i: int) -> FloorObservation:
    return FloorObservation(  # type: ignore[call-arg]
        batch.queue[i],
        batch.forecast[i],
        batch.oldest[i],
        batch.arrived[i],
        batch.furnace_free[i],
        batch.serial_backlog[i],
        batch.action_mask[i],
        batch.offered[i],
        batch.capacity[i],
        batch.setup[i],
        batch.timed_out[i],
        batch.draining[i],
        batch.total_weight[i],
        batch.queue_weight[i],
        batch.queue_due[i],
        batch.queue_age[i],
        batch.forecast_weight[i],
        batch.forecast_due[i],
        batch.tube_free[i],
        batch.tube_family[i],
    )


@overrides(offered_capacity)
def _offered_capacity(products: np.ndarray, obs: FloorObservation, j: int) -> int:
    return obs.capacity[j]


@overrides(offered_rate)
def _offered_rate(products: np.ndarray, obs: FloorObservation, j: int) -> float:
    """The batch's lots count by their weights, and as if each were late. The furnace time includes the setup."""
    product = products[j]
    weight = 0.0
    for i in range(min(obs.queue[j], obs.capacity[j])):
        weight += obs.queue_weight[j, i]
    return (product.holding_cost + product.visit_tardiness_cost) * weight / (product.process_time + obs.setup[j])
