"""Can a simple change to `index`, or another ten-line rule, beat the best rule on real floors?

Each is tuned on validation seeds, as the rules are, and then meets the best rule on test seeds.

python benchmarks/attack_floors.py [--floors N] [--seed N] [--against RULE ...]
"""

import argparse
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from furnace_gym import CompiledPolicy, Scenario, kernel, load_scenario, make_policy
from furnace_gym.agents.policies.random_floors import random_floor
from furnace_gym.baselines.index import NO_BID, bid_of, index
from furnace_gym.baselines.parts.index_batches import congestion_of
from furnace_gym.baselines.parts.index_settings import TYPICAL_WEIGHT
from furnace_gym.baselines.parts.other_tubes import other_tubes
from furnace_gym.baselines.tuning.ladders import Ladder, with_settings
from furnace_gym.baselines.tuning.selection import best_rule
from furnace_gym.baselines.tuning.trials import cost_unless_runaway
from furnace_gym.envs.engine.floor.accessors import expects_lots, tube_capacity, tube_setup
from furnace_gym.envs.engine.floor.observation import FloorObservation
from furnace_gym.envs.engine.jit import helper, inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import FloorShop

LOTS = 10_000  # in each of the test runs
NOTABLE_GAIN = 0.02
FLOORS = 40  # random ones
SEED = 4  # of the floors
_FLOORS_SEEN = 40  # the rule was mostly developed on the first so many, and on those of lower seeds

# Changes to `index`. Each has a strength, and at strength 0 it changes nothing.
BATCH_COST = 0
FAMILY = 1
NO_OTHER_TUBE = 2
BIG_TUBES = 3
FULL_LOADS = 4
AGE = 5
LONG_QUEUES = 6
SHORT_RECIPES = 7
LAST_CHANCE = 8
SPARE_TUBE = 9
HOT_LOTS = 10
SLACK = 11
MARGIN = 12

_UPWARDS = (0, 0.25, 0.5, 1, 2, 4)
_BOTH_WAYS = (-0.75, -0.5, -0.25, *_UPWARDS)
CHANGES = {
    "batch cost in the bid": (BATCH_COST, _UPWARDS),
    "set up for a family with more lots queued": (FAMILY, _UPWARDS),
    "favour products with no other tube ready": (NO_OTHER_TUBE, _BOTH_WAYS),
    "leave big batches to big tubes": (BIG_TUBES, _UPWARDS),
    "full loads first": (FULL_LOADS, _BOTH_WAYS),
    "favour old lots": (AGE, (0, 0.1, 0.25, 0.5, 1)),
    "favour queues of over a load": (LONG_QUEUES, _BOTH_WAYS),
    "favour short recipes": (SHORT_RECIPES, _BOTH_WAYS),
    "load at the last chance to meet a limit": (LAST_CHANCE, _UPWARDS),
    "keep the last idle tube for fuller batches": (SPARE_TUBE, (0, 0.3, 0.45, 0.6, 0.8)),
    "overrate hot lots": (HOT_LOTS, _BOTH_WAYS),
    "shift the due dates": (SLACK, _BOTH_WAYS),
    "add a margin to forecasts": (MARGIN, _UPWARDS),
}


class Change(NamedTuple):
    """One of CHANGES. Its two numbers follow those of `index` in the policy's settings."""

    kind: int
    strength: float


@kernel
def changed_index(shop: FloorShop, obs: FloorObservation, data: PolicyData) -> int:
    """`index`, shown a distorted observation or with its bids scaled."""
    change = Change(int(data.settings[-2]), data.settings[-1])
    settings = data.settings
    distort(shop, obs, change)
    congestion = congestion_of(shop, obs, settings)

    action = WAIT
    highest = NO_BID
    for j in range(len(shop.products)):
        wanted, height = bid_of(shop, obs, settings, j, congestion)
        if change.kind == LAST_CHANCE and is_last_chance(shop, obs, j, change.strength):
            return j + 1
        if height == NO_BID or (wanted != WAIT and is_held_back(shop, obs, j, change)):
            continue
        height *= bid_factor(shop, obs, settings, j, change)
        if height > highest:
            action = wanted
            highest = height
    return action


@helper
def distort(shop: FloorShop, obs: FloorObservation, change: Change) -> None:
    """Change what `index` is shown. The simulator writes the observation anew for each decision."""
    mean_time = shop.area.mean_process_time
    if change.kind == HOT_LOTS:
        raise_all(obs.queue_weight, 1 + change.strength)
        raise_all(obs.forecast_weight, 1 + change.strength)
    elif change.kind == SLACK:
        add_to_all(obs.queue_due, -change.strength * mean_time)
        add_to_all(obs.forecast_due, -change.strength * mean_time)
    elif change.kind == MARGIN:
        add_to_all(obs.forecast, change.strength * shop.area.forecast_deviation)


