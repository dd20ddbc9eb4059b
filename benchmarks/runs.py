"""The measurements behind the manual's tables. Each is kept under runs/results, and never made twice.

Delete that folder after a change that could alter them.
"""

import json
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from attack_rules import attack_all
from filelock import FileLock

import furnace_gym
from furnace_gym.agents.policies.saved_policy import OutsideRangeWarning
from furnace_gym.agents.runs.settings import ALGORITHMS, Settings
from furnace_gym.agents.training.loop import train_policy
from furnace_gym.baselines.hindsight.schedules import obstacle
from furnace_gym.baselines.registry import FAB_RULES, published_rules
from furnace_gym.baselines.tuning.selection import best_rule, best_rule_for_fab
from furnace_gym.envs.fab.survey import recorded_areas, survey
from furnace_gym.experiments.reproduce import pretrained_study
from furnace_gym.experiments.reproduce.studies import run_study
from furnace_gym.experiments.suite import running as suite

FOLDER = Path("runs/results")


def kept(name: str, measure: Callable[[], Any]) -> Any:
    """A measurement that JSON can hold. Several processes may ask for it at once."""
    path = FOLDER / f"{name}.json"
    FOLDER.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")), warnings.catch_warnings():
        warnings.simplefilter("ignore", OutsideRangeWarning)
        if not path.exists():
            path.write_text(json.dumps(measure()))
    return json.loads(path.read_text())


def subject(name: str) -> Any:
    """A suite task or a built-in scenario; SCENARIO@TRAFFIC or SCENARIO@TRAFFIC@ERROR; or a recorded FAB+GROUP."""
    if "+" in name:
        fab, group = name.split("+")
        return recorded_areas(subject(fab), 0)[group]
    base, *levels = name.split("@")
    return furnace_gym.suite_tasks().get(name) or furnace_gym.load_scenario(base, *map(float, levels))


def trained(name: str, algo: str, seed: int = 0, after: str | None = None) -> dict[str, Any]:
    """A run with default settings: its `folder`, `steps`, `seconds` of one core, and test `results`.

    `after` names the algorithm whose run it starts from.
    """
    label = f"{name}-{algo}-{seed}" + (f"-after-{after}" if after else "")

    def train() -> dict[str, Any]:
        settings = {"algo": algo, "seed": seed, "start_from": after and trained(name, after, seed)["folder"]}
        folder, began = FOLDER / label, time.process_time()
        result = furnace_gym.train(subject(name), folder, resume=True, threads=1, progress=False, **settings)
        steps = int(pd.read_csv(folder / "curve.csv")["step"].iloc[-1])
        return {
            "folder": str(folder),
            "steps": steps,
            "seconds": time.process_time() - began,
            "results": result.results,
        }

    return kept(label, train)


def untrained(name: str, policy: str, lots: int = 20_000) -> dict[str, Any]:
    """A policy beside the rules. By default, on the lots of a run's own test."""
    scenario = subject(name)
    return kept(
        f"{name}-{policy}-{lots}",
        lambda: furnace_gym.compare(scenario, [*published_rules(scenario), policy], lots=lots).results,
    )


def study_case(k: int) -> dict[str, Any]:
    """One row of `reproduce pretrained`."""
    return kept(f"study-{k}", lambda: pretrained_study.case(pretrained_study.scenario_seeds()[k], 3000))


def attacks() -> dict[str, list[float]]:
    """The gains of `attack_rules`."""
    return kept("attacks", lambda: {name: gains.tolist() for name, gains in attack_all().items()})


def fab_reference(folder: str) -> dict[str, Any]:
    """Our figures under `testbed`, each beside the reference's, from the folder with -reference after its name."""

    def measure() -> dict[str, Any]:
        lots, groups = (
            pd.read_csv(f"{folder}-reference/{name}.txt", sep=" ", index_col=0) for name in ("lots", "machines")
        )
        fab = furnace_gym.load_fab(folder)
        ours = furnace_gym.compare(fab, ["testbed"], days=730, replications=8).policies["testbed"]
        busy = groups["util"] * groups["avail"] / 100  # theirs is a share of the available time
        return {
            "days": {name: (ours["flow_time_by_lot"][name] / 1440, days) for name, days in lots["act"].items()},
            "utilisation": {
                name: (100 * ours["utilisation_by_group"][name], busy[name]) for name in fab.furnace_groups
            },
            "availability": {
                name: (100 * ours["availability_by_group"][name], x) for name, x in groups["avail"].items()
            },
        }

    return kept("fab-reference", measure)


def fab_study(folder: str) -> list[dict[str, Any]]:
    """The rows of `reproduce fab`, for a network trained in that fab."""

    def measure() -> list[dict[str, Any]]:
        run = FOLDER / "smt-rollout-0"
        train_policy(
            furnace_gym.load_fab(folder), Settings(algo="rollout", threads=1), run, resume=True, progress=False
        )
        study = run_study("fab", FOLDER / "fab", fab=folder, policy=[str(run)])
        return json.loads(study.rows.to_json(orient="records"))

    return kept("reproduce-fab", measure)


def pretrained_in_fab(folder: str) -> dict[str, Any]:
    """`pretrained` beside the best rule."""
    return kept("fab-pretrained", lambda: furnace_gym.compare(furnace_gym.load_fab(folder), ["pretrained"]).results)


def suite_costs(task: str, entry: str) -> dict[str, Any]:
    """An entry's `costs` in one task, and the `runs` that it was trained in. A+B trains by B, starting from A."""
    after, _, algo = entry.rpartition("+")

    def measure() -> dict[str, Any]:
        where, policy, runs = subject(task), entry, []
        if entry == "ppo" and isinstance(where, furnace_gym.Fab):  # it learns one area at a time
            by_area = {area.name: trained(f"{task}+{group}", entry) for group, area in survey(where).areas.items()}
            policy, runs = lambda area: by_area[area.name]["folder"], list(by_area.values())
        elif algo in ALGORITHMS:
            runs = [trained(task, algo, after=after or None)]
            policy = runs[0]["folder"]
        player = suite.player_for(where, policy)
        return {"costs": suite.measure(where, player, 1)[0], "runs": [(run["steps"], run["seconds"]) for run in runs]}

    return kept(f"suite-{task}-{entry}", measure)


def suite_reference(task: str) -> dict[str, Any]:
    """A task's best rule, that rule's costs, and any proven bound."""

    def measure() -> dict[str, Any]:
        where, bound = subject(task), None
        in_fab = isinstance(where, furnace_gym.Fab)
        best = best_rule_for_fab(where, FAB_RULES, 1) if in_fab else best_rule(where)
        if not in_fab and not obstacle(where):
            sizes = {"lots": suite.LOTS, "replications": suite.REPLICATIONS, "seed": suite.TEST_SEED}
            bound = furnace_gym.compare(where, [best, "hindsight"], **sizes).policies["hindsight"]["lower_bound"]
        return {"best_rule": best, "costs": suite_costs(task, best)["costs"], "lower_bound": bound}

    return kept(f"suite-{task}", measure)
