"""Can a ten-line rule beat the best rule for several furnaces? Each is tuned on validation seeds, as the rules are.

python benchmarks/attack_rules.py [SCENARIOS]
"""

import sys
from functools import cache

import numpy as np
from joblib import Parallel, delayed

from furnace_gym import CompiledPolicy, Scenario, kernel, make_policy, wspt
from furnace_gym.agents.policies.random_scenarios import random_scenario
from furnace_gym.baselines import nach
from furnace_gym.baselines.tuning.selection import best_rule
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


@kernel
def simple_rule(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Full loads go first. Otherwise the product goes whose `reason` to start is highest, if that is above 1."""
    attack, scale, power = data.settings[0], data.settings[1], data.settings[2]
    best, most, spare = wspt(shop.products, obs, obs.action_mask[0] != 0), 1.0, 0.0
    if best:
        return best
    for free in obs.furnace_free:
        spare += max(1 - 2 * free / shop.area.mean_process_time, 0.0)
    for j, product in enumerate(shop.products):
        if attack == 2 and obs.forecast[j, product.capacity - obs.queue[j] - 1] < 0.3 * shop.area.mean_process_time:
            spare = max(spare - 0.5, 0.5)
    for j, product in enumerate(shop.products):
        queued, wait, passed = obs.queue[j], np.inf, 0.0
        for i, arrival in enumerate(obs.forecast[j, : product.capacity - queued]):
            wait, passed = min(wait, ((queued + i + 0.5) * arrival - passed) / (i + 1)), passed + arrival
        wait = queued * (obs.forecast[j, 0] + 0.3 * shop.area.forecast_deviation) if attack == 2 else wait
        wait = queued * np.sqrt(obs.forecast[j, 0] / product.rate) if attack == 3 else wait
        reason = wait * spare**power / (scale * product.process_time**0.6 / product.rate**0.4)
        if obs.action_mask[j + 1] and reason > most:
            best, most = j + 1, reason
    return best


def attacker(scenario: Scenario, attack: int, scale: float, power: float) -> CompiledPolicy:
    """One of ATTACKS."""
    if attack:
        return CompiledPolicy(scenario, simple_rule, [attack, scale, power])
    policy = CompiledPolicy(scenario, nach.decide)
    policy.shop.products["process_time"] *= scale
    return policy


def gains(scenario: Scenario, lots: int) -> dict[str, float]:
    """Each attack's gain over the best rule, on test seeds."""
    tuning, test = seeds_for(Purpose.VALIDATION, 0, 1), seeds_for(Purpose.TEST, 0, 4)
    cost = cache(lambda *choice: mean_cost(scenario, attacker(scenario, *choice), tuning, lots))
    best, found = mean_cost(scenario, make_policy(best_rule(scenario), scenario), test, lots), {}
    for attack, name in enumerate(ATTACKS):
        middle = min(range(1, len(SCALES), 2), key=lambda k: cost(attack, SCALES[k], 1))
        near = [(attack, scale, power) for scale in SCALES[max(middle - 2, 0) : middle + 3] for power in POWERS]
        choice = min(near if attack else near[:: len(POWERS)], key=lambda each: cost(*each))
        found[name] = (best - mean_cost(scenario, attacker(scenario, *choice), test, lots)) / max(
            best, 1e-3 * scenario.mean_process_time
        )
    return found


def attack_all(count: int = 40) -> dict[str, np.ndarray]:
    """The gains on scenarios with several furnaces from the pretrained policy's range."""
    scenarios = [each for each in map(random_scenario, seeds_for(Purpose.TEST, 2, 2 * count)) if each.furnaces > 1]
    rows = Parallel(-1, prefer="threads")(delayed(gains)(each, 10_000) for each in scenarios[:count])
    return {name: np.array([row[name] for row in rows]) for name in ATTACKS}


if __name__ == "__main__":
    for name, values in attack_all(*map(int, sys.argv[1:])).items():
        print(f"{name}: mean gain {values.mean():+.1%}, best {values.max():+.1%}, above 2% in {(values > 0.02).sum()}")
