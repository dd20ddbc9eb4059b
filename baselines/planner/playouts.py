"""The planner's search on many furnaces: each action is followed by the tuned NACH, in the drawn future.

A beam of a few plans cannot cover the many ways to fill many furnaces, and its noise then outweighs what it finds.
Playing a good rule on after each action compares the actions on equal terms, and improves on that rule.
"""

import numpy as np

from furnace_gym.baselines.nach import decide_several, nach
from furnace_gym.baselines.planner.constants import TUNED, Tuning, read_tuning
from furnace_gym.baselines.planner.futures import Future, blank_future, draw_future, tapered
from furnace_gym.baselines.planner.shortlist import shortlist
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import allocating_kernel, inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import insert_sorted
from furnace_gym.envs.engine.streams import substream

_FEW_PRODUCTS = 6
_FEW_STARTS = 10  # minimum batches that come in a mean process time
_TRUSTED = 0.01  # a forecast's deviation, in mean process times


@allocating_kernel
def play_out(shop: Shop, obs: Observation, future: Future, rule: PolicyData, action: int) -> float:
    """The waiting up to the horizon, if `action` is taken now and the rule decides from then on."""
    products, count = shop.products, len(shop.products)
    seen = Observation(
        obs.queue.copy(),
        obs.forecast.copy(),
        obs.oldest,
        obs.arrived,
        obs.furnace_free.copy(),
        obs.serial_backlog,
        obs.action_mask.copy(),
    )
    come, free = np.minimum(obs.queue, future.ready.shape[1] - 1), seen.furnace_free
    now, cost = 0.0, 0.0
    while True:
        if action != WAIT:
            product = products[action - 1]
            size = min(seen.queue[action - 1], product.capacity)
            seen.queue[action - 1] -= size
            cost -= size * product.holding_cost * (tapered(future, future.horizon) - tapered(future, now))
            # Furnace time lost to a part-empty batch still costs after the horizon.
            cost += (
                future.pressure
                * future.tuning.playout_waste
                * product.process_time
                * (1 - size / product.capacity)
                / len(free)
            )
            for m in range(len(free) - 1):
                free[m] = free[m + 1]
            free[-1] = np.inf
            insert_sorted(free, product.process_time)
        if action == WAIT or free[0] > 0:
            step = free[0] if free[0] > 0 else np.inf
            if free[0] == 0:
                for j in range(count):
                    step = min(step, future.ready[j, come[j]] - now)
                for time in free:
                    step = min(step, time) if time > 0 else step
            now += step
            if now >= future.horizon:
                return cost
            for m in range(len(free)):
                free[m] = max(free[m] - step, 0.0)
        possible, seen.action_mask[WAIT] = False, 1
        for j in range(count):
            while future.ready[j, come[j]] <= now * (1 + 1e-12):
                come[j], seen.queue[j] = come[j] + 1, seen.queue[j] + 1
            seen.action_mask[j + 1] = seen.queue[j] >= products[j].min_batch
            possible |= seen.action_mask[j + 1] != 0
            for i in range(min(max(products[j].capacity - seen.queue[j], 1), seen.forecast.shape[1])):
                seen.forecast[j, i] = _foreseen(shop, obs, future, j, come[j] + i, now)
        action = decide_several(shop, seen, rule) if possible else WAIT


@inline
def _foreseen(shop: Shop, obs: Observation, future: Future, j: int, lot: int, now: float) -> float:
    """The rule goes on seeing the forecast, not the drawn truth. A revised one's error shrinks with the lead."""
    true, k = future.ready[j, min(lot, future.ready.shape[1] - 1)], lot - obs.queue[j]
    if shop.area.forecast_deviation == 0 or not 0 <= k < obs.forecast.shape[1] or obs.forecast[j, k] == np.inf:
        return max(true - now, 0.0)
    if shop.area.forecast_reach and 0 < true < np.inf:
        return obs.forecast[j, k] * max(1 - now / true, 0.0)
    return max(obs.forecast[j, k] - now, 0.0)