@inline
def raise_all(table: np.ndarray, power: float) -> None:
    """Raise the weights above 1 to a power."""
    for i in range(table.size):
        if table.flat[i] > 1:
            table.flat[i] = table.flat[i] ** power


@inline
def add_to_all(table: np.ndarray, time: float) -> None:
    """Move all the times."""
    for i in range(table.size):
        table.flat[i] = table.flat[i] + time


@helper
def bid_factor(shop: FloorShop, obs: FloorObservation, settings: np.ndarray, j: int, change: Change) -> float:
    """What product j's bid is multiplied by."""
    kind, strength = change
    product = shop.products[j]
    mean_time = shop.area.mean_process_time
    loads = obs.queue[j] / obs.capacity[j]
    if kind == BATCH_COST:
        return 1 / (1 + strength * product.batch_cost / settings[TYPICAL_WEIGHT] / product.process_time)
    if kind == FAMILY and obs.setup[j] > 0:
        return 1 + strength * other_loads_of_family(shop, obs, j)
    if kind == NO_OTHER_TUBE:
        return (1 + min(other_tubes(shop, obs, j).first_ready / mean_time, 1.0)) ** (2 * strength)
    if kind == FULL_LOADS and loads >= 1:
        return 1 + strength
    if kind == AGE:
        return 1 + strength * obs.oldest[j] / mean_time
    if kind == LONG_QUEUES:
        return max(loads, 1.0) ** strength
    if kind == SHORT_RECIPES:
        return (mean_time / product.process_time) ** strength
    return 1.0


@inline
def other_loads_of_family(shop: FloorShop, obs: FloorObservation, j: int) -> float:
    """The full loads that the tube could run after product j without a setup."""
    loads = 0.0
    for other, product in enumerate(shop.products):
        if other != j and product.family == shop.products[j].family and obs.capacity[other] > 0:
            loads += obs.queue[other] / obs.capacity[other]
    return loads


@helper
def is_held_back(shop: FloorShop, obs: FloorObservation, j: int, change: Change) -> bool:
    """Whether product j may not be loaded, though it wants to be."""
    if not expects_lots(obs):
        return False
    if change.kind == SPARE_TUBE:
        is_last_idle = shop.area.furnaces == 1 or obs.furnace_free[1] > 0
        return is_last_idle and obs.queue[j] < change.strength * obs.capacity[j]
    if change.kind == BIG_TUBES and obs.queue[j] > obs.capacity[j]:
        for m in range(shop.area.furnaces):
            is_better = tube_capacity(shop, m, j) > obs.capacity[j] and tube_setup(shop, obs, m, j) <= obs.setup[j]
            if is_better and obs.tube_free[m] < 0.25 * change.strength * shop.area.mean_process_time:
                return True
    return False


@inline
def is_last_chance(shop: FloorShop, obs: FloorObservation, j: int, strength: float) -> bool:
    """Whether product j's oldest lot is about to pass its limit, and no other tube can save it."""
    slack = shop.products[j].max_wait - obs.oldest[j] - obs.setup[j]
    is_close = 0 <= slack < 0.25 * strength * shop.area.mean_process_time
    return is_close and obs.action_mask[j + 1] != 0 and other_tubes(shop, obs, j).first_ready > slack


@kernel
def stay_with_family(shop: FloorShop, obs: FloorObservation, data: PolicyData) -> int:
    """The heaviest queue goes that has reached a threshold, which is higher if it needs a setup."""
    least_fill, least_fill_for_setup = data.settings
    action = WAIT
    heaviest = -1.0
    for j in range(len(shop.products)):
        threshold = (least_fill_for_setup if obs.setup[j] > 0 else least_fill) * obs.capacity[j]
        is_ready = obs.queue[j] >= threshold or not expects_lots(obs)
        weight = obs.total_weight[j] / (shop.products[j].process_time + 2 * obs.setup[j])
        if obs.action_mask[j + 1] and is_ready and weight > heaviest:
            action = j + 1
            heaviest = weight
    return action


