"""The planner: a receding-horizon search that acts on the observation alone.

At each decision it draws several futures that fit the forecast, searches for the best plan after each candidate
action in each of them, and takes the action with the least mean cost. The search is a beam, or `playouts`.
"""

import numpy as np

from furnace_gym.baselines.planner import playouts
from furnace_gym.baselines.planner.beam import ANY, blank_beam, search
from furnace_gym.baselines.planner.constants import TUNED, Tuning, read_tuning
from furnace_gym.baselines.planner.futures import MAX_LOTS, blank_future, draw_future
from furnace_gym.baselines.planner.shortlist import CANDIDATES, shortlist
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop, build_shop
from furnace_gym.envs.engine.streams import substream
from furnace_gym.envs.reading.errors import whole_number

DEFAULT_EFFORT = 4
MAX_EFFORT = 64


@allocating_kernel
def action_costs(shop: Shop, obs: Observation, settings: np.ndarray, seed: int) -> np.ndarray:
    """How much dearer each action is than the best, on average; infinity for those not searched."""
    width, futures, horizon = int(settings[0]), int(settings[1]), settings[2]
    area, tuning = shop.area, read_tuning(settings[3:])
    future = blank_future(shop, obs, horizon, tuning)
    beam = blank_beam(shop, len(obs.furnace_free), width)
    costs, live = np.full(len(obs.action_mask), np.inf), obs.action_mask != 0
    if live.sum() > CANDIDATES:
        draw_future(shop, obs, np.uint64(seed), 0.0, future)
        shortlist(shop.products, obs, search(shop, obs, future, beam, ANY)[1], live)
    for action in range(len(costs)):
        if live[action]:
            costs[action] = 0.0
    noise = area.forecast_deviation * area.mean_holding_cost * area.mean_capacity
    for drawn in range(1, futures + 1):
        if live.sum() < 2:
            break
        pair = substream(np.uint64(seed), (drawn - 1) // 2)  # futures come in mirrored pairs
        draw_future(shop, obs, pair, 1.0 if drawn % 2 else -1.0, future)
        least = np.inf
        for action in range(len(costs)):
            if live[action]:
                cost = search(shop, obs, future, beam, action)[0]
                if action == WAIT:
                    cost += tuning.waiting_handicap * area.forecast_deviation * area.mean_holding_cost
                costs[action] += cost
                least = min(least, costs[action])
        for action in range(len(costs)):
            if live[action]:
                costs[action] -= least
                if drawn % 2 == 0 and costs[action] > tuning.give_up * noise * np.sqrt(drawn):
                    live[action] = False
                    costs[action] *= futures / drawn
    return costs / futures


@allocating_kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Take the cheapest action. Ties go to loading."""
    data.memory[0] += 1
    best = wspt(shop.products, obs, False)
    # No plan sees the end of so long a queue, and for such backlogs WSPT is best.
    if best != WAIT and obs.queue[best - 1] > MAX_LOTS:
        return best
    costs = action_costs(shop, obs, data.settings, int(data.memory[0]))
    for action in range(len(costs) - 1, -1, -1):
        if costs[action] < costs[best]:
            best = action
    return best


def search_settings(
    scenario: Scenario, width: int, depth: float, futures: int, budget: float, tuning: Tuning = TUNED
) -> np.ndarray:
    """The settings of `action_costs`.

    Args:
        depth: about how many batches ahead one furnace with four products is planned.
        futures: how many to draw at most. Exact forecasts need one.
        budget: futures are cut back to keep futures x lots x products within this.
    """
    area, products = build_shop(scenario)
    count, mean_time = len(products), area["mean_process_time"]
    horizon = mean_time * (1 + depth * np.sqrt(max(count, 4) / 4) / scenario.furnaces**tuning.furnace_power)
    horizon = max(horizon, min(1.2 * products["process_time"].max(), 4 * horizon))
    horizon = min(horizon, 0.8 * MAX_LOTS * mean_time / (scenario.furnaces * area["mean_capacity"]))
    size = count * np.clip(area["visit_rate"] * horizon, 1, MAX_LOTS)
    affordable = 2 * max(1, int(min(futures, budget / size)) // 2)
    return np.array([width, min(futures, affordable) if area["forecast_deviation"] > 0 else 1, horizon, *tuning])


def planner(scenario: Scenario, effort: int = DEFAULT_EFFORT, tuning: Tuning = TUNED) -> CompiledPolicy:
    """The planner. `effort` is the beam's width, and scales how many futures are drawn."""
    whole_number("the planner's effort", effort, 1, MAX_EFFORT)
    if playouts.suits(scenario):
        return playouts.playouts(scenario, effort, tuning)
    if scenario.forecast_deviation > 0:
        settings = search_settings(scenario, effort, tuning.depth, 8 * effort, 1500 * effort, tuning)
    else:  # one future leaves time for a wider and longer search
        settings = search_settings(scenario, effort + effort // 2, 2 * tuning.depth, 1, 1, tuning)
    return CompiledPolicy(scenario, decide, settings, memory=1)
