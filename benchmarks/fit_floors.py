"""Does `fit` find a floor again from its history, and is the gain that `compare` then promises really there?

Each random floor is run by a minimum batch size rule, and its history is fitted. The change that saves most in the
report is then made on the true floor. The same is done on floors with a trouble that the model lacks.

python benchmarks/fit_floors.py [--floors N] [--seed N]
"""

import argparse
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from furnace_gym import CompiledPolicy, Scenario, compare, load_scenario, make_policy
from furnace_gym.agents.policies.random_floors import random_floor
from furnace_gym.agents.policies.saved_policy import OutsideRangeWarning
from furnace_gym.baselines.mbs import LONGEST, OLDEST, mbs
from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.engine.loading import WAIT
from furnace_gym.envs.engine.measure import arrivals_of, replicate
from furnace_gym.envs.engine.policy import play
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.engine.simulator import Simulator
from furnace_gym.envs.history.steps import read_history
from furnace_gym.experiments.floor.changes import without_minimums
from furnace_gym.experiments.floor.from_history import write_fitted

FLOORS = 50
SEED = 6  # of the floors; `fit` was developed on those of seed 5
HISTORY_LOTS = 6000
TRUE_LOTS = 24_000  # on which the real gain is measured; half as many where a trouble needs Python
NEAR = 0.05  # the difference between the real gain and the reported one that keeps the promise
TROUBLES = ("no loading at night", "no loading on Sundays", "lots on hold", "a tube retired")
NIGHTS, SUNDAYS, HOLDS, RETIRED = TROUBLES

_DAY = 1440
_NIGHT = 360
_HELD_SHARE = 0.1
_MEAN_HOLD = 480
_CLOSE = 0.1  # a fitted time within this share of the true one is right
_MOSTLY = 0.95  # of the batches


@dataclass(frozen=True)
class Case:
    """One floor's row."""

    trouble: str | None
    right: dict[str, bool]  # which of the floor's facts were found
    reproduced: bool
    names_trouble: bool
    reported_gain: float
    real_gain: float


def true_floor(seed: int) -> tuple[Scenario, int, int]:
    """A random floor without prices, which no history shows; and its rule's threshold and order."""
    floor = random_floor(seed)
    no_prices = {"holding_cost": 1, "batch_cost": 0, "violation_cost": 0, "tardiness_cost": 0, "max_wait": None}
    products = [product.replace(**no_prices, due_after=None) for product in floor.products]
    generator = np.random.default_rng([seed, 1])
    return floor.replace(products=products), int(generator.integers(2, 5)), int(generator.choice([OLDEST, LONGEST]))


class Troubled:
    """A policy on a floor that does not always let it load."""

    def __init__(self, policy: CompiledPolicy, simulator: Simulator, trouble: str) -> None:
        self._policy = policy
        self._simulator = simulator
        self._trouble = trouble
        self._spare_tube = spare_tube(policy.scenario)

    def act(self, observation: dict[str, np.ndarray]) -> int:
        """What the policy does, if it may."""
        clock = self._simulator.states.clock[0]
        now = clock["now"]
        is_closed = now % _DAY < _NIGHT if self._trouble == NIGHTS else now // _DAY % 7 == 6
        if self._trouble == RETIRED:
            is_retired = clock["entered"] > len(self._policy.scenario.log.lots) / 2
            is_closed = is_retired and observation["offered"][0] == self._spare_tube
            if is_retired and observation["offered"][0] != self._spare_tube:
                observation["tube_free"][self._spare_tube] = 100 * _DAY
        return WAIT if is_closed else self._policy.act(observation)


def spare_tube(floor: Scenario) -> int | None:
    """The last of several tubes that are alike, if there are any."""
    counts = np.array([each.count for each in floor.tube_types])
    return next((int(stop) - 1 for stop, count in zip(np.cumsum(counts), counts, strict=True) if count > 1), None)


