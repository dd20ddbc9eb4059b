"""The planner: a receding-horizon search that acts on the observation alone.

At each decision it draws several futures that fit the forecast, searches for the best plan after each candidate
action in each of them, and takes the action with the least mean cost. The search is a beam, or `playouts`.
A real floor has playouts of its own, in `floor`.
"""

import numpy as np

from furnace_gym.baselines.planner import playouts
from furnace_gym.baselines.planner.beam import ANY, blank_beam, search
from furnace_gym.baselines.planner.constants import TUNED, Tuning, read_tuning
from furnace_gym.baselines.planner.floor.playouts import floor_planner
from furnace_gym.baselines.planner.futures import MAX_LOTS, TRUST_FORECAST, blank_future, draw_future, seed_and_sign
from furnace_gym.baselines.planner.shortlist import CANDIDATES, shortlist
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop, build_shop
from furnace_gym.envs.reading.errors import whole_number

DEFAULT_EFFORT = 4
MAX_EFFORT = 64
_FUTURES_PER_EFFORT = 8
_BUDGET_PER_EFFORT = 1500  # futures x lots x products
_USUAL_PRODUCTS = 4  # with more, the horizon lengthens

# Positions in the array that `search_settings` returns.
_WIDTH = 0
_FUTURES = 1
HORIZON = 2
_TUNING = 3  # and onwards

_DECISIONS = 0  # the position in the policy's memory of its count of decisions, which seeds the futures


@allocating_kernel
def action_costs(shop: Shop, obs: Observation, settings: np.ndarray, seed: int) -> np.ndarray:
    """How much dearer each action is than the best, on average; infinity for those not searched."""
    area = shop.area
    futures = int(settings[_FUTURES])
    tuning = read_tuning(settings[_TUNING:])
    future = blank_future(shop, obs, settings[HORIZON], tuning)
    beam = blank_beam(shop, len(obs.furnace_free), int(settings[_WIDTH]))

    is_candidate = obs.action_mask != 0
    if is_candidate.sum() > CANDIDATES:
        draw_future(shop, obs, np.uint64(seed), TRUST_FORECAST, future)
        _, favourite = search(shop, obs, future, beam, ANY)
        shortlist(shop.products, obs, favourite, is_candidate, CANDIDATES)
    costs = np.full(len(is_candidate), np.inf)
    for action in range(len(costs)):
        if is_candidate[action]:
            costs[action] = 0.0

    waiting_handicap = tuning.waiting_handicap * area.forecast_deviation * area.mean_holding_cost
    noise = area.forecast_deviation * area.mean_holding_cost * area.mean_capacity  # of one future's cost, roughly
    for number in range(futures):
        if is_candidate.sum() < 2:
            break
        future_seed, sign = seed_and_sign(seed, number)
        draw_future(shop, obs, future_seed, sign, future)
        least = np.inf
        for action in range(len(costs)):
            if is_candidate[action]:
                cost, _ = search(shop, obs, future, beam, action)
                if action == WAIT:
                    cost += waiting_handicap
                costs[action] += cost
                least = min(least, costs[action])

        drawn = number + 1
        pair_is_complete = drawn % 2 == 0
        for action in range(len(costs)):
            if is_candidate[action]:
                costs[action] -= least
                if pair_is_complete and costs[action] > tuning.give_up * noise * np.sqrt(drawn):
                    is_candidate[action] = False
                    costs[action] *= futures / drawn  # as if it did as badly in the remaining futures
    return costs / futures


@allocating_kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Take the cheapest action. Ties go to loading."""
    data.memory[_DECISIONS] += 1
    best = wspt(shop.products, obs, full_only=False)
    # No plan sees the end of so long a queue, and for such backlogs WSPT is best.
    if best != WAIT and obs.queue[best - 1] > MAX_LOTS:
        return best
    costs = action_costs(shop, obs, data.settings, int(data.memory[_DECISIONS]))
    for action in range(len(costs) - 1, -1, -1):
        if costs[action] < costs[best]:
            best = action
    return best


def search_settings(
    scenario: Scenario, width: int, depth: float, futures: int, budget: float, tuning: Tuning = TUNED
) -> np.ndarray:
    """The settings of `action_costs`: the width, the number of futures, the horizon, and then the tuning.

    Args:
        width: how many plans the beam keeps in a layer.
        depth: about how many batches ahead one furnace with four products is planned.
        futures: how many to draw at most. Exact forecasts need one.
        budget: futures are cut back to keep futures x lots x products within this.
    """
    scenario.refuse_floor("the planner's beam search")
    shop = build_shop(scenario)
    horizon = _horizon(shop, depth, tuning)
    if shop.area["forecast_deviation"] > 0:
        lots = np.clip(shop.area["visit_rate"] * horizon, 1, MAX_LOTS)
        affordable = int(min(futures, budget / (len(shop.products) * lots)))
        pairs = max(1, affordable // 2)
        futures = min(futures, 2 * pairs)
    else:
        futures = 1
    return np.array([width, futures, horizon, *tuning])


def _horizon(shop: Shop, depth: float, tuning: Tuning) -> float:
    """How far ahead to plan: further with many products, and less far with many furnaces."""
    mean_time = shop.area["mean_process_time"]
    furnaces = int(shop.area["furnaces"])
    product_factor = np.sqrt(max(len(shop.products), _USUAL_PRODUCTS) / _USUAL_PRODUCTS)
    horizon = mean_time * (1 + depth * product_factor / furnaces**tuning.furnace_power)

    past_longest_batch = 1.2 * shop.products["process_time"].max()
    horizon = max(horizon, min(past_longest_batch, 4 * horizon))  # worth at most four times the horizon

    # Even at full loads, the lots served up to the horizon must fit in a plan, with some to spare.
    longest_that_fits = 0.8 * MAX_LOTS * mean_time / (furnaces * shop.area["mean_capacity"])
    return min(horizon, longest_that_fits)


def planner(scenario: Scenario, effort: int = DEFAULT_EFFORT, tuning: Tuning = TUNED) -> CompiledPolicy:
    """The planner. `effort` scales its futures and its beam. A real floor has a `FloorTuning` in place of `tuning`."""
    whole_number("the planner's effort", effort, 1, MAX_EFFORT)
    if scenario.is_floor:
        return floor_planner(scenario, effort)
    if playouts.suits(scenario):
        return playouts.playouts(scenario, effort, tuning)
    if scenario.forecast_deviation > 0:
        settings = search_settings(
            scenario,
            width=effort,
            depth=tuning.depth,
            futures=_FUTURES_PER_EFFORT * effort,
            budget=_BUDGET_PER_EFFORT * effort,
            tuning=tuning,
        )
    else:  # one future leaves time for a wider and longer search
        settings = search_settings(
            scenario, width=effort + effort // 2, depth=2 * tuning.depth, futures=1, budget=1, tuning=tuning
        )
    return CompiledPolicy(scenario, decide, settings, memory=1)
