"""One thin function for each command. Each imports what it needs: torch alone takes seconds."""

import json
import sys
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from furnace_gym.agents.run.run_folder import claimed, default_folder, read_request, require_run
from furnace_gym.agents.run.settings import POLISHING, PRETRAINING, Settings
from furnace_gym.cli.parser import LOG_OPTIONS
from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, commented, load_scenario, save_scenario
from furnace_gym.envs.reading.checked import check, read_document
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import new_folder, require_new, write_atomically, write_csv
from furnace_gym.envs.reading.names import printable
from furnace_gym.envs.reading.progress import Task
from furnace_gym.experiments.reporting.area import describe_log
from furnace_gym.experiments.reporting.formatting import Table
from furnace_gym.experiments.results.records import LogFacts


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _scenario(arguments: Namespace, default: Scenario | str = DEFAULT_SCENARIO) -> Scenario:
    table = _given(arguments, *LOG_OPTIONS) | ({} if arguments.arrivals is None else {"log": arguments.arrivals})
    source = default if arguments.scenario is None else arguments.scenario
    return load_scenario(source, arguments.traffic, arguments.error, table)


def _subject(arguments: Namespace, default: Any = DEFAULT_SCENARIO) -> Any:
    """The scenario or the fab. What was read from a log is said at once, since the rest may take long."""
    if arguments.fab is None and isinstance(default, str | Scenario):
        if arguments.load is not None:
            raise InputError("--load needs --fab; a scenario has --traffic")
        scenario = _scenario(arguments, default)
        if scenario.log is not None and (getattr(arguments, "json", True) or len(scenario.log.lots) > 100_000):
            _say(*describe_log(LogFacts.from_json(scenario.log.summary(scenario.time_unit)), scenario.time_unit))
        return scenario
    for name in _given(arguments, "scenario", "traffic", "error", "arrivals", "lots", *LOG_OPTIONS):
        raise InputError(f"--{name.replace('_', '-')} is for a scenario, and cannot go with a fab")

    from furnace_gym.envs.fab.fab_files import load_fab

    return load_fab(arguments.fab or default, arguments.load)


def _check_report(arguments: Namespace) -> None:
    if arguments.report:
        from furnace_gym.experiments.reporting.report import figure_folder

        figure_folder(arguments.report)


def _show(result: Any, arguments: Namespace) -> None:
    print(result.to_json().rstrip() if arguments.json else result)
    if arguments.report:
        result.write_report(arguments.report)
        _say(f"Report: {arguments.report}")


def _settings(arguments: Namespace, base: Settings) -> Settings:
    """Flags override the settings file, which overrides `base`."""
    if arguments.settings:
        base = check(Settings, _merge(base.model_dump(), read_document(arguments.settings)), str(arguments.settings))
    return base.replace(**_given(arguments, "algo", "steps", "seed", "start_from", "device"))


