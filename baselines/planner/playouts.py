"""The planner's search on many furnaces: each action is followed by the tuned NACH or RHCR, in the drawn future.

A beam of a few plans cannot cover the many ways to fill many furnaces, and its noise then outweighs what it finds.
Playing a good rule on after each action compares the actions on equal terms, and improves on that rule.
"""

from typing import NamedTuple

import numpy as np

from furnace_gym.baselines import nach
from furnace_gym.baselines.parts import cost_rate
from furnace_gym.baselines.planner.constants import TUNED, TUNING_LENGTH, Tuning, read_tuning
from furnace_gym.baselines.planner.futures import Future, blank_future, draw_future, seed_and_sign, tapered
from furnace_gym.baselines.planner.rivals import add_trial, rivals_of, winner
from furnace_gym.baselines.planner.shortlist import CANDIDATES, shortlist
from furnace_gym.baselines.rhcr import rhcr
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel, helper, inline
from furnace_gym.envs.engine.loading import WAIT, load_now
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import Shop

# The beam does better than playouts within all three of these limits.
_FEW_PRODUCTS = 6
_FEW_STARTS = 10  # minimum batches that come in a mean process time
_TRUSTED = 0.01  # a forecast's deviation, in mean process times

_FUTURES_PER_EFFORT = 4
_FEWEST_FUTURES = 8  # fewer could seldom tell a saving from their noise
_PRODUCTS_POWER = 0.6  # the horizon lengthens by this power of the products per furnace
_TRIAL_LOTS = 50_000  # on which the rule to follow is chosen
_CLEAR_LEAD = 0.01  # RHCR is slower than NACH, so it is followed only if it costs this share less
_ROUNDING = 1e-12  # a sum of steps may fall short of an arrival's time by this share

# Positions in the array that `playout_settings` returns.
_FUTURES = 0
_HORIZON = 1
_TUNING = 2
_RULE = _TUNING + TUNING_LENGTH  # and onwards
_IS_RHCR = -1  # the last, after the rule's own

_DECISIONS = 0  # the position in the policy's memory of its count of decisions, which seeds the futures


class _Settings(NamedTuple):
    """The array of `playout_settings`, by name."""

    futures: int
    horizon: float
    tuning: Tuning
    rule: PolicyData


@allocating_kernel
def _read_settings(settings: np.ndarray) -> _Settings:
    return _Settings(
        futures=int(settings[_FUTURES]),
        horizon=settings[_HORIZON],
        tuning=read_tuning(settings[_TUNING:]),
        rule=PolicyData(settings=settings[_RULE:], memory=settings[:0], weights=np.empty(0, np.float32)),
    )


@allocating_kernel
def play_out(shop: Shop, obs: Observation, future: Future, rule: PolicyData, action: int) -> float:
    """The cost up to the horizon, if `action` is taken now and the rule decides from then on.

    It is counted from the waiting that there would be if nothing were ever loaded, which is the same for all actions.
    """
    seen = Observation(  # what the rule sees as the playout goes on
        queue=obs.queue.copy(),
        forecast=obs.forecast.copy(),
        oldest=obs.oldest,
        arrived=obs.arrived,
        furnace_free=obs.furnace_free.copy(),
        serial_backlog=obs.serial_backlog,
        action_mask=obs.action_mask.copy(),
    )
    furnace_free = seen.furnace_free
    next_lots = np.minimum(obs.queue, future.ready.shape[1] - 1)  # each product's next to come, in `future.ready`
    waste_price = future.pressure * future.tuning.playout_waste
    now = 0.0
    cost = 0.0
    while True:
        if action != WAIT:
            product = shop.products[action - 1]
            size = load_now(shop.products, seen.queue, furnace_free, action - 1)
            waiting_saved = tapered(future, future.horizon) - tapered(future, now)
            cost -= size * product.holding_cost * waiting_saved
            # Furnace time lost to a part-empty batch still costs after the horizon.
            empty_share = 1 - size / product.capacity
            cost += waste_price * product.process_time * empty_share / len(furnace_free)
        if action == WAIT or furnace_free[0] > 0:
            step = _time_to_next_decision(future, next_lots, furnace_free, now)
            now += step
            if now >= future.horizon:
                return cost
            for m in range(len(furnace_free)):
                furnace_free[m] = max(furnace_free[m] - step, 0.0)
        can_load = _update_seen(shop, obs, future, next_lots, now, seen)
        action = _follow(shop, seen, rule) if can_load else WAIT