@allocating_kernel
def playout_costs(shop: Shop, obs: Observation, settings: np.ndarray, seed: int) -> np.ndarray:
    """Each legal action's mean cost over all the futures; infinity for the others."""
    futures, horizon, tuning = int(settings[0]), settings[1], read_tuning(settings[2:])
    rule = PolicyData(settings[2 + len(tuning) :], settings[:0], np.empty(0, np.float32))
    future, costs = blank_future(shop, obs, horizon, tuning), np.zeros(len(obs.action_mask))
    for drawn in range(futures):
        draw_future(shop, obs, substream(np.uint64(seed), drawn // 2), -1.0 if drawn % 2 else 1.0, future)
        for action in range(len(costs)):
            costs[action] += play_out(shop, obs, future, rule, action) / futures if obs.action_mask[action] else np.inf
    return costs


@allocating_kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Take the rule's action, unless another is cheaper by more than the futures' noise explains."""
    futures, horizon, tuning = int(data.settings[0]), data.settings[1], read_tuning(data.settings[2:])
    rule = PolicyData(data.settings[2 + len(tuning) :], data.memory[:0], data.weights)
    usual, live = decide_several(shop, obs, rule), obs.action_mask != 0
    shortlist(shop.products, obs, usual, live)
    data.memory[0] += 1
    future, sums, squares = blank_future(shop, obs, horizon, tuning), np.zeros(len(live)), np.zeros(len(live))
    live[usual] = False
    for drawn in range(futures):
        draw_future(shop, obs, substream(np.uint64(data.memory[0]), drawn // 2), -1.0 if drawn % 2 else 1.0, future)
        base = play_out(shop, obs, future, rule, usual) if live.any() else 0.0
        for action in range(len(live)):
            if live[action]:
                extra = play_out(shop, obs, future, rule, action) - base
                sums[action], squares[action] = sums[action] + extra, squares[action] + extra * extra
                live[action] = sums[action] < tuning.give_up / 2 * np.sqrt(squares[action]) + 1e-300 or drawn < 1
    best, least = usual, 0.0
    for action in range(len(live)):
        bound = sums[action] + tuning.playout_doubt * np.sqrt(max(squares[action] - sums[action] ** 2 / futures, 0.0))
        if live[action] and bound < least:
            best, least = action, bound
    return best


def suits(scenario: Scenario) -> bool:
    """Whether playouts do better than the beam, which needs few choices and forecasts to be trusted."""
    trusted = scenario.forecast_deviation < _TRUSTED * scenario.mean_process_time
    plain = not (scenario.has_serial or scenario.column("violation_cost").any())  # a playout counts waiting alone
    starts = scenario.mean_process_time * (scenario.visit_rates / scenario.column("min_batch")).sum()
    few = len(scenario.products) <= _FEW_PRODUCTS and starts <= _FEW_STARTS
    return scenario.furnaces > 1 and plain and not (trusted and few)


def playout_settings(scenario: Scenario, futures: int, rule: CompiledPolicy, tuning: Tuning = TUNED) -> np.ndarray:
    """The settings of `decide` and `playout_costs`. `rule` is NACH for several furnaces."""
    crowding = (1 + min(scenario.load, 1) ** 2) * max(len(scenario.products) / scenario.furnaces, 1) ** 0.6
    horizon = tuning.playout_depth * crowding * scenario.mean_process_time
    futures = futures if scenario.forecast_deviation else 1
    return np.array([futures, horizon, *tuning._replace(taper=tuning.playout_taper), *rule.data.settings])


def playouts(scenario: Scenario, effort: int, tuning: Tuning) -> CompiledPolicy:
    """`effort` scales how many futures are drawn."""
    futures = max(4 * effort, 8)  # fewer could seldom tell a saving from their noise
    return CompiledPolicy(scenario, decide, playout_settings(scenario, futures, nach(scenario), tuning), memory=1)