def _merge(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    nested = {key for key, value in changes.items() if isinstance(value, dict) and isinstance(base.get(key), dict)}
    return base | changes | {key: _merge(base[key], changes[key]) for key in nested}


def _say(*lines: str) -> None:
    print(*map(printable, lines), sep="\n", file=sys.stderr)


def train(arguments: Namespace) -> None:
    """Train, test and report. A resumed run takes what the flags leave open from its folder."""
    folder, stored, named = arguments.out, None, arguments.scenario or arguments.fab
    if arguments.resume:
        folder = folder or default_folder(_subject(arguments).name, _settings(arguments, Settings()), True)
        # A job script that names its scenario may always say --resume.
        stored = read_request(folder) if named else require_run(folder)
    settings = _settings(arguments, stored.settings if stored else Settings())
    resumed = stored.load_scenario() if stored and not named else None
    scenario = _subject(arguments, resumed or DEFAULT_SCENARIO)
    with claimed(folder, scenario, settings, arguments.resume) as folder:
        from furnace_gym.agents.training.precompile import compiling_in_background
        from furnace_gym.experiments import training_job

        fresh = ", as a new run: there was none to resume" * (arguments.resume and not stored)
        _say(f"Training on {scenario.name} in {folder}{fresh}")
        with compiling_in_background() if "imitation" in settings.algo and settings.threads > 1 else nullcontext():
            print(training_job.train(scenario, folder, resume=True, **dict(settings)))
    _say("", f"Report: {folder / training_job.REPORT_FILE}", f"Use the policy with --policy {folder}")


def pretrain(arguments: Namespace) -> None:
    """Train over random scenarios."""
    folder, settings = arguments.out, _settings(arguments, POLISHING if arguments.start_from else PRETRAINING)
    if arguments.resume:
        folder = folder or default_folder("random", settings, True)
        settings = _settings(arguments, require_run(folder).settings)
    with claimed(folder, None, settings, arguments.resume) as folder:
        from furnace_gym.agents.training.loop import train_policy

        train_policy(None, settings, folder, resume=True)
    _say(f"Use the policy with --policy {folder}")


def compare(arguments: Namespace) -> None:
    """Print a comparison."""
    scenario = _subject(arguments)
    if arguments.lots is not None and scenario.log is not None:
        _say("furnace-gym: warning: a log is replayed whole, so --lots has no effect")
    _check_report(arguments)

    from furnace_gym.experiments.compare import comparison

    options = _given(arguments, "lots", "replications", "seed", "jobs", "days", "warm_up_days")
    _show(comparison.compare(scenario, arguments.policy, progress=True, **options), arguments)


def reproduce(arguments: Namespace) -> None:
    """Run a study, print it, and save its table and plot."""
    folder = arguments.out or new_folder(Path("runs", arguments.study))
    for suffix in ("csv", "png", "pdf"):
        require_new(folder / f"{arguments.study}.{suffix}")

    from furnace_gym.experiments.reproduce.studies import run_study

    study = run_study(
        arguments.study, folder, **_given(arguments, "lots", "jobs", "fab", "days", "replications", "policy")
    )
    rows = json.loads(study.rows.to_json(orient="records"))
    print(json.dumps({"format": 1, "rows": rows}, indent=2) if arguments.json else study.text)
    _say(f"Table and plot: {folder}")


def import_smt2020(arguments: Namespace) -> None:
    """List the groups, or convert one."""
    from furnace_gym.envs.area import smt2020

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
    content = commented(scenario, remarks)
    if arguments.out is None:
        print(content, end="")
        return
    require_new(arguments.out)
    write_atomically(arguments.out, content)
    print("\n".join([f"Wrote {arguments.out}: {remarks[0]}", *remarks[1:]]))


def fit(arguments: Namespace) -> None:
    """Fit a scenario to a history, and say what was found."""
    from furnace_gym.envs.area import fitting
    from furnace_gym.envs.area.history import read_history

    out, options = arguments.out, check(Arrivals, _given(arguments, "start_column", *LOG_OPTIONS), "options")
    require_new(out)
    require_new(log := out.with_name(f"{out.stem}-lots.csv"))
    with Task(f"fitting {arguments.history.name}"):
        history = read_history(arguments.history, arguments.tools, options, arguments.tool_column, arguments.end_column)
        scenario, lots, found, left_out = fitting.fit(history, out.stem, log.name, arguments.error)
        assert scenario.log is not None
        remarks = [f"Fitted to {len(history.rows):,} rows of {arguments.history.name}. Times in min."]
        remarks += [
            *describe_log(LogFacts.from_json(scenario.log.summary("min")), "min"),
            "Found:",
            *(f"- {each}" for each in found),
        ]
        remarks += [
            "- Each recipe's median time, its largest batch but for slips, and its smallest usual one, as min_batch."
        ]
        remarks += ["Not modelled:", *(f"- {each}" for each in left_out or ["Nothing that the history shows."])]
        save_scenario(out, scenario, remarks, lots)
    rows = [
        [each.name, f"{each.process_time:g}", str(each.min_batch), str(each.capacity)] for each in scenario.products
    ]
    print(
        *map(printable, remarks), "", Table("", ["recipe", "time", "smallest usual batch", "capacity"], rows), sep="\n"
    )
    _say("", f"Wrote {out} and {log}. Next: furnace-gym compare --scenario {out} --report report.html")


def record(arguments: Namespace) -> None:
    """Write a fab's lot history, or one of its furnace groups."""
    from furnace_gym.agents.policies.making import policies_by_group
    from furnace_gym.envs.fab.history import lot_history
    from furnace_gym.envs.fab.survey import survey

    out, fab = arguments.out, _subject(arguments)
    require_new(out)
    with Task(f"recording {fab.name}"):
        if arguments.group is None:
            days = 60 if arguments.days is None else arguments.days
            write_csv(out, lot_history(fab, policies_by_group(arguments.policy or "testbed", fab), 0, days))
        elif _given(arguments, "days", "policy"):
            raise InputError("--days and --policy are for a history; a group is written as the fab's own rule ran it")
        else:
            group = fab.group_named(arguments.group)
            area = survey(fab).areas[group]
            arrivals = area.arrivals.replace(log=f"{out.stem}-lots.csv", log_unit="min")
            remark = f"{group} of {fab.name}, with the arrivals and forecasts of a run under the fab's own rule."
            save_scenario(out, Scenario.of(dict(area) | {"arrivals": arrivals}, group, area.log), [remark])
    _say(f"Wrote {out}")


def suite(arguments: Namespace) -> None:
    """Print a policy's score."""
    _check_report(arguments)

    from furnace_gym.experiments.suite.running import run_suite
    from furnace_gym.experiments.suite.tasks import TASKS

    chosen = {}
    for given in arguments.policy:
        task, _, policy = given.partition("=")
        task, policy = (task, policy) if policy and not Path(given).exists() else ("", given)
        if task in chosen:
            raise InputError(f"two policies are given for {task or 'all the tasks'}; the suite scores one at a time")
        chosen[task] = policy
    policies = (dict.fromkeys(TASKS, chosen.pop("")) if "" in chosen else {}) | chosen
    _show(run_suite(policies, tasks=arguments.task, progress=True, **_given(arguments, "jobs")), arguments)


def decide(arguments: Namespace) -> None:
    """Print a policy's advice."""
    scenario = _scenario(arguments)

    from furnace_gym.experiments.floor.advice import advise

    advice = advise(scenario, arguments.policy, arguments.state)
    print(json.dumps(advice, indent=2) if arguments.json else advice["words"])


def sweep(arguments: Namespace) -> int:
    """Run a sweep. The exit code is 1 if any cell failed."""
    from furnace_gym.experiments.sweep import running as sweeps

    result = sweeps.sweep(arguments.file, arguments.out, jobs=arguments.jobs, cluster=arguments.cluster, progress=True)
    print(result)
    _say(f"Table: {result.folder / 'results.csv'}")
    if arguments.report:
        _say(f"Report: {result.write_report()}")
    return int(bool(result.failures))
