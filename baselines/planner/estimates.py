"""What a plan of the beam search is worth: its cost so far, and estimates of what it leaves for later.

A plan is a record of `beam.PLAN`. The estimates' weights are in `constants.Tuning`.
"""

import numpy as np

from furnace_gym.baselines.planner.futures import Future, unserved_waiting, weight_at
from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.shop import Shop

_LEAST_SPARE_SHARE = 0.1  # of the serial machine's time; with none, its backlog would never clear


@inline
def plan_rank(shop: Shop, future: Future, plan: Record, furnaces: int) -> float:
    """The cost by which plans that served equally many lots are compared.

    It counts waiting until about when the next batch can start. The other furnaces' time counts more in heavy traffic.
    """
    area = shop.area
    next_start = plan.free + area.traffic * (plan.mean_free - plan.free)
    until = next_start + future.tuning.rank_lead * area.mean_process_time / furnaces
    rank = plan.cost + _unserved_cost(shop, future, plan.served_cost, until)
    rank -= _work_credit(shop, future, plan, furnaces)
    rank += _lost_time_cost(future, plan.mean_free, plan.work / furnaces)
    if area.has_serial:
        rank += weight_at(future, plan.start) * _serial_backlog_cost(shop, future, plan.serial_free - plan.free)
    return rank


@inline
def closing_cost(shop: Shop, future: Future, plan: Record, furnace_free: np.ndarray) -> float:
    """The whole cost of a plan that loads nothing more before the horizon."""
    area = shop.area
    tuning = future.tuning
    furnaces = len(furnace_free)
    overhang = 0.0  # how long the mean furnace is busy beyond the horizon
    for time in furnace_free:
        overhang += max(time - future.horizon, 0.0) / furnaces
    until = future.horizon + tuning.overhang * overhang + tuning.closing_lead * area.mean_process_time / furnaces

    final_weight = weight_at(future, future.horizon)
    cost = plan.cost - final_weight * _work_credit(shop, future, plan, furnaces)
    cost += _lost_time_cost(future, overhang, plan.work / furnaces)
    if area.has_serial:
        mean_serial_time = area.serial_load / area.visit_rate
        until += mean_serial_time * area.mean_capacity / 2  # an unserved lot will wait there for half of its batch
        cost += final_weight * _serial_backlog_cost(shop, future, plan.serial_free - future.horizon - overhang)
    return cost + _unserved_cost(shop, future, plan.served_cost, until)


@inline
def _unserved_cost(shop: Shop, future: Future, served_cost: float, until: float) -> float:
    """With a plan's `cost`, the waiting of all lots up to `until`. Past the horizon, lots come at their mean rate."""
    beyond_horizon = max(until - future.horizon, 0.0)
    cost_growth = shop.area.mean_holding_cost * shop.area.visit_rate
    later_lots = weight_at(future, future.horizon) * cost_growth * beyond_horizon * beyond_horizon / 2
    return unserved_waiting(future, served_cost, until) + later_lots


@inline
def _work_credit(shop: Shop, future: Future, plan: Record, furnaces: int) -> float:
    """The waiting that later lots are spared, because the plan's lots no longer need a furnace."""
    return plan.work * (future.tuning.work_credit * shop.area.mean_holding_cost * shop.area.mean_capacity / furnaces)


@inline
def _lost_time_cost(future: Future, time: float, work: float) -> float:
    """What it costs in heavy traffic that a furnace spent this much time on this much work."""
    return future.pressure * (future.tuning.pressed_time * time - future.tuning.pressed_work * work)


@inline
def _serial_backlog_cost(shop: Shop, future: Future, backlog: float) -> float:
    """The delay that a backlog at the serial machine will cause later lots, as in a fluid queue."""
    area = shop.area
    spare_share = max(1 - area.serial_load, _LEAST_SPARE_SHARE)
    delay = area.visit_rate * max(backlog, 0.0) ** 2 / (2 * spare_share)
    return future.tuning.serial_weight * area.mean_holding_cost * delay
