"""The scale of a scenario's costs, and the flat envs' reward that is built on it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self, TypeVar

import numpy as np

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop

Amount = TypeVar("Amount", float, np.ndarray)  # of one step, or of each copy's step

_GOOD_RULE = 0.85  # roughly a look-ahead rule's cost, as a share of the cost of never waiting
_LOTS = 10_000  # in the run that measures the cost of never waiting
_LEAST_WAIT = 0.01  # in mean process times; keeps the scale above 0 where lots hardly wait


@kernel
def never_wait(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """The `decide` of the fallback, which replaces an illegal action."""
    return wspt(shop.products, obs, False)


@kernel
def _fill_every_batch(shop: Shop, obs: Observation, data: PolicyData) -> int:
    return wspt(shop.products, obs, True)


@lru_cache(maxsize=32)
def typical_cost_rate(scenario: Scenario) -> float:
    """Roughly a good rule's cost per unit time, from a short run on a fixed training seed."""
    scenario = scenario.fitted()
    scenario = scenario.replace(forecast={"lookahead": 1})  # these rules need none
    policy = CompiledPolicy(scenario, never_wait)
    cost_per_lot = _GOOD_RULE * replicate(scenario, policy, seed=0, lots=_LOTS).mean()
    # Where each batch costs money or a setup, never waiting may cost many times what a good rule does.
    if scenario.column("batch_cost").any() or scenario.has_setups:
        full_loads = CompiledPolicy(scenario, _fill_every_batch)
        cost_per_lot = min(cost_per_lot, replicate(scenario, full_loads, seed=0, lots=_LOTS).mean())
    least_cost = _LEAST_WAIT * scenario.mean_process_time * float(policy.shop.area["late_lot_cost"])
    return max(cost_per_lot, least_cost) * float(scenario.rates.sum())


@dataclass(frozen=True)
class RelativeReward:
    """The reward of the flat envs: -(cost - cost_rate x elapsed time) / scale.

    Steps differ in length, so discounting plain costs by the step would pay an agent for adding short steps.
    Subtracting a typical cost for the time that passed removes that pay.

    Attributes:
        cost_rate: roughly a good rule's cost per unit time.
        scale: the typical cost between two batches.
    """

    cost_rate: float
    scale: float

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The reward for a scenario."""
        rate = typical_cost_rate(scenario)
        return cls(cost_rate=rate, scale=rate * scenario.mean_process_time / scenario.furnaces)

    def __call__(self, cost: Amount, elapsed: Amount) -> Amount:
        return (self.cost_rate * elapsed - cost) / self.scale
