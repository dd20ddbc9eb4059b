"""Can a ten-line rule beat the best rule for several furnaces? Each is tuned on validation seeds, as the rules are.

python benchmarks/attack_rules.py [SCENARIOS]
"""

import sys
from functools import cache
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from furnace_gym import CompiledPolicy, Scenario, kernel, make_policy, wspt
from furnace_gym.agents.policies.random_scenarios import random_scenario
from furnace_gym.baselines import nach
from furnace_gym.baselines.tuning.selection import best_rule
from furnace_gym.envs.engine.jit import inline
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import PolicyData
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.shop import Shop

SCALES = [2 ** (k / 2) for k in range(-8, 12)]
POWERS = [1, 0, 0.5, 1.5, 2]
ATTACKS = [
    "NACH told of longer times",
    "least wait per further lot",
    "keep a furnace for a full load",
    "economic batch",
]
# Positions in ATTACKS.
LONGER_TIMES = 0
LEAST_WAIT = 1
KEEP_A_FURNACE = 2
ECONOMIC_BATCH = 3

LOTS = 10_000
NOTABLE_GAIN = 0.02


class Attacker(NamedTuple):
    """One of ATTACKS, with its two free numbers."""

    attack: int
    scale: float  # of the waiting that a product puts up with
    power: float  # of the spare furnaces, which make it put up with less


@kernel
def simple_rule(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Full loads go first. Otherwise the product goes whose urgency is highest, if that is above 1."""
    attack, scale, power = data.settings
    best = wspt(shop.products, obs, obs.action_mask[WAIT] != 0)
    if best != WAIT:
        return best
    spare = spare_furnaces(shop, obs, keep_back=attack == KEEP_A_FURNACE)
    highest = 1.0
    for j, product in enumerate(shop.products):
        if attack == KEEP_A_FURNACE:
            wait = obs.queue[j] * (obs.forecast[j, 0] + 0.3 * shop.area.forecast_deviation)
        elif attack == ECONOMIC_BATCH:
            wait = obs.queue[j] * np.sqrt(obs.forecast[j, 0] / product.rate)
        else:
            wait = least_wait_per_further_lot(obs.queue[j], obs.forecast[j, : product.capacity - obs.queue[j]])
        urgency = wait * spare**power / (scale * product.process_time**0.6 / product.rate**0.4)
        if obs.action_mask[j + 1] and urgency > highest:
            best = j + 1
            highest = urgency
    return best


@inline
def spare_furnaces(shop: Shop, obs: Observation, keep_back: bool) -> float:
    """A furnace that will soon be free counts in part. Half of one may be kept back for each load soon to be full."""
    mean_time = shop.area.mean_process_time
    spare = 0.0
    for free in obs.furnace_free:
        spare += max(1 - 2 * free / mean_time, 0.0)
    if keep_back:
        for j, product in enumerate(shop.products):
            full_in = obs.forecast[j, product.capacity - obs.queue[j] - 1]
            if full_in < 0.3 * mean_time:
                spare = max(spare - 0.5, 0.5)
    return spare


@inline
def least_wait_per_further_lot(queued: int, arrivals: np.ndarray) -> float:
    """The waiting that each further lot costs the batch, if it starts at the best of these arrivals."""
    least = np.inf
    earlier_arrivals = 0.0
    for i, arrival in enumerate(arrivals):
        waiting = (queued + i + 0.5) * arrival - earlier_arrivals
        least = min(least, waiting / (i + 1))
        earlier_arrivals += arrival
    return least


def policy_of(scenario: Scenario, attacker: Attacker) -> CompiledPolicy:
    """The policy that carries out an attack."""
    if attacker.attack != LONGER_TIMES:
        return CompiledPolicy(scenario, simple_rule, attacker)
    policy = CompiledPolicy(scenario, nach.decide)
    policy.shop.products["process_time"] *= attacker.scale
    return policy


def tuned(scenario: Scenario, attack: int, lots: int) -> Attacker:
    """Try every second scale, and then every power with the scales near the best."""
    seeds = seeds_for(Purpose.VALIDATION, 0, 1)

    @cache
    def cost(attacker: Attacker) -> float:
        return mean_cost(scenario, policy_of(scenario, attacker), seeds, lots)

    middle = min(range(1, len(SCALES), 2), key=lambda i: cost(Attacker(attack, SCALES[i], power=1)))
    scales = SCALES[max(middle - 2, 0) : middle + 3]
    powers = [1] if attack == LONGER_TIMES else POWERS  # NACH has no use for a power
    return min((Attacker(attack, scale, power) for scale in scales for power in powers), key=cost)


def gains(scenario: Scenario, lots: int) -> dict[str, float]:
    """Each attack's gain over the best rule, on test seeds."""
    seeds = seeds_for(Purpose.TEST, 0, 4)
    rule_cost = mean_cost(scenario, make_policy(best_rule(scenario), scenario), seeds, lots)
    unit = max(rule_cost, 1e-3 * scenario.mean_process_time)  # where hardly any lot waits, a gain means nothing
    found = {}
    for attack, name in enumerate(ATTACKS):
        policy = policy_of(scenario, tuned(scenario, attack, lots))
        found[name] = (rule_cost - mean_cost(scenario, policy, seeds, lots)) / unit
    return found


def attack_all(count: int = 40) -> dict[str, np.ndarray]:
    """The gains on scenarios with several furnaces from the pretrained policy's range."""
    drawn = [random_scenario(seed) for seed in seeds_for(Purpose.TEST, 2, 2 * count)]
    scenarios = [scenario for scenario in drawn if scenario.furnaces > 1]
    rows = Parallel(-1, prefer="threads")(delayed(gains)(scenario, LOTS) for scenario in scenarios[:count])
    return {name: np.array([row[name] for row in rows]) for name in ATTACKS}


if __name__ == "__main__":
    for name, values in attack_all(*map(int, sys.argv[1:])).items():
        notable = f"above {NOTABLE_GAIN:.0%} in {(values > NOTABLE_GAIN).sum()}"
        print(f"{name}: mean gain {values.mean():+.1%}, best {values.max():+.1%}, {notable}")
