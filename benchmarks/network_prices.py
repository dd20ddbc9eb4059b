"""Check the extra costs that `decide` shows for `pretrained` against the planner's, on validation seeds.

python benchmarks/network_prices.py
"""

import numpy as np

import furnace_gym
from furnace_gym.agents.policies.prices import REGRET_PER_SCORE, network_prices
from furnace_gym.baselines.planner.prices import planner_prices
from furnace_gym.envs.engine.observation import rows_of
from furnace_gym.envs.engine.policy import step_policy
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import Simulator

SCENARIOS = ("four-products", "mimac-b2", "smt2020-fe-122", "batch-serial", "reentrant", "fab-bursts")
WARM_UP = 100  # decisions
DECISIONS = 500


def extra_costs(scenario: furnace_gym.Scenario) -> np.ndarray:
    """For each action that the network passes over: its extra cost by the network, and by the planner."""
    network = furnace_gym.make_policy("pretrained", scenario)
    planner = furnace_gym.make_policy("planner", scenario)
    simulator = Simulator(scenario)
    simulator.reset(seeds_for(Purpose.VALIDATION, 3, 1))
    obs = rows_of(simulator.observations, 0)  # a view, which follows the run
    for _ in range(WARM_UP):
        step_policy(simulator, network)
    pairs = []
    for _ in range(DECISIONS):
        planner.act(obs._asdict())
        planned = planner_prices(planner, obs)
        estimated = network_prices(network, obs)
        chosen = step_policy(simulator, network)
        for action in np.flatnonzero(np.isfinite(planned + estimated + planned[chosen])):
            if action != chosen:
                pairs.append((estimated[action], planned[action] - planned[chosen]))
    return np.array(pairs)


def main() -> None:
    """Print how well the two agree, and the REGRET_PER_SCORE that would make their means equal."""
    for name in SCENARIOS:
        estimated, planned = extra_costs(furnace_gym.load_scenario(name)).T
        correlation = np.corrcoef(estimated, planned)[0, 1]
        fitted = REGRET_PER_SCORE * planned.sum() / estimated.sum()
        print(f"{name}: correlation {correlation:.2f}, regret per score {fitted:.2f}")


if __name__ == "__main__":
    main()