@helper
def _follow(shop: Shop, obs: Observation, rule: PolicyData) -> int:
    """The rule's action."""
    if rule.settings[_IS_RHCR]:
        return cost_rate.decide_several(shop, obs, rule)
    return nach.decide_several(shop, obs, rule)


@inline
def _time_to_next_decision(future: Future, next_lots: np.ndarray, furnace_free: np.ndarray, now: float) -> float:
    """The time until a furnace is free; if one is free already, until a lot comes or another furnace is."""
    if furnace_free[0] > 0:
        return furnace_free[0]
    step = np.inf
    for j in range(len(next_lots)):
        step = min(step, future.ready[j, next_lots[j]] - now)
    for time in furnace_free:
        if time > 0:
            step = min(step, time)
    return step


@inline
def _update_seen(
    shop: Shop, obs: Observation, future: Future, next_lots: np.ndarray, now: float, seen: Observation
) -> bool:
    """Queue the lots that have come by `now`, and renew the mask and the forecast. Return whether a load is legal."""
    can_load = False
    seen.action_mask[WAIT] = 1
    for j in range(len(shop.products)):
        product = shop.products[j]
        while future.ready[j, next_lots[j]] <= now * (1 + _ROUNDING):
            next_lots[j] += 1
            seen.queue[j] += 1
        is_legal = seen.queue[j] >= product.min_batch
        seen.action_mask[j + 1] = is_legal
        if is_legal:
            can_load = True
        lots_looked_at = max(product.capacity - seen.queue[j], 1)  # the rule looks no further than a full load
        for i in range(min(lots_looked_at, seen.forecast.shape[1])):
            seen.forecast[j, i] = _prediction(shop, obs, future, j, next_lots[j] + i, now)
    return can_load


@inline
def _prediction(shop: Shop, obs: Observation, future: Future, j: int, lot: int, now: float) -> float:
    """The time until a lot comes, as the rule sees it: from the forecast, not from the drawn truth."""
    true_time = future.ready[j, min(lot, future.ready.shape[1] - 1)]
    i = lot - obs.queue[j]  # its place in the forecast
    if shop.area.forecast_deviation == 0 or not 0 <= i < obs.forecast.shape[1] or obs.forecast[j, i] == np.inf:
        return max(true_time - now, 0.0)  # the forecast is exact, or does not hold this lot
    if shop.area.forecast_reach and 0 < true_time < np.inf:  # a revised forecast's error shrinks with the lead
        return obs.forecast[j, i] * max(1 - now / true_time, 0.0)
    return max(obs.forecast[j, i] - now, 0.0)


@allocating_kernel
def playout_costs(shop: Shop, obs: Observation, settings: np.ndarray, seed: int) -> np.ndarray:
    """Each legal action's mean cost over all the futures; infinity for the others."""
    futures, horizon, tuning, rule = _read_settings(settings)
    future = blank_future(shop, obs, horizon, tuning)
    costs = np.zeros(len(obs.action_mask))
    for number in range(futures):
        future_seed, sign = seed_and_sign(seed, number)
        draw_future(shop, obs, future_seed, sign, future)
        for action in range(len(costs)):
            if obs.action_mask[action]:
                costs[action] += play_out(shop, obs, future, rule, action) / futures
            else:
                costs[action] = np.inf
    return costs


@allocating_kernel
def tried_costs(shop: Shop, obs: Observation, settings: np.ndarray, seed: int) -> np.ndarray:
    """The `playout_costs` of the actions that `decide` tries; infinity for the others."""
    _, _, _, rule = _read_settings(settings)
    is_tried = obs.action_mask != 0
    shortlist(shop.products, obs, _follow(shop, obs, rule), is_tried, CANDIDATES)
    return np.where(is_tried, playout_costs(shop, obs, settings, seed), np.inf)