def run(floor: Scenario, policy: CompiledPolicy, trouble: str | None, seed: int, lots: int) -> pd.DataFrame:
    """The history of a policy's run on the floor."""
    drawn = arrivals_of(floor, seed, range(lots)).lots
    holds = np.zeros(lots)
    if trouble == HOLDS:
        generator = np.random.default_rng(seed)
        holds = (generator.random(lots) < _HELD_SHARE) * generator.exponential(_MEAN_HOLD, lots)
    log = ArrivalLog.of(drawn["time"] + holds, drawn["product"], len(floor.products), lot_cells=np.arange(lots))
    replayed = floor.with_log(replace(log, rates=tuple(floor.rates.tolist()), gap_deviation=1 / floor.rates.sum()))

    if trouble in (None, HOLDS):
        visits = replicate(replayed, policy, seed, 0, record_visits=True).tally.visits
    else:
        simulator = Simulator(replayed, measured=range(lots), patience=lots, record_visits=True)
        policy = CompiledPolicy(replayed, policy.decide, policy.data.settings, 0, policy.data.weights)
        play(simulator, Troubled(policy, simulator, trouble), seed)
        visits = simulator.tally.visits
    history = pd.DataFrame(visits[:lots])[["lot", "product", "furnace", "time", "loaded", "start", "end", "weight"]]
    history["time"] -= holds[log.lot_cells[history["lot"]]]
    history["tool"] = np.array(floor.tube_names)[history["furnace"]]
    history["product"] = np.array(floor.names)[history["product"]]
    return history


