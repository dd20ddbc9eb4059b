"""The main job: train a policy, test it against the rules, and report."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from furnace_gym.agents.course import split_log
from furnace_gym.agents.run_folder import CURVE_FILE, RESULTS_FILE, default_folder
from furnace_gym.agents.settings import Settings
from furnace_gym.agents.training import train_policy
from furnace_gym.baselines.registry import published_rules
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike, load_scenario
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.files import write_atomically
from furnace_gym.experiments.comparison import Comparison, compare
from furnace_gym.experiments.reporting.report import write_comparison_report

REPORT_FILE = "report.html"


def train(
    scenario: ScenarioLike = DEFAULT_SCENARIO,
    out: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Comparison:
    """Train into the run folder `out`, and return the test results with the policy under "learned".

    `settings` are the fields of `agents.settings.Settings`, such as `algo`, `steps` and `seed`. With a log, training
    sees its earlier part and the results cover the later part.
    """
    scenario, chosen = load_scenario(scenario), check(Settings, settings, "settings")
    folder = default_folder(scenario.name, chosen, resume) if out is None else Path(out)
    _, test = split_log(scenario)
    policies = {name: name for name in published_rules(test)} | {
        "learned": train_policy(scenario, chosen, folder, resume, progress)
    }
    comparison = compare(
        test,
        policies,
        lots=chosen.test_lots,
        replications=chosen.test_replications,
        jobs=chosen.threads,
        progress=progress,
    )
    write_atomically(folder / RESULTS_FILE, comparison.to_json())
    write_comparison_report(comparison, folder / REPORT_FILE, folder / "figures", pd.read_csv(folder / CURVE_FILE))
    return comparison
