"""Trying each action in the model, with the index rule deciding from then on."""

import numpy as np

from furnace_gym.baselines import index
from furnace_gym.baselines.planner.constants import FLOOR_TUNED, FloorTuning
from furnace_gym.baselines.planner.floor.futures import Future, blank_future, draw_future, is_swamped
from furnace_gym.baselines.planner.floor.model import Model, blank_model, restore_present, run_on
from furnace_gym.baselines.planner.floor.outlook import Outlook, outlook_of
from furnace_gym.baselines.planner.floor.settings import HORIZON, Settings, floor_settings, read_settings
from furnace_gym.baselines.planner.floor.time_prices import lost_time_cost
from furnace_gym.baselines.planner.playouts import futures_for
from furnace_gym.baselines.planner.rivals import add_trial, rivals_of, winner
from furnace_gym.baselines.planner.shortlist import CANDIDATES, shortlist
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.events import act
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.floor.state import FloorState
from furnace_gym.envs.engine.flow import charge_late_lots
from furnace_gym.envs.engine.jit import allocating_kernel, helper, kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observing import observe
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import FloorShop
from furnace_gym.envs.engine.state import DECISION, state_of
from furnace_gym.envs.engine.streams import normal_pair, substream

MOST_CANDIDATES = 16  # actions that are tried where one future is enough
_STRETCHES = 16  # the time up to the horizon is divided into this many, in each of which costs count alike
_SHORTEST_HORIZON = 1.5  # in mean process times; within less, a playout cannot see what a batch displaces
_VARIATION = 0.3  # the standard deviation of the logarithm of the factors by which the rule's numbers are varied

# Positions in the policy's memory.
_DECISIONS = 0  # its count of decisions, which seeds the futures
_LOG_FACTORS = 1  # and onwards: those of the best variant of the rule so far


@kernel
def play_out(
    shop: FloorShop,
    obs: FloorObservation,
    settings: Settings,
    outlook: Outlook,
    future: Future,
    model: Model,
    action: int,
) -> float:
    """The cost up to the horizon, if `action` is taken now and the rule decides from then on.

    Later costs count less, so that chance events at the horizon do not sway the choice.
    """
    state: FloorState = state_of(model.states, 0)  # type: ignore[assignment]
    restore_present(state, model.tally, obs, future, future.progress[0].stream.state)
    for i in range(len(settings.rule.memory)):
        settings.rule.memory[i] = 0.0
    _take(state, model, outlook, obs, action)
    if outlook.to_the_end:
        return _cost_until(shop, state, model, outlook, settings.rule, outlook.horizon)

    cost = 0.0
    for stretch in range(_STRETCHES):
        end = outlook.horizon * (stretch + 1) / _STRETCHES
        middle = (stretch + 0.5) / _STRETCHES
        weight = 1 - middle**settings.tuning.taper_power
        cost += weight * _cost_until(shop, state, model, outlook, settings.rule, end)
    return cost


@helper
def _cost_until(
    shop: FloorShop, state: FloorState, model: Model, outlook: Outlook, rule: PolicyData, end: float
) -> float:
    """Let the rule decide until `end`. Return the cost since the last call."""
    clock = state.clock
    clock.ends_at = end
    while run_on(state, model.tally) == DECISION:
        observe(state, model.seen)
        _take(state, model, outlook, model.seen, index.decide(shop, model.seen, rule))
    charge_late_lots(state)
    cost = clock.cost
    clock.cost = 0.0
    return cost


@helper
def _take(state: FloorState, model: Model, outlook: Outlook, obs: FloorObservation, action: int) -> None:
    """Take an action, and charge for what a load will cost after the horizon."""
    if action != WAIT and not outlook.to_the_end:
        state.clock.cost += lost_time_cost(state.products, obs, outlook.prices, action - 1)
    act(state, model.tally, model.seen, action)


@helper
def _candidates(outlook: Outlook) -> int:
    return MOST_CANDIDATES if outlook.is_certain else CANDIDATES


