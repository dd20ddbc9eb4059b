"""The main job: train a policy, test it against the rules, and report."""

import os
from pathlib import Path
from typing import Any

from furnace_gym.agents.policies.making import ACTUAL
from furnace_gym.agents.runs.run_folder import CURVE_FILE, RESULTS_FILE, claimed, default_folder, require_run
from furnace_gym.agents.runs.settings import Settings
from furnace_gym.agents.training.curriculum import split_log
from furnace_gym.baselines.registry import published_rules
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike
from furnace_gym.envs.fab.fab import TESTBED, Fab
from furnace_gym.envs.fab.fab_files import load_subject
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.files import write_atomically
from furnace_gym.envs.reading.progress import showing
from furnace_gym.experiments.compare.comparison import Comparison, compare
from furnace_gym.experiments.floor.actual import has_actual

REPORT_FILE = "report.html"


def train(
    scenario: ScenarioLike | Fab | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    progress: bool = True,
    **settings: Any,
) -> Comparison:
    """Train into the run folder `out`, and return the test results with the policy under "learned".

    `settings` are the fields of `agents.settings.Settings`, such as `algo`, `steps` and `seed`. With a log, training
    sees its earlier part and the results cover the later part. The default scenario is `four-products` or, with
    `resume`, that of the run, which must then exist.
    """
    chosen, folder = check(Settings, settings, "settings"), None if out is None else Path(out)
    with showing(progress):
        if scenario is None and resume:
            stored = require_run(folder or default_folder(DEFAULT_SCENARIO, chosen, resume))
            scenario, chosen = stored.load_scenario(), stored.settings.replace(**settings)
        where = load_subject(DEFAULT_SCENARIO if scenario is None else scenario)
        with claimed(folder, where, chosen, resume) as folder:
            # These take seconds to import, and a run that is killed meanwhile should be there to resume.
            import pandas as pd

            from furnace_gym.agents.training.loop import train_policy
            from furnace_gym.experiments.reporting.report import write_comparison_report

            learned = {"learned": train_policy(where, chosen, folder, resume=True, progress=progress)}
            test: Any
            sizes: dict[str, Any]
            if isinstance(where, Fab):
                test, sizes, rules = where, {"days": chosen.test_days}, [TESTBED]
            else:
                test, sizes, rules = (
                    split_log(where)[1],
                    {"lots": chosen.test_lots},
                    [ACTUAL] * has_actual(where) + published_rules(where),
                )
            policies = {name: name for name in rules} | learned
            comparison = compare(test, policies, replications=chosen.test_replications, jobs=chosen.threads, **sizes)
            write_atomically(folder / RESULTS_FILE, comparison.to_json())
            write_comparison_report(
                comparison, folder / REPORT_FILE, folder / "figures", pd.read_csv(folder / CURVE_FILE)
            )
    return comparison
