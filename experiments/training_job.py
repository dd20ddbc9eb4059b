"""The main job: train a policy, test it against the rules, and report."""

import os
from pathlib import Path

from furnace_gym.agents.policies.saved_policy import SavedPolicy
from furnace_gym.agents.run.run_folder import CURVE_FILE, RESULTS_FILE, claimed, default_folder, require_run
from furnace_gym.agents.run.settings import Settings
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, ScenarioLike
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.fab.fab_files import load_scenario_or_fab
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.files import write_atomically
from furnace_gym.envs.reading.progress import showing
from furnace_gym.experiments.compare.comparison import Comparison, compare_in, system_for
from furnace_gym.experiments.compare.entries import resolve_entries
from furnace_gym.experiments.compare.workers import usable_jobs
from furnace_gym.experiments.reporting.findings import LEARNED

REPORT_FILE = "report.html"


def train(
    scenario: ScenarioLike | Fab | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    resume: bool = False,
    progress: bool = True,
    **settings: object,
) -> Comparison:
    """Train a policy, test it against the rules, and write a run folder with its report.

    With a log, training sees its earlier part and the results cover the later part.

    Args:
        scenario: a built-in name, a TOML path, a Scenario or a Fab. By default `four-products` or, with `resume`,
            that of the run, which must then exist.
        out: the run folder; by default a new one under runs/.
        resume: go on from the folder's last checkpoint.
        progress: whether to show progress bars.
        **settings: fields of `Settings`, such as `algo`, `steps` and `seed`.

    Returns:
        The test results, with the trained policy under "learned".
    """
    chosen = check(Settings, settings, "settings")
    folder = None if out is None else Path(out)
    with showing(progress):
        if scenario is None and resume:
            stored = require_run(folder or default_folder(DEFAULT_SCENARIO, chosen, resume))
            scenario = stored.load_scenario()
            chosen = stored.settings.replace(**settings)
        model = load_scenario_or_fab(DEFAULT_SCENARIO if scenario is None else scenario)
        with claimed(folder, model, chosen, resume) as folder:
            # This takes seconds to import, and a run that is killed meanwhile should be there to resume.
            from furnace_gym.agents.training.loop import train_policy

            policy = train_policy(model, chosen, folder, resume=True, progress=progress)
            comparison = _test(policy, model, chosen)
            _report(comparison, folder)
    return comparison


def _test(policy: SavedPolicy, model: Scenario | Fab, settings: Settings) -> Comparison:
    system = system_for(model, settings.test_lots, settings.test_days).test_part()
    rivals = {name: name for name in system.default_policies(after_training=True)}
    entries = resolve_entries({**rivals, LEARNED: policy})
    return compare_in(system, entries, settings.test_replications, seed=0, jobs=usable_jobs(settings.threads))


def _report(comparison: Comparison, folder: Path) -> None:
    import pandas as pd

    from furnace_gym.experiments.reporting.report import write_comparison_report  # imports matplotlib

    write_atomically(folder / RESULTS_FILE, comparison.to_json())
    write_comparison_report(comparison, folder / REPORT_FILE, folder / "figures", pd.read_csv(folder / CURVE_FILE))
