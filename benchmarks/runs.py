"""The measurements behind the manual's tables. Each is kept under runs/results, and never made twice.

Delete that folder after a change that could alter them.
"""

import json
import runpy
import sys
import time
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypedDict, TypeVar
from unittest.mock import patch

import attack_floors
import attack_rules
import autosched_reports
import fit_floors
import pandas as pd
from filelock import FileLock
from pydantic import TypeAdapter

import furnace_gym
from furnace_gym import Fab, Scenario
from furnace_gym.agents.policies.making import resolve
from furnace_gym.agents.policies.random_floors import random_floor
from furnace_gym.agents.policies.saved_policy import OutsideRangeWarning
from furnace_gym.agents.run.settings import ALGORITHMS
from furnace_gym.baselines.hindsight.schedules import obstacle
from furnace_gym.baselines.registry import rules_for
from furnace_gym.envs.fab.survey import recorded_areas, survey
from furnace_gym.experiments.compare.comparison import system_for
from furnace_gym.experiments.reproduce import pretrained_study
from furnace_gym.experiments.reproduce.studies import run_study
from furnace_gym.experiments.results.records import AreaResults, FabResults
from furnace_gym.experiments.results.suite import SuiteScores
from furnace_gym.experiments.suite.running import task_costs
from furnace_gym.experiments.suite.scoring import Reference
from furnace_gym.experiments.suite.tasks import DAYS, LOTS, REPLICATIONS, SUITES, TEST_SEED

ROOT = Path(__file__).resolve().parents[1]
FOLDER = Path("runs/results")
SPEED_FILE = FOLDER / "speed.json"
MINUTES_A_DAY = 1440
JOBS = 2
TRAINING_TEST_LOTS = 20_000  # of each replication, in the test that ends a training run
STUDY_LOTS = 3000  # of each replication, in `reproduce pretrained`
_SHORT_TEST = {"test_lots": 1000, "test_days": 10}  # for runs with further seeds, which only the suite scores

Kept = TypeVar("Kept")
Row = dict[str, object]


@dataclass(frozen=True)
class TrainingRun:
    """A finished training run, and its test."""

    folder: str
    steps: int
    seconds: float  # of one core
    results: AreaResults | FabResults


class Effort(NamedTuple):
    """What one training run took."""

    steps: int
    seconds: float


@dataclass(frozen=True)
class SuiteCosts:
    """An entry's cost in each replication of one task, and the training runs behind it."""

    costs: list[float]
    runs: list[Effort]


class BesideReference(NamedTuple):
    """One figure of a fab, from our simulator and from its authors' reports."""

    ours: float
    reference: float


class SpeedRow(TypedDict):
    """One measurement of `speed.py`, in words."""

    what: str
    beside: str
    result: str


def kept(name: str, kind: type[Kept], measure: Callable[[], object]) -> Kept:
    """Store what `measure` returns as JSON, and read it as a `kind`. Several processes may ask for it at once."""
    path = FOLDER / f"{name}.json"
    FOLDER.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")), warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideRangeWarning)
        if not path.exists():
            path.write_text(json.dumps(measure(), default=vars))
    return TypeAdapter(kind).validate_python(json.loads(path.read_text()))


def model_named(name: str) -> Scenario | Fab:
    """A suite task or a built-in scenario; SCENARIO@TRAFFIC or SCENARIO@TRAFFIC@ERROR; or a recorded FAB+GROUP.

    An empty TRAFFIC is the scenario's own.
    """
    tasks = {task: model for suite in SUITES for task, model in furnace_gym.suite_tasks(suite).items()}
    if name in tasks:
        return tasks[name]
    if "+" in name:
        fab, group = name.split("+")
        return recorded_areas(tasks[fab], 0)[group]
    scenario, *levels = name.split("@")
    return furnace_gym.load_scenario(scenario, *(float(level) if level else None for level in levels))


def trained(name: str, algo: str, seed: int = 0, after: str | None = None) -> TrainingRun:
    """A run with default settings. `after` names the algorithm whose run it starts from."""
    label = f"{name}-{algo}-{seed}"
    if after:
        label += f"-after-{after}"

    def train() -> object:
        folder = FOLDER / label
        start_from = trained(name, after, seed).folder if after else None
        began = time.process_time()
        comparison = furnace_gym.train(
            model_named(name),
            folder,
            resume=True,
            progress=False,
            threads=1,
            algo=algo,
            seed=seed,
            start_from=start_from,
            **({} if seed == 0 else _SHORT_TEST),
        )
        curve = pd.read_csv(folder / "curve.csv")
        return {
            "folder": str(folder),
            "steps": int(curve["step"].iloc[-1]),
            "seconds": time.process_time() - began,
            "results": comparison.results,
        }

    return kept(label, TrainingRun, train)


