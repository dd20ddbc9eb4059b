"""Our extension of the look-ahead rules to several furnaces.

With one furnace, a lot that misses a batch waits for its end, T later. With several, it waits until its product next
gets a furnace: sooner when many are free, later when other products want them. So each product applies the rule's
one-product form by itself, with that time in the place of T. `benchmarks/attack_rules.py` tries to do better.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from furnace_gym.baselines.tuning.trials import trials
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT, load_rate, wins
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, Decide, PolicyData
from furnace_gym.envs.engine.shop import Shop
from furnace_gym.envs.engine.state import NONE

# The policy's settings. The first is the rule's own; the others are tuned for each scenario.
OPTION = 0
STRETCH = 1  # of the time that stands for T
SPARE_POWER = 2  # it shrinks by this power of the spare furnaces
SOON = 3  # mean process times within which a busy furnace counts as partly spare
WORK_POWER = 4  # it grows by this power of the work that is queued
RARITY_POWER = 5  # and shrinks by this power of the product's lots in a process time
QUEUE_POWER = 6  # and by this power of its queue
DOUBT = 7  # forecast deviations that are added to every prediction
HOLD = 8  # spare furnaces that are kept back for each load that is about to be full
_FIRST_GUESS = (1.0, 0.5, 0.4, 0.35, 0.3, 0.3, 0.0)  # from SPARE_POWER on
_ALTERNATIVES = {
    SPARE_POWER: (0.5, 1.5, 2.5),
    HOLD: (0.5,),
    SOON: (1.0,),
    QUEUE_POWER: (0.0,),
    WORK_POWER: (0.0,),
    RARITY_POWER: (0.15,),
    DOUBT: (0.0, 0.7),
}
_ABOUT_TO = 0.3  # mean process times
_URGENT = 3.0  # past this many times what the rule would put up with, more waiting adds no urgency
_LOTS = 20_000

# The one-product form: how many more lots of product j to wait for, given the time that stands for T, a time to add to
# every prediction, and the rule's own option.
LotsToWaitFor = Callable[[np.ndarray, Observation, int, float, float, float], int]
Choice = tuple[float, ...]  # the policy's settings


@inline
def share_furnaces(shop: Shop, obs: Observation, data: PolicyData, lots_to_wait_for: LotsToWaitFor) -> int:
    """Load a full batch, or else the most urgent product that wants to start.

    A rule that commits has a memory of each product's batch size, which lapses when the furnaces' state changes.
    """
    products, settings, promised = shop.products, data.settings, data.memory
    action, push = wspt(products, obs, obs.action_mask[WAIT] != 0), False
    for j in range(len(products)):
        push |= obs.arrived[j] != 0
    for j in range(len(promised)):
        promised[j] *= push
    if action != WAIT:
        return action
    usual, late = settings[STRETCH] * _crowding(shop, obs, settings), settings[DOUBT] * shop.area.forecast_deviation
    best, best_urgency = NONE, 0.0
    for j in range(len(products)):
        if not obs.action_mask[j + 1]:
            continue
        time, queued = products[j].process_time, obs.queue[j]
        demand = time * products[j].rate * products[j].holding_cost / shop.area.mean_holding_cost
        blocked = usual * time / max(demand, 1e-6) ** settings[RARITY_POWER] / queued ** settings[QUEUE_POWER]
        if len(promised) and promised[j] and obs.forecast[j, 0] < np.inf:
            size = promised[j]
        else:
            size = queued + lots_to_wait_for(products, obs, j, blocked, late, settings[OPTION])
        if size > queued:
            if len(promised):
                promised[j] = size
            continue
        urgency = load_rate(products, j, queued) * min((queued + 1) * (obs.forecast[j, 0] + late), _URGENT * blocked)
        if wins(products, j, urgency, best, best_urgency):
            best, best_urgency = j, urgency
    return best + 1


@inline
def _crowding(shop: Shop, obs: Observation, settings: np.ndarray) -> float:
    """How dear a furnace is now: more with much work queued, less with many furnaces free or nearly so."""
    mean_time, spare, work = shop.area.mean_process_time, 0.0, 0.0
    for time in obs.furnace_free:
        spare += max(1 - time / (settings[SOON] * mean_time), 0.0)
    for j in range(len(shop.products)):
        work += obs.queue[j] * shop.products[j].process_time / shop.products[j].capacity
        missing = shop.products[j].capacity - obs.queue[j]
        if 0 < missing <= obs.forecast.shape[1] and obs.forecast[j, missing - 1] < _ABOUT_TO * mean_time:
            spare -= settings[HOLD]
    return (1 + work / mean_time) ** settings[WORK_POWER] / max(spare, 0.5) ** settings[SPARE_POWER]


def for_several(
    name: str, scenario: Scenario, decide: Decide, option: float = 0, commits: bool = False
) -> CompiledPolicy:
    """The rule whose `decide` calls `share_furnaces`, tuned on validation seeds, or on the log."""
    memory = len(scenario.products) * commits
    choice = _tune(name, scenario.for_tuning(_LOTS), decide, option, memory)
    return CompiledPolicy(scenario, decide, choice, memory)


def roughly_tuned(scenario: Scenario, decide: Decide, seed: int) -> CompiledPolicy:
    """A rule that does not commit, with only its stretch tuned, in a few short runs."""
    short, lots = scenario.for_tuning(_LOTS // 20), range(_LOTS // 20)
    rules = (CompiledPolicy(scenario, decide, (0, 2.0**k, *_FIRST_GUESS)) for k in range(-2, 4))
    return min(rules, key=lambda rule: replicate(short, rule, seed, lots if short.log is None else len(lots)).mean())


@lru_cache(maxsize=256)
def _tune(name: str, scenario: Scenario, decide: Decide, option: float, memory: int) -> Choice:
    """Change one of the other numbers at a time, and find the stretch that suits it."""

    with trials(name, scenario, lambda choice: CompiledPolicy(scenario, decide, choice, memory), _LOTS) as cost:

        def stretched(choice: Choice) -> Choice:
            for step in (0.5, -0.5):
                while cost(trial := _with(choice, STRETCH, 2 ** round(np.log2(choice[STRETCH]) + step, 1))) < cost(
                    choice
                ):
                    choice = trial
            return choice

        best = stretched(min(((option, 2.0**k, *_FIRST_GUESS) for k in range(-3, 6, 2)), key=cost))
        for place, values in _ALTERNATIVES.items():
            best = min(best, *(stretched(_with(best, place, value)) for value in values), key=cost)
        return best


def _with(choice: Choice, place: int, value: float) -> Choice:
    return (*choice[:place], value, *choice[place + 1 :])