@allocating_kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Take the rule's action, unless another is cheaper by more than the futures' noise explains."""
    futures, horizon, tuning, rule = _read_settings(data.settings)
    data.memory[_DECISIONS] += 1
    rule_action = _follow(shop, obs, rule)
    rivals = rivals_of(shop, obs, rule_action, CANDIDATES)
    future = blank_future(shop, obs, horizon, tuning)
    for number in range(futures):
        if not rivals.is_left.any():
            break
        future_seed, sign = seed_and_sign(int(data.memory[_DECISIONS]), number)
        draw_future(shop, obs, future_seed, sign, future)
        rule_cost = play_out(shop, obs, future, rule, rule_action)
        for action in range(len(rivals.is_left)):
            if rivals.is_left[action]:
                extra_cost = play_out(shop, obs, future, rule, action) - rule_cost
                add_trial(rivals, action, extra_cost, number, tuning.give_up)
    return winner(rivals, rule_action, futures, tuning.playout_doubt)


def suits(scenario: Scenario) -> bool:
    """Whether to use playouts. On several furnaces, the beam wins only with few choices and near-exact forecasts."""
    if scenario.furnaces == 1:
        return False
    if scenario.has_serial or scenario.column("violation_cost").any():  # a playout counts waiting alone
        return False
    is_trusted = scenario.forecast_deviation < _TRUSTED * scenario.mean_process_time
    starts = scenario.mean_process_time * (scenario.visit_rates / scenario.column("min_batch")).sum()
    has_few_choices = len(scenario.products) <= _FEW_PRODUCTS and starts <= _FEW_STARTS
    return not (is_trusted and has_few_choices)


def playout_horizon(scenario: Scenario, depth: float) -> float:
    """So many mean process times, and longer in heavy traffic or with many products to a furnace."""
    traffic_factor = 1 + min(scenario.load, 1) ** 2
    product_factor = max(len(scenario.products) / scenario.furnaces, 1) ** _PRODUCTS_POWER
    return depth * (traffic_factor * product_factor) * scenario.mean_process_time


def playout_settings(scenario: Scenario, futures: int, rule: CompiledPolicy, tuning: Tuning = TUNED) -> np.ndarray:
    """The settings of `decide` and `playout_costs`. `rule` is NACH or RHCR for several furnaces."""
    horizon = playout_horizon(scenario, tuning.playout_depth)
    if scenario.forecast_deviation == 0:
        futures = 1
    tuning = tuning._replace(taper=tuning.playout_taper)
    is_rhcr = rule.decide is cost_rate.decide_several
    return np.array([futures, horizon, *tuning, *rule.data.settings, is_rhcr])


def futures_for(effort: int) -> int:
    """How many futures a decision may draw."""
    return max(_FUTURES_PER_EFFORT * effort, _FEWEST_FUTURES)


def playouts(scenario: Scenario, effort: int, tuning: Tuning) -> CompiledPolicy:
    """The planner that plays out. `effort` scales how many futures are drawn."""
    futures = futures_for(effort)
    settings = playout_settings(scenario, futures, _rule_to_follow(scenario), tuning)
    return CompiledPolicy(scenario, decide, settings, memory=1)


def _rule_to_follow(scenario: Scenario) -> CompiledPolicy:
    """NACH, unless RHCR is clearly better on a validation seed."""
    trial = scenario.for_tuning(_TRIAL_LOTS)
    seeds = seeds_for(Purpose.VALIDATION, 1, 1)
    usual = nach.nach(scenario)
    other = rhcr(scenario)
    usual_cost = mean_cost(trial, usual, seeds, _TRIAL_LOTS)
    other_cost = mean_cost(trial, other, seeds, _TRIAL_LOTS)
    return other if other_cost < (1 - _CLEAR_LEAD) * usual_cost else usual
