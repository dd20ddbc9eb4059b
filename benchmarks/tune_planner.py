"""Tune the constants of baselines/planner/constants.py again: a search along one at a time, on validation seeds.

python benchmarks/tune_planner.py [--scenarios N] [--lots N] [--rounds N] [CONSTANT ...]
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import furnace_gym
from furnace_gym.agents.policies.random_scenarios import wide_scenario
from furnace_gym.baselines.planner.constants import TUNED, Tuning
from furnace_gym.baselines.planner.policy import planner
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.seeds import Purpose, seeds_for

STEP = 1.4  # the factor by which a constant is moved
SHARES = ("taper", "playout_taper", "furnace_power")  # these stay below 1
EFFORT = 2


def costs(tuning: Tuning, scenarios: list[furnace_gym.Scenario], lots: int) -> np.ndarray:
    """The logarithm of the planner's cost in each scenario, so that all count alike."""
    seeds = seeds_for(Purpose.VALIDATION, 3, 1)
    runs = (delayed(mean_cost)(each, planner(each, EFFORT, tuning), seeds, lots) for each in scenarios)
    floors = [0.01 * each.mean_process_time for each in scenarios]
    return np.log(np.add(Parallel(-1, prefer="threads")(runs), floors))


def tune(start: Tuning, names: list[str], scenarios: list[furnace_gym.Scenario], lots: int, rounds: int) -> Tuning:
    """Keep a move only if it gains more than one and a half standard errors, so as not to chase noise."""
    best, least = start, costs(start, scenarios, lots)
    for name in names * rounds:
        for factor in (STEP, 1 / STEP):
            value = float(f"{getattr(best, name) * factor:.2g}")
            trial = best._replace(**{name: min(value, 0.95) if name in SHARES else value})
            gains = least - (found := costs(trial, scenarios, lots))
            error = gains.std() / np.sqrt(len(gains))
            print(f"{name} = {getattr(trial, name):g}: {gains.mean():+.2%} ± {error:.2%}", flush=True)
            if gains.mean() > 1.5 * error:
                best, least = trial, found
                break
    return best


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", default=list(Tuning._fields))
    parser.add_argument("--scenarios", type=int, default=24, help="random ones, besides the built-in ones")
    parser.add_argument("--lots", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=1)
    given = parser.parse_args()
    cases = [furnace_gym.load_scenario(name) for name in furnace_gym.scenario_names()]
    cases += [wide_scenario(seed) for seed in seeds_for(Purpose.VALIDATION, 3, given.scenarios)]
    print(tune(TUNED, given.constants, cases, given.lots, given.rounds))
