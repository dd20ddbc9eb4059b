"""What a plan of the beam search is worth."""

import numpy as np

from furnace_gym.baselines.planner.futures import Future, unserved_waiting, weight_at
from furnace_gym.envs.engine.jit import Record, inline
from furnace_gym.envs.engine.shop import Shop


@inline
def plan_rank(shop: Shop, future: Future, plan: Record, furnaces: int) -> float:
    """Waiting until about when the next batch can start. The other furnaces' time counts more in heavy traffic."""
    area = shop.area
    until = (
        plan.free
        + area.traffic * (plan.mean_free - plan.free)
        + future.tuning.rank_lead * area.mean_process_time / furnaces
    )
    rank = (
        plan.cost + _unserved_cost(shop, future, plan.served_cost, until) - _work_credit(shop, future, plan, furnaces)
    )
    rank += _capacity_cost(future, plan.mean_free, plan.work / furnaces)
    if area.has_serial:
        rank += weight_at(future, plan.start) * _serial_overhang(shop, future, plan.serial_free - plan.free)
    return rank


@inline
def _work_credit(shop: Shop, future: Future, plan: Record, furnaces: int) -> float:
    return plan.work * (future.tuning.work_credit * shop.area.mean_holding_cost * shop.area.mean_capacity / furnaces)


@inline
def _capacity_cost(future: Future, time: float, work: float) -> float:
    return future.pressure * (future.tuning.pressed_time * time - future.tuning.pressed_work * work)


@inline
def _unserved_cost(shop: Shop, future: Future, served_cost: float, until: float) -> float:
    """With a plan's `cost`, the waiting of all lots up to `until`. Past the horizon, lots come at their mean rate."""
    beyond = max(until - future.horizon, 0.0)
    rate = shop.area.mean_holding_cost * shop.area.visit_rate
    return unserved_waiting(future, served_cost, until) + weight_at(future, future.horizon) * rate * beyond * beyond / 2


@inline
def _serial_overhang(shop: Shop, future: Future, backlog: float) -> float:
    """The delay that a backlog at the serial machine will cause later lots, as in a fluid queue."""
    area = shop.area
    delay = area.visit_rate * max(backlog, 0.0) ** 2 / (2 * max(1 - area.serial_load, 0.1))
    return future.tuning.serial_weight * area.mean_holding_cost * delay


@inline
def closing_cost(shop: Shop, future: Future, plan: Record, free: np.ndarray) -> float:
    """The cost of a plan that loads nothing more before the horizon."""
    area, overhang = shop.area, 0.0
    for time in free:
        overhang += max(time - future.horizon, 0.0) / len(free)
    until = (
        future.horizon
        + future.tuning.overhang * overhang
        + future.tuning.closing_lead * area.mean_process_time / len(free)
    )
    cost = plan.cost - weight_at(future, future.horizon) * _work_credit(shop, future, plan, len(free))
    cost += _capacity_cost(future, overhang, plan.work / len(free))
    if area.has_serial:
        until += area.serial_load / area.visit_rate * area.mean_capacity / 2
        cost += weight_at(future, future.horizon) * _serial_overhang(
            shop, future, plan.serial_free - future.horizon - overhang
        )
    return cost + _unserved_cost(shop, future, plan.served_cost, until)
