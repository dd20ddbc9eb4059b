"""One thin function for each command. Each imports what it needs: torch alone takes seconds."""

import json
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from furnace_gym.agents.run_folder import claimed, default_folder, read_request, require_run
from furnace_gym.agents.settings import PRETRAINING, Settings
from furnace_gym.cli.parser import LOG_OPTIONS
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, load_scenario, scenario_to_toml
from furnace_gym.envs.reading.checked import check, read_document
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import new_folder, require_new, write_atomically


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _scenario(arguments: Namespace, default: Scenario | str = DEFAULT_SCENARIO) -> Scenario:
    table = _given(arguments, *LOG_OPTIONS) | ({} if arguments.arrivals is None else {"log": arguments.arrivals})
    source = default if arguments.scenario is None else arguments.scenario
    return load_scenario(source, arguments.traffic, arguments.error, table)


def _settings(arguments: Namespace, base: Settings) -> Settings:
    """Flags override the settings file, which overrides `base`."""
    if arguments.settings:
        base = check(Settings, _merge(base.model_dump(), read_document(arguments.settings)), str(arguments.settings))
    return base.replace(**_given(arguments, "algo", "steps", "seed", "start_from", "device"))


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    nested = {key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | changes | {key: _merge(base[key], changes[key]) for key in nested}


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def train(arguments: Namespace) -> None:
    """Train, test and report. A resumed run takes what the flags leave open from its folder."""
    folder, stored = arguments.out, None
    if arguments.resume:
        folder = folder or default_folder(_scenario(arguments).name, _settings(arguments, Settings()), True)
        # A job script that names its scenario may always say --resume.
        stored = require_run(folder) if arguments.scenario is None else read_request(folder)
    settings = _settings(arguments, stored.settings if stored else Settings())
    resumed = stored.load_scenario() if stored and arguments.scenario is None else None
    scenario = _scenario(arguments, resumed or DEFAULT_SCENARIO)
    with claimed(folder, scenario, settings, arguments.resume) as folder:
        from furnace_gym.experiments import training_job

        fresh = ", as a new run: there was none to resume" * (arguments.resume and not stored)
        _say(f"Training on {scenario.name} in {folder}{fresh}")
        print(training_job.train(scenario, folder, resume=True, **dict(settings)))
    _say(f"\nReport: {folder / training_job.REPORT_FILE}\nUse the policy with --policy {folder}")


def pretrain(arguments: Namespace) -> None:
    """Train over random scenarios."""
    folder, settings = arguments.out, _settings(arguments, PRETRAINING)
    if arguments.resume:
        folder = folder or default_folder("random", settings, True)
        settings = _settings(arguments, require_run(folder).settings)
    with claimed(folder, None, settings, arguments.resume) as folder:
        from furnace_gym.agents.training import train_policy

        train_policy(None, settings, folder, resume=True)
    _say(f"Use the policy with --policy {folder}")


def compare(arguments: Namespace) -> None:
    """Print a comparison."""
    scenario = _scenario(arguments)
    if scenario.log is not None and arguments.lots is not None:
        _say("furnace-gym: warning: a log is replayed whole, so --lots has no effect")
    if arguments.report:
        from furnace_gym.experiments.reporting.report import figure_folder

        figure_folder(arguments.report)

    from furnace_gym.experiments import comparison

    options = _given(arguments, "lots", "replications", "seed", "jobs")
    result = comparison.compare(scenario, arguments.policy, progress=True, **options)
    print(result.to_json().rstrip() if arguments.json else result)
    if arguments.report:
        result.write_report(arguments.report)
        _say(f"Report: {arguments.report}")


def reproduce(arguments: Namespace) -> None:
    """Run a study, print it, and save its table and plot."""
    folder = arguments.out or new_folder(Path("runs", arguments.study))
    for suffix in ("csv", "png", "pdf"):
        require_new(folder / f"{arguments.study}.{suffix}")

    from furnace_gym.experiments.reproduce.studies import run_study

    study = run_study(arguments.study, folder, **_given(arguments, "lots", "jobs"))
    rows = json.loads(study.rows.to_json(orient="records"))
    print(json.dumps({"format": 1, "rows": rows}, indent=2) if arguments.json else study.text)
    _say(f"Table and plot: {folder}")


def import_smt2020(arguments: Namespace) -> None:
    """List the groups, or convert one."""
    from furnace_gym.envs.area import smt2020
    from furnace_gym.experiments.reporting.text import Table, printable

    if arguments.group is None:
        if arguments.out:
            raise InputError("--out needs --group; leave both out to list the groups")
        rows = []
        for group in smt2020.smt2020_groups(arguments.folder):
            try:
                area = smt2020.import_smt2020(arguments.folder, group)[0]
                rows.append([group, str(area.furnaces), str(len(area.products)), f"{area.traffic_intensity:.3f}"])
            except InputError as error:
                rows.append([group, "-", "-", "-"])
                _say(f"furnace-gym: warning: {group} does not import: {error}")
        print(Table("", ["group", "furnaces", "products", "traffic"], rows))
        return
    scenario, notes = smt2020.import_smt2020(arguments.folder, arguments.group)
    remarks = [f"{scenario.name} of the {smt2020.CITATION}.", "Left out:", *(f"- {note}" for note in notes)]
    content = "".join(f"# {printable(line)}\n" for line in remarks) + scenario_to_toml(scenario)
    if arguments.out is None:
        print(content, end="")
        return
    require_new(arguments.out)
    write_atomically(arguments.out, content)
    print("\n".join([f"Wrote {arguments.out}: {remarks[0]}", *remarks[1:]]))


def decide(arguments: Namespace) -> None:
    """Print a policy's advice."""
    scenario = _scenario(arguments)

    from furnace_gym.experiments.advice import advise

    advice = advise(scenario, arguments.policy, arguments.state)
    print(json.dumps(advice, indent=2) if arguments.json else advice["words"])


def sweep(arguments: Namespace) -> int:
    """Run a sweep. The exit code is 1 if any cell failed."""
    from furnace_gym.experiments import sweeps

    result = sweeps.sweep(arguments.file, arguments.out, jobs=arguments.jobs, cluster=arguments.cluster, progress=True)
    print(result)
    _say(f"Table: {result.folder / 'results.csv'}")
    if arguments.report:
        _say(f"Report: {result.write_report()}")
    return int(bool(result.failures))