@kernel
def one_index(shop: FloorShop, obs: FloorObservation, data: PolicyData) -> int:
    """W (n / B)^a / (p + b s + c D) over all products and batches at once, with nothing added."""
    c, a, b = data.settings
    action = WAIT
    greatest = -1.0
    for j, product in enumerate(shop.products):
        weight = 0.0
        for n in range(1, obs.capacity[j] + 1):
            coming = n - obs.queue[j]
            weight += obs.forecast_weight[j, coming - 1] if coming > 0 else obs.queue_weight[j, n - 1]
            delay = obs.forecast[j, coming - 1] if coming > 0 else 0.0
            is_legal = obs.action_mask[j + 1] != 0 if coming <= 0 else expects_lots(obs) and n >= product.min_batch
            score = weight * (n / obs.capacity[j]) ** a / (product.process_time + b * obs.setup[j] + c * delay)
            if is_legal and score > greatest:
                action = WAIT if coming > 0 else j + 1
                greatest = score
    return action


_FILLS = (0, 0.2, 0.35, 0.5, 0.65, 0.8, 1)
OTHER_RULES = {
    "a higher threshold for a setup": (stay_with_family, [Ladder(0.35, _FILLS), Ladder(0.65, _FILLS)]),
    "one index, with nothing added": (
        one_index,
        [Ladder(4, (0.5, 1, 2, 3, 4, 6, 10, 20, 50)), Ladder(0.5, _UPWARDS), Ladder(2, (*_UPWARDS, 8))],
    ),
}


def attackers(scenario: Scenario) -> dict[str, CompiledPolicy]:
    """Every attack, tuned. A change starts from the tuned `index`, which stands in for one that finds no gain."""
    rule = index(scenario)
    fixed = [Ladder(value) for value in rule.data.settings]
    found = {}
    for name, (kind, strengths) in CHANGES.items():
        ladders = [*fixed, Ladder(kind), Ladder(0, strengths).tuned_if(_applies(scenario, kind))]
        policy = with_settings(name, scenario, changed_index, ladders)
        found[name] = policy if policy.data.settings[-1] != 0 else rule
    for name, (decide, ladders) in OTHER_RULES.items():
        found[name] = with_settings(name, scenario, decide, ladders)
    return found


def _applies(scenario: Scenario, kind: int) -> bool:
    """Whether the floor has what a change is about."""
    needs = {
        BATCH_COST: scenario.column("batch_cost").any(),
        FAMILY: scenario.has_setups,
        NO_OTHER_TUBE: scenario.furnaces > 1,
        BIG_TUBES: scenario.has_limited_tubes,
        LAST_CHANCE: scenario.column("violation_cost").any(),
        HOT_LOTS: scenario.has_weights,
        SLACK: scenario.has_due_dates,
        MARGIN: scenario.forecast.error > 0,
    }
    return bool(needs.get(kind, True))


def gains(scenario: Scenario, against: Sequence[str] = ()) -> dict[str, float]:
    """Each attack's gain on test seeds over the best of these rules, or of all. One that runs away gains -100%."""

    @cache
    def cost(policy: CompiledPolicy) -> float:
        seeds = seeds_for(Purpose.TEST, 0, 4)
        return float(np.mean([cost_unless_runaway(scenario, policy, seed, LOTS) for seed in seeds]))

    rule_cost = cost(make_policy(best_rule(scenario, against), scenario))
    unit = max(rule_cost, 1e-3 * scenario.mean_process_time)  # where lots cost hardly anything, a gain means nothing
    return {name: max((rule_cost - cost(policy)) / unit, -1.0) for name, policy in attackers(scenario).items()}


def floors_to_attack(count: int = FLOORS, seed: int = SEED) -> list[Scenario]:
    """The two built-in floors, and so many random ones."""
    built_in = [load_scenario("setups"), load_scenario("real-floor")]
    seeds = seeds_for(Purpose.TEST, seed, _FLOORS_SEEN + count)[_FLOORS_SEEN:]
    return built_in + [random_floor(each) for each in seeds]


def attack_all(count: int = FLOORS, seed: int = SEED, against: Sequence[str] = ()) -> dict[str, np.ndarray]:
    """Each attack's gains on the `floors_to_attack`."""
    scenarios = floors_to_attack(count, seed)
    rows = Parallel(-1, prefer="threads")(delayed(gains)(scenario, against) for scenario in scenarios)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def main() -> None:
    """Print a line for each attack."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--floors", type=int, default=FLOORS, help="how many random floors")
    parser.add_argument("--seed", type=int, default=SEED, help="which random floors")
    parser.add_argument("--against", nargs="+", default=(), metavar="RULE", help="by default, the best of all rules")
    arguments = parser.parse_args()
    for name, values in attack_all(arguments.floors, arguments.seed, arguments.against).items():
        notable = f"above {NOTABLE_GAIN:.0%} in {(values > NOTABLE_GAIN).sum()}"
        print(f"{name}: mean gain {values.mean():+.1%}, best {values.max():+.1%}, {notable}")


if __name__ == "__main__":
    main()