@allocating_kernel
def floor_action_costs(shop: FloorShop, obs: FloorObservation, packed_settings: np.ndarray, seed: int) -> np.ndarray:
    """How much dearer each action is than the best, on average; infinity for those that are not legal or not tried.

    `packed_settings` comes from `floor_settings`. Some load must be legal.
    """
    settings = read_settings(shop, packed_settings)
    outlook = outlook_of(shop, obs, settings)
    future = blank_future(shop, obs, settings)
    model = blank_model(shop, obs, future, settings.rule_lookahead)
    is_candidate = obs.action_mask != 0
    shortlist(shop.products, obs, index.decide(shop, obs, settings.rule), is_candidate, _candidates(outlook))

    futures = 1 if outlook.is_certain else settings.futures
    costs = np.zeros(len(is_candidate))
    for number in range(futures):
        draw_future(shop, obs, settings, outlook, substream(np.uint64(seed), number), future)
        for action in range(len(costs)):
            if is_candidate[action]:
                costs[action] += play_out(shop, obs, settings, outlook, future, model, action) / futures
            else:
                costs[action] = np.inf
    least = costs.min()
    for action in range(len(costs)):
        costs[action] -= least
    return costs


@allocating_kernel
def decide(shop: FloorShop, obs: FloorObservation, data: PolicyData) -> int:
    """Take the rule's action, unless another is cheaper by more than the futures' noise explains."""
    settings = read_settings(shop, data.settings)
    data.memory[_DECISIONS] += 1
    rule_action = index.decide(shop, obs, settings.rule)
    if is_swamped(obs):  # no playout sees the end of such queues
        return rule_action

    outlook = outlook_of(shop, obs, settings)
    future = blank_future(shop, obs, settings)
    model = blank_model(shop, obs, future, settings.rule_lookahead)
    if outlook.to_the_end:
        settings = read_settings(shop, data.settings.copy())  # the rule's numbers are about to change
        _retune_rule(shop, obs, settings, outlook, future, model, data.memory)
        rule_action = index.decide(shop, obs, settings.rule)

    futures = 1 if outlook.is_certain else settings.futures
    rivals = rivals_of(shop, obs, rule_action, _candidates(outlook))
    for number in range(futures):
        if not rivals.is_left.any():
            break
        draw_future(shop, obs, settings, outlook, substream(np.uint64(data.memory[_DECISIONS]), number), future)
        rule_cost = play_out(shop, obs, settings, outlook, future, model, rule_action)
        for action in range(len(rivals.is_left)):
            if rivals.is_left[action]:
                extra_cost = play_out(shop, obs, settings, outlook, future, model, action) - rule_cost
                add_trial(rivals, action, extra_cost, number, settings.tuning.give_up)
    return winner(rivals, rule_action, futures, settings.tuning.doubt)


@allocating_kernel
def _retune_rule(
    shop: FloorShop,
    obs: FloorObservation,
    settings: Settings,
    outlook: Outlook,
    future: Future,
    model: Model,
    memory: np.ndarray,
) -> None:
    """Give `settings.rule` the best numbers so far for the lots that are left, which are all in sight.

    If those are certain, one future is enough, and the time for the others goes to trying random variants.
    """
    numbers = settings.rule.settings
    tuned = numbers.copy()
    best = memory[_LOG_FACTORS:]
    if outlook.is_certain:
        draw_future(shop, obs, settings, outlook, np.uint64(memory[_DECISIONS]), future)
        trial = best.copy()
        least = np.inf
        for _variant in range(settings.futures):
            _scale(tuned, trial, numbers)
            cost = play_out(shop, obs, settings, outlook, future, model, index.decide(shop, obs, settings.rule))
            if cost < least:
                least = cost
                for i in range(len(best)):
                    best[i] = trial[i]
            for i in range(len(best)):
                step, _ = normal_pair(future.progress[0].stream)
                trial[i] = best[i] + _VARIATION * step
    _scale(tuned, best, numbers)


@helper
def _scale(numbers: np.ndarray, log_factors: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(numbers)):
        out[i] = numbers[i] * np.exp(log_factors[i])


def floor_planner(scenario: Scenario, effort: int, tuning: FloorTuning = FLOOR_TUNED) -> CompiledPolicy:
    """The planner of a real floor. `effort` scales how many futures are drawn."""
    rule = index.index(scenario)
    settings = floor_settings(scenario, futures_for(effort), rule, tuning)
    if settings[HORIZON] < _SHORTEST_HORIZON * scenario.mean_process_time:  # too many lots come to play them out
        return rule
    return CompiledPolicy(scenario, decide, settings, _LOG_FACTORS + len(rule.data.settings))  # type: ignore[arg-type]
