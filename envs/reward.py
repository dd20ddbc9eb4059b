"""The scale of a scenario's costs, and the `FurnaceFlat-v0` reward that is built on it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.observation import Observation, wspt
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop

_GOOD_RULE = 0.85  # roughly a look-ahead rule's cost, as a share of the cost of never waiting


@kernel
def _never_wait(shop: Shop, obs: Observation, data: PolicyData) -> int:
    return wspt(shop.products, obs, False)


@lru_cache(maxsize=32)
def typical_cost_rate(scenario: Scenario) -> float:
    """Roughly a good rule's holding cost per unit time, from a short run on a fixed training seed."""
    scenario = scenario.fitted()
    scenario = scenario.replace(forecast={"lookahead": 1})  # this rule needs none
    policy = CompiledPolicy(scenario, _never_wait)
    per_lot = _GOOD_RULE * replicate(scenario, policy, seed=0, lots=10_000).mean()
    floor = 0.01 * scenario.mean_process_time * float(policy.shop.area["mean_holding_cost"])
    return max(per_lot, floor) * float(scenario.rates.sum())


@dataclass(frozen=True)
class RelativeReward:
    """-(cost - cost_rate x elapsed time) / scale.

    Steps differ in length, so discounting plain costs by the step would pay an agent for adding short steps.
    Subtracting a typical cost for the time that passed removes that pay.
    """

    cost_rate: float
    scale: float

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        """The reward for a scenario, scaled by the typical cost between two batches."""
        rate = typical_cost_rate(scenario)
        return cls(rate, rate * scenario.mean_process_time / scenario.furnaces)

    def __call__(self, cost: Any, elapsed: Any) -> Any:
        return (self.cost_rate * elapsed - cost) / self.scale
