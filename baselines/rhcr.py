"""RHCR, the rolling horizon cost rate heuristic (Robinson, Fowler and Bard 1995): the review's Figures 5 and 7."""

from furnace_gym.baselines.parts.cost_rate import cheapest_option, decide_several
from furnace_gym.baselines.tuning.several_furnaces import for_several
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop

_DOWNSTREAM = 0  # the position in the policy's settings of whether the serial machine counts


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Load if the least cost rate (eq. 8) is for loading now; otherwise decide again at the next event."""
    j, further_lots = cheapest_option(shop.products, obs, downstream=data.settings[_DOWNSTREAM] != 0)
    return WAIT if further_lots > 0 else j + 1


def rhcr(scenario: Scenario) -> CompiledPolicy:
    """The rolling horizon cost rate heuristic."""
    if scenario.furnaces > 1:
        return for_several("rhcr", scenario, decide_several)
    return CompiledPolicy(scenario, decide, settings=[False])


def rhcr_downstream(scenario: Scenario) -> CompiledPolicy:
    """RHCR whose cost includes the delay at the serial machine. A reconstruction: the review prints no equations."""
    if scenario.furnaces > 1:
        return for_several("rhcr-downstream", scenario, decide_several, option=True)
    return CompiledPolicy(scenario, decide, settings=[True])