def untrained(name: str, policy: str, lots: int = TRAINING_TEST_LOTS) -> AreaResults:
    """A policy beside the rules. By default, on the lots of a training run's own test."""

    def measure() -> object:
        scenario = model_named(name)
        return furnace_gym.compare(scenario, [*rules_for(scenario), policy], lots=lots).results

    return kept(f"{name}-{policy}-{lots}", AreaResults, measure)


def rules_alone(name: str) -> AreaResults:
    """The default comparison of a scenario."""
    return kept(f"{name}-rules", AreaResults, lambda: furnace_gym.compare(model_named(name)).results)


def planner_beside_hindsight() -> AreaResults:
    """The two with exact forecasts, in the default scenario."""

    def measure() -> object:
        return furnace_gym.compare(policies=["planner", "hindsight"], error=0, lots=5000).results

    return kept("planner-hindsight", AreaResults, measure)


def _run_example(script: str) -> dict[str, Any]:
    """The variables of a script in examples/, once it has run without arguments."""
    with patch.object(sys, "argv", [script]):
        return runpy.run_path(str(ROOT / "examples" / script))


def stock_ppo_example() -> AreaResults:
    """The comparison that it ends with."""
    return kept("example-stock-ppo", AreaResults, lambda: _run_example("stock_ppo.py")["comparison"].results)


def plain_torch_example() -> SuiteScores:
    """Its scores in the suite."""
    return kept("example-plain-torch", SuiteScores, lambda: _run_example("plain_torch.py")["result"].results)


def search_example() -> float:
    """The mean queue under its search, over that under RHCR."""

    def measure() -> object:
        found = _run_example("search.py")
        return found["search_queue"] / found["rule_queue"]

    return kept("example-search", float, measure)


def study(name: str, **options: object) -> pd.DataFrame:
    """The rows of `furnace-gym reproduce NAME`."""

    def measure() -> object:
        return run_study(name, FOLDER / name, **options).rows.to_dict("records")

    return pd.DataFrame(kept(f"reproduce-{name}", list[Row], measure))


def pretrained_cases() -> pd.DataFrame:
    """The rows of `reproduce pretrained`. Each is kept by itself, so that a stopped run loses little."""

    def row(number: int, seed: int) -> Row:
        return kept(f"study-{number}", Row, lambda: pretrained_study.case(seed, STUDY_LOTS))

    return pd.DataFrame(row(number, seed) for number, seed in enumerate(pretrained_study.scenario_seeds()))


def floor_cases() -> pd.DataFrame:
    """The rows of `reproduce floors`, likewise."""

    def row(number: int, seed: int) -> Row:
        return kept(f"floor-study-{number}", Row, lambda: pretrained_study.case(seed, STUDY_LOTS, random_floor))

    return pd.DataFrame(row(number, seed) for number, seed in enumerate(pretrained_study.floor_seeds()))


def attacks() -> dict[str, list[float]]:
    """The gain of each rule of `attack_rules`, in each of its scenarios."""

    def measure() -> object:
        return {name: gains.tolist() for name, gains in attack_rules.attack_all().items()}

    return kept("attacks", dict[str, list[float]], measure)


def floor_attacks() -> dict[str, list[float]]:
    """The gain of each attack of `attack_floors`, on each of its floors. Each floor is kept by itself."""
    return _attacks_on(attack_floors.floors_to_attack())


def suite_attacks() -> dict[str, list[float]]:
    """Likewise on the areas of suite 2. The attacks read a floor's keys, so a plain area gets a trifling batch cost."""
    areas = [model for model in furnace_gym.suite_tasks(2).values() if isinstance(model, Scenario)]
    return _attacks_on([area if area.is_floor else area.with_batching(batch_cost=1e-9) for area in areas])


def _attacks_on(floors: list[Scenario]) -> dict[str, list[float]]:
    rows = [kept(f"attack-{floor.name}", dict[str, float], partial(attack_floors.gains, floor)) for floor in floors]
    return {name: [row[name] for row in rows] for name in rows[0]}


def fitted_floors() -> list[fit_floors.Case]:
    """The cases of `fit_floors`. Each is kept by itself."""
    return [
        kept(f"fit-{seed}-{trouble}", fit_floors.Case, partial(fit_floors.case, seed, trouble))
        for seed, trouble in fit_floors.floors_and_troubles()
    ]