def fitted_to(history: pd.DataFrame, error: float) -> Scenario:
    """What `furnace-gym fit --error ERROR` makes of a history."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "history.csv")
        history.drop(columns=["loaded", "furnace"]).to_csv(path, index=False)
        write_fitted(read_history(path, ["*"], Arrivals(log_unit="min")), path.name, path.with_suffix(".toml"), error)
        return load_scenario(path.with_suffix(".toml"))


def facts_found(floor: Scenario, order: int, fitted: Scenario, history: pd.DataFrame) -> dict[str, bool]:
    """Whether each kind of fact is right. `floor` has its products in the order of `fitted`."""
    batches = history.drop_duplicates(["tool", "start"]).sort_values(["tool", "start"])
    recipes = batches["product"].map(floor.names.index).to_numpy()
    follows = (batches["tool"] == batches["tool"].shift()).to_numpy()[1:]
    changes = (recipes[:-1][follows], recipes[1:][follows])

    def setups(scenario: Scenario) -> np.ndarray:
        return scenario.setup_times()[scenario.family_of][changes]

    def tubes(scenario: Scenario) -> np.ndarray:
        return np.repeat(scenario.capacities(), [each.count for each in scenario.tube_types], axis=0)

    def times_agree(key: str) -> bool:
        return bool(np.allclose(fitted.column(key), floor.column(key), rtol=_CLOSE))

    rooms = tubes(floor)[history["furnace"], history["product"].map(floor.names.index)]
    sizes = history.groupby(["tool", "start"])["lot"].transform("size").to_numpy()
    fitted_rooms = fitted.log.actual["room"][np.argsort(fitted.log.lot_cells.astype(int))][history["lot"]]
    is_right = (fitted_rooms == rooms)[sizes == rooms]
    true_order = {OLDEST: "longest wait", LONGEST: "longest queue"}[order]
    return {
        "process times": times_agree("process_time"),
        "tubes and their qualifications": sorted((tubes(fitted) > 0).tolist()) == sorted((tubes(floor) > 0).tolist()),
        "the capacity of the batches that were full": bool(is_right.sum() >= _MOSTLY * len(is_right)),
        "every capacity, reached or not": sorted(tubes(fitted).tolist()) == sorted(tubes(floor).tolist()),
        "setups": bool(np.isclose(setups(fitted), setups(floor), rtol=_CLOSE).mean() >= _MOSTLY),
        "timeouts": times_agree("timeout"),
        "whether tubes go down": (fitted.availability < 1) == (floor.availability < 1),
        "order of service, unless it had too few choices to tell": fitted.floor_rule.order in (true_order, None),
    }


def case(seed: int, trouble: str | None = None) -> Case:
    """Fit one floor, and test the promise. A floor that has no tube to spare has lots on hold instead."""
    floor, threshold, order = true_floor(seed)
    if trouble == RETIRED and spare_tube(floor) is None:
        trouble = HOLDS
    history_seed, true_seed = seeds_for(Purpose.TEST, seed % 2**20, 2)
    history = run(floor, mbs(floor, threshold, order), trouble, history_seed, HISTORY_LOTS)
    fitted = fitted_to(history, floor.forecast.error)
    floor = floor.replace(products=[floor.products[floor.names.index(name)] for name in fitted.names])
    facts = compare(fitted, ["actual", "mbs:1"], replications=3).record.floor
    best = min(facts.changes[1:], key=lambda change: change.mean_cost)

    def true_cost(scenario: Scenario, policy: CompiledPolicy) -> float:
        lots = TRUE_LOTS if trouble in (None, HOLDS) else TRUE_LOTS // 2
        visits = run(scenario, policy, trouble, true_seed, lots)
        return float((visits["weight"] * (visits["start"] - visits["time"])).mean())

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideRangeWarning)
        tuned = make_policy(best.policy, without_minimums(fitted))
    lifted = without_minimums(floor)
    recommended = CompiledPolicy(lifted, tuned.decide, tuned.data.settings, len(tuned.data.memory), tuned.data.weights)
    words = {NIGHTS: "Nothing starts from 0", SUNDAYS: "Sunday", HOLDS: "on hold", RETIRED: "was retired"}
    return Case(
        trouble=trouble,
        right=facts_found(floor, order, fitted, history),
        reproduced=facts.reproduced,
        names_trouble=trouble is not None and any(words[trouble] in each for each in facts.not_modelled),
        reported_gain=best.gain,
        real_gain=1 - true_cost(lifted, recommended) / true_cost(floor, mbs(floor, threshold, order)),
    )


def floors_and_troubles(count: int = FLOORS, seed: int = SEED) -> list[tuple[int, str | None]]:
    """The arguments of `case`: each floor as it is, and then with one of the troubles."""
    seeds = seeds_for(Purpose.TEST, seed, count)
    troubled = [(each, TROUBLES[number % len(TROUBLES)]) for number, each in enumerate(seeds)]
    return [*((each, None) for each in seeds), *troubled]


def facts_table(cases: list[Case]) -> list[list[object]]:
    """On how many of the floors without troubles each kind of fact was found."""
    right = pd.DataFrame([each.right for each in cases if each.trouble is None])
    return [[fact, f"{count} of {len(right)}"] for fact, count in right.sum().items()]


PROMISE_HEADER = (
    "trouble",
    "floors",
    "trouble named",
    "flagged",
    "gain within 5 points",
    "further off, and not flagged",
)


def promise_table(cases: list[Case]) -> list[list[object]]:
    """A row for the floors without troubles, and one for each trouble."""
    table = pd.DataFrame(cases).fillna({"trouble": "none"})
    table["is_near"] = (table["real_gain"] - table["reported_gain"]).abs() <= NEAR
    rows = []
    for trouble, own in table.groupby("trouble", sort=False):
        named = "-" if trouble == "none" else own["names_trouble"].sum()
        misleads = own["reproduced"] & ~own["is_near"]
        rows.append([trouble, len(own), named, (~own["reproduced"]).sum(), own["is_near"].sum(), misleads.sum()])
    return rows


def main() -> None:
    """Print the two tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--floors", type=int, default=FLOORS, help="how many random floors")
    parser.add_argument("--seed", type=int, default=SEED, help="which random floors")
    arguments = parser.parse_args()
    cases = [case(seed, trouble) for seed, trouble in floors_and_troubles(arguments.floors, arguments.seed)]
    for row in [*facts_table(cases), PROMISE_HEADER, *promise_table(cases)]:
        print(*row, sep=" | ")


if __name__ == "__main__":
    main()
