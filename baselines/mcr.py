"""MCR, the minimum cost rate heuristic (Weng and Leachman 1993): the review's Figures 3 and 4."""

from furnace_gym.baselines.parts.common import COMMITMENT, UNDECIDED, commit, keep_commitment
from furnace_gym.baselines.parts.cost_rate import cheapest_option, decide_several
from furnace_gym.baselines.tuning.several_furnaces import for_several
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.engine.jit import kernel
from furnace_gym.envs.engine.observation import Observation
from furnace_gym.envs.engine.policy import CompiledPolicy, PolicyData
from furnace_gym.envs.engine.shop import Shop


@kernel
def decide(shop: Shop, obs: Observation, data: PolicyData) -> int:
    """Commit to the option with the least cost rate (eq. 8) until that many lots have really come."""
    action = keep_commitment(data, obs)
    if action != UNDECIDED:
        return action
    j, further_lots = cheapest_option(shop.products, obs, downstream=False)
    return commit(data, obs, j, further_lots)


def mcr(scenario: Scenario) -> CompiledPolicy:
    """The minimum cost rate heuristic."""
    if scenario.furnaces > 1:
        return for_several("mcr", scenario, decide_several, commits=True)
    return CompiledPolicy(scenario, decide, memory=COMMITMENT)
