"""The tables of docs/results.md, as Markdown. Runs are kept under runs/results, and never trained twice.

python benchmarks/results.py [scenarios traffic algorithms planner]
"""

import json
import subprocess
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

import furnace_gym
from furnace_gym.baselines.hindsight import obstacle
from furnace_gym.baselines.registry import published_rules
from furnace_gym.experiments.reporting.text import number

HEADLINE = "four-products"
SCENARIOS = [HEADLINE, "single-product", "mimac-b2", "smt2020-fe-120", "smt2020-fe-122", "batch-serial", "reentrant"]

Run = tuple[str, str, int, float | None]  # scenario, algorithm, seed, traffic


def train(run: Run) -> Path:
    """The folder of a finished run with default settings."""
    scenario, algo, seed, traffic = run
    folder = Path("runs/results", f"{scenario}-{algo}-{seed}" + (f"-{traffic}" if traffic else ""))
    if not (folder / "results.json").exists():
        flags = ["--scenario", scenario, "--algo", algo, "--seed", str(seed), "--out", str(folder), "--resume"]
        flags += ["--traffic", str(traffic)] if traffic else []
        subprocess.run([sys.executable, "-m", "furnace_gym.cli", "train", *flags], stdout=sys.stderr, check=True)
    return folder


def train_all(runs: Sequence[Run]) -> None:
    """Imitation uses both cores; the other algorithms use one, and go two at a time."""
    for imitates, jobs in ((True, 1), (False, 2)):
        Parallel(jobs, prefer="threads")(delayed(train)(run) for run in runs if ("imitation" in run[1]) == imitates)


def gain(summary: dict[str, Any] | None) -> str:
    """A gain in percent, with the half-width of its paired interval."""
    if summary is None:
        return "-"
    versus = summary["versus_best_rule"]
    if summary["runaway"] or summary["starved"]:
        return "collapses"
    return f"{100 * versus['gain']:.1f} ± {100 * (versus['gain_ci95'][1] - versus['gain']):.1f}"


def learned(run: Run) -> dict[str, Any]:
    """A run's own test results."""
    return json.loads((train(run) / "results.json").read_text())["policies"]["learned"]


def minutes(run: Run) -> str:
    """How long a run trained."""
    return f"{pd.read_csv(train(run) / 'curve.csv')['seconds'].iloc[-1] / 60:.1f}"


def show(*cells: object) -> None:
    """Print a table row."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    """Start a table."""
    print()
    show(*cells)
    show(*["---"] * len(cells))


def scenarios() -> None:
    """Every built-in scenario, and three training seeds of the headline one."""
    seeds = {name: range(3 if name == HEADLINE else 1) for name in SCENARIOS}
    train_all([(name, algo, seed, None) for name in SCENARIOS for algo in ("imitation", "ppo") for seed in seeds[name]])
    rules = ["mbs", "dbh", "nach", "mcr", "rhcr", "rhcr-downstream"]
    header("scenario", *rules, "PPO", "imitation", "pretrained", "planner", "hindsight")
    for name in SCENARIOS:
        scenario = furnace_gym.load_scenario(name)
        policies = [*published_rules(scenario), "pretrained", "planner", *["hindsight"] * (not obstacle(scenario))]
        result = furnace_gym.compare(scenario, policies, jobs=2)  # on the same lots as a run's own test
        waits = {rule: number(each["mean_wait"]) for rule, each in result.policies.items()}
        waits[result.best_rule] = f"**{waits[result.best_rule]}**"
        trained = [
            "<br>".join(gain(learned((name, algo, seed, None))) for seed in seeds[name])
            for algo in ("ppo", "imitation")
        ]
        others = [gain(result.policies.get(policy)) for policy in ("pretrained", "planner", "hindsight")]
        show(name, *(waits.get(rule, "-") for rule in rules), *trained, *others)
        Path("runs/results", f"{name}.json").write_text(result.to_json())


def traffic() -> None:
    """The headline scenario from light to heavy traffic."""
    levels, algos = (0.1, 0.8, 0.9), ("ppo", "imitation")
    train_all([(HEADLINE, algo, 0, level) for level in levels for algo in algos])
    header("traffic", "PPO", "imitation")
    for level in levels:
        show(level, *(gain(learned((HEADLINE, algo, 0, level))) for algo in algos))


def algorithms() -> None:
    """The algorithms that the first table leaves out."""
    runs: list[Run] = [(HEADLINE, algo, 0, None) for algo in ("imitation-ppo", "sb3-ppo", "a2c", "dqn")]
    train_all(runs)
    header("`--algo`", "gain", "minutes of training")
    for run in runs:
        show(run[1], gain(learned(run)), minutes(run))


def planner() -> None:
    """The planner across traffic and forecast error."""
    errors = (0, 0.3, 1, 2)
    header("traffic", *(f"error {error}" for error in errors))
    for level in (0.1, 0.3, 0.5, 0.8):
        cells = []
        for error in errors:
            lots = 10_000 if error < 1 else 2000  # large errors keep many futures in play, which is slow
            result = furnace_gym.compare(HEADLINE, ["planner"], traffic=level, error=error, lots=lots, jobs=2)
            cells.append(f"{gain(result.policies['planner'])} ({result.best_rule})")
        show(level, *cells)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the pretrained policy is outside its range")
    everything = {each.__name__: each for each in (scenarios, traffic, algorithms, planner)}
    for chosen in sys.argv[1:] or everything:
        everything[chosen]()