def speeds() -> list[SpeedRow]:
    """What `speed.py` has written. It is never run from here, since it needs an idle machine."""
    by_part = json.loads(SPEED_FILE.read_text())
    return [row for rows in by_part.values() for row in rows]


def fab_reference(folder: str) -> dict[str, dict[str, BesideReference]]:
    """An official set under `testbed`, over the years that its authors report on.

    That is `days` of cycle time by order, `utilisation` in percent by group, and minutes of `wait` by furnace group.
    """
    fab = furnace_gym.load_fab(folder)

    def measure() -> object:
        theirs = autosched_reports.read(Path(folder))
        length = {"days": autosched_reports.DAYS, "warm_up_days": autosched_reports.WARM_UP_DAYS}
        ours = furnace_gym.compare(fab, ["testbed"], jobs=JOBS, **length).policies["testbed"]
        return {
            "days": _side_by_side(ours["flow_time_by_order"], theirs.cycle_times, 1 / MINUTES_A_DAY),
            "utilisation": _side_by_side(ours["utilisation_by_group"], theirs.utilisation, 100),
            "wait": _side_by_side(ours["wait_by_group"], theirs.waits, 1),
        }

    return kept(f"fab-reference-{fab.name}", dict[str, dict[str, BesideReference]], measure)


def _side_by_side(ours: dict[str, float], theirs: dict[str, float], scale: float) -> dict[str, BesideReference]:
    return {name: BesideReference(scale * ours[name], scale * theirs[name]) for name in ours}


def fab_study(folder: str) -> pd.DataFrame:
    """The rows of `reproduce fab`, for a network trained in that fab. Its curve is called `trained`."""

    def train() -> str:
        run = FOLDER / "smt-trade-off"
        settings = tomllib.loads((ROOT / "examples/fab-trade-off.toml").read_text())
        furnace_gym.train(furnace_gym.load_fab(folder, min_batch=1), run, resume=True, progress=False, **settings)
        return str(run)

    run = kept("smt-trade-off", str, train)
    return study("fab", fab=folder, policy=[run]).replace(run, "trained")


def suite_costs(task: str, entry: str, seed: int = 0) -> SuiteCosts:
    """How an entry does in one task. The entry A+B trains by algorithm B, starting from a run of A."""

    def measure() -> SuiteCosts:
        model = model_named(task)
        policy, runs = _policy_and_runs(task, model, entry, seed)
        system = system_for(model, LOTS, DAYS)
        source = resolve(policy)
        costs, _ = task_costs(system, source, system.make(source), jobs=1)
        return SuiteCosts(costs, [Effort(run.steps, run.seconds) for run in runs])

    return kept(f"suite-{task}-{entry}-{seed}", SuiteCosts, measure)


def _policy_and_runs(
    task: str, model: Scenario | Fab, entry: str, seed: int
) -> tuple[str | Callable[[Scenario], str], list[TrainingRun]]:
    """The policy that stands for an entry in a task, and the runs that trained it."""
    if entry == "ppo" and isinstance(model, Fab):  # PPO learns one area at a time
        runs = {area.name: trained(f"{task}+{group}", entry, seed) for group, area in survey(model).areas.items()}
        return lambda area: runs[area.name].folder, list(runs.values())
    after, _, algo = entry.rpartition("+")
    if algo in ALGORITHMS:
        run = trained(task, algo, seed, after=after or None)
        return run.folder, [run]
    return entry, []


def suite_reference(task: str, rules: list[str]) -> Reference:
    """What every entry is measured against in one task: the best of these rules, its costs, and any proven bound."""

    def measure() -> object:
        model = model_named(task)
        has_serial = isinstance(model, Scenario) and model.has_serial
        names = [*rules, "rhcr-downstream"] if has_serial else rules
        rule = system_for(model, LOTS, DAYS).best_rule(names, jobs=1)
        costs = suite_costs(task, rule).costs
        return Reference(best_rule=rule, costs=costs, lower_bound=_lower_bound(model, rule)).to_json()

    return kept(f"suite-{task}", Reference, measure)


def _lower_bound(model: Scenario | Fab, rule: str) -> float | None:
    """Hindsight's bound on the suite's lots, where hindsight applies."""
    if isinstance(model, Fab) or obstacle(model):
        return None
    comparison = furnace_gym.compare(model, [rule, "hindsight"], lots=LOTS, replications=REPLICATIONS, seed=TEST_SEED)
    return comparison.policies["hindsight"]["lower_bound"]
