"""Tune the constants of baselines/planner/constants.py again: a search along one at a time, on validation seeds.

python benchmarks/tune_planner.py [--floors] [--scenarios N] [--lots N] [--rounds N] [CONSTANT ...]
"""

import argparse

import numpy as np
from joblib import Parallel, delayed

import furnace_gym
from furnace_gym.agents.policies.random_floors import random_floor
from furnace_gym.agents.policies.random_scenarios import wide_scenario
from furnace_gym.baselines.planner.constants import FLOOR_TUNED, TUNED, FloorTuning, Tuning
from furnace_gym.baselines.planner.floor.playouts import floor_planner
from furnace_gym.baselines.planner.policy import planner
from furnace_gym.envs.engine.measure import mean_cost
from furnace_gym.envs.engine.seeds import Purpose, seeds_for

STEP = 1.4  # the factor by which a constant is moved
SHARES = ("taper", "playout_taper", "furnace_power")  # these stay below 1
LARGEST_SHARE = 0.95
STANDARD_ERRORS = 1.5  # by which a move must gain, so as not to chase noise
EFFORT = 2

Constants = Tuning | FloorTuning


def costs(tuning: Constants, scenarios: list[furnace_gym.Scenario], lots: int) -> np.ndarray:
    """The logarithm of the planner's cost in each scenario, so that all count alike."""
    seeds = seeds_for(Purpose.VALIDATION, 3, 1)
    make = floor_planner if isinstance(tuning, FloorTuning) else planner
    runs = (delayed(mean_cost)(each, make(each, EFFORT, tuning), seeds, lots) for each in scenarios)
    floors = [0.01 * each.mean_process_time for each in scenarios]  # so that a cost near 0 does not outweigh all
    return np.log(np.add(Parallel(-1, prefer="threads")(runs), floors))


def moved(tuning: Constants, name: str, factor: float) -> Constants:
    """The tuning with one constant multiplied, and rounded to two digits."""
    value = float(f"{getattr(tuning, name) * factor:.2g}")
    if name in SHARES:
        value = min(value, LARGEST_SHARE)
    return tuning._replace(**{name: value})


def tune(
    start: Constants, names: list[str], scenarios: list[furnace_gym.Scenario], lots: int, rounds: int
) -> Constants:
    """Move each constant up, or else down, and keep the move if it clearly gains."""
    best = start
    best_costs = costs(start, scenarios, lots)
    for name in names * rounds:
        for factor in (STEP, 1 / STEP):
            trial = moved(best, name, factor)
            trial_costs = costs(trial, scenarios, lots)
            gains = best_costs - trial_costs
            error = gains.std() / np.sqrt(len(gains))
            print(f"{name} = {getattr(trial, name):g}: {gains.mean():+.2%} ± {error:.2%}", flush=True)
            if gains.mean() > STANDARD_ERRORS * error:
                best = trial
                best_costs = trial_costs
                break
    return best


def main() -> None:
    """Tune on the built-in scenarios and on random ones, and print the result."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", help="all, by default")
    parser.add_argument("--floors", action="store_true", help="tune the constants for real floors")
    parser.add_argument("--scenarios", type=int, default=24, help="random ones, besides the built-in ones")
    parser.add_argument("--lots", type=int, default=2000)
    parser.add_argument("--rounds", type=int, default=1)
    arguments = parser.parse_args()
    start = FLOOR_TUNED if arguments.floors else TUNED
    draw = random_floor if arguments.floors else wide_scenario
    built_in = [furnace_gym.load_scenario(name) for name in furnace_gym.scenario_names()]
    scenarios = [each for each in built_in if each.is_floor == arguments.floors]
    scenarios += [draw(seed) for seed in seeds_for(Purpose.VALIDATION, 3, arguments.scenarios)]
    print(tune(start, arguments.constants or list(start._fields), scenarios, arguments.lots, arguments.rounds))


if __name__ == "__main__":
    main()
