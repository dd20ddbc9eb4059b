"""One thin function for each command. Each imports what it needs: torch alone takes seconds."""

import json
from argparse import Namespace
from contextlib import nullcontext
from pathlib import Path

from furnace_gym.agents.run.run_folder import claimed, default_folder, read_request, require_run
from furnace_gym.agents.run.settings import EXTENDING, POLISHING, PRETRAINING, Settings
from furnace_gym.cli.flags import given, policies_by_task, scenario_from, scenario_or_fab_from, settings_from
from furnace_gym.cli.output import require_new_report, say, show, warn
from furnace_gym.cli.parser import LOG_OPTIONS
from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.reading.checked import check
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.files import new_folder, require_new, write_atomically, write_csv
from furnace_gym.envs.reading.progress import Task


def train(arguments: Namespace) -> None:
    """Train, test and report. A resumed run takes what the flags leave open from its folder."""
    folder = arguments.out
    is_named = bool(arguments.scenario or arguments.fab)
    stored = None
    if arguments.resume:
        if folder is None:
            name = scenario_or_fab_from(arguments).name
            folder = default_folder(name, settings_from(arguments, Settings()), resume=True)
        # A job script that names its scenario may always say --resume.
        stored = read_request(folder) if is_named else require_run(folder)
    settings = settings_from(arguments, stored.settings if stored else Settings())
    resumed = stored.load_scenario() if stored and not is_named else None
    model = scenario_or_fab_from(arguments, resumed or DEFAULT_SCENARIO)

    with claimed(folder, model, settings, arguments.resume) as folder:
        from furnace_gym.agents.training.precompile import compiling_in_background
        from furnace_gym.experiments import training_job

        news = f"Training on {model.name} in {folder}"
        if arguments.resume and not stored:
            news += ", as a new run: there was none to resume"
        say(news)
        can_compile_ahead = "imitation" in settings.algo and settings.threads > 1
        if getattr(model, "is_floor", False):  # what is compiled ahead serves plain areas only
            can_compile_ahead = False
        with compiling_in_background() if can_compile_ahead else nullcontext():
            print(training_job.train(model, folder, resume=True, **dict(settings)))
    say("", f"Report: {folder / training_job.REPORT_FILE}", f"Use the policy with --policy {folder}")


def pretrain(arguments: Namespace) -> None:
    """Train over random scenarios."""
    folder = arguments.out
    recipe = POLISHING if arguments.start_from else PRETRAINING
    settings = settings_from(arguments, EXTENDING if getattr(arguments, "floors", False) else recipe)
    if arguments.resume:
        folder = folder or default_folder("random", settings, resume=True)
        settings = settings_from(arguments, require_run(folder).settings)
    with claimed(folder, None, settings, arguments.resume) as folder:
        from furnace_gym.agents.training.loop import train_policy

        train_policy(None, settings, folder, resume=True)
    say(f"Use the policy with --policy {folder}")


def compare(arguments: Namespace) -> None:
    """Print a comparison."""
    model = scenario_or_fab_from(arguments)
    has_log = isinstance(model, Scenario) and model.log is not None
    if has_log and arguments.lots is not None:
        warn("a log is replayed whole, so --lots has no effect")
    require_new_report(arguments)

    from furnace_gym.experiments.compare import comparison

    options = given(arguments, "lots", "replications", "seed", "jobs", "days", "warm_up_days")
    result = comparison.compare(model, arguments.policy, progress=True, **options)
    floor = result.results.get("floor")
    if arguments.json and floor and not floor["reproduced"]:
        warn(floor["verdict"])
    show(result, arguments)


def reproduce(arguments: Namespace) -> None:
    """Run a study, print it, and save its table and plot."""
    folder = arguments.out or new_folder(Path("runs", arguments.study))
    for suffix in ("csv", "png", "pdf"):
        require_new(folder / f"{arguments.study}.{suffix}")

    from furnace_gym.experiments.reproduce.studies import run_study

    options = given(arguments, "lots", "jobs", "instances", "fab", "days", "replications", "policy")
    study = run_study(arguments.study, folder, **options)
    print(study.to_json() if arguments.json else study.text)
    say(f"Table and plot: {folder}")


def import_smt2020(arguments: Namespace) -> None:
    """List the groups, or convert one."""
    from furnace_gym.experiments.floor.from_smt2020 import group_as_toml, list_groups

    if arguments.group is None:
        if arguments.out:
            raise InputError("--out needs --group; leave both out to list the groups")
        table, problems = list_groups(arguments.folder)
        for problem in problems:
            warn(problem)
        print(table)
        return
    toml, remarks = group_as_toml(arguments.folder, arguments.group)
    if arguments.out is None:
        print(toml, end="")
        return
    require_new(arguments.out)
    write_atomically(arguments.out, toml)
    print(f"Wrote {arguments.out}: {remarks}")


def fit(arguments: Namespace) -> None:
    """Fit a scenario to a history, and say what was found."""
    from furnace_gym.envs.history.events import EventNames
    from furnace_gym.envs.history.steps import read_history
    from furnace_gym.experiments.floor.from_history import log_beside, write_fitted

    out = arguments.out
    options = check(Arrivals, given(arguments, "start_column", *LOG_OPTIONS), "options")
    events = EventNames(*(getattr(arguments, name, None) for name in ("event_column", "start_event", "end_event")))
    keep_monitor_lots = getattr(arguments, "monitor_lots", None) == "keep"
    require_new(out)
    require_new(log_beside(out))
    with Task(f"fitting {arguments.history.name}"):
        history = read_history(
            arguments.history, arguments.tools, options, arguments.tool_column, arguments.end_column, events
        )
        account = write_fitted(history, arguments.history.name, out, arguments.error, keep_monitor_lots)
    print(account)
    say("", f"Wrote {out} and {log_beside(out)}. Next: furnace-gym compare --scenario {out} --report report.html")


def record(arguments: Namespace) -> None:
    """Write a scenario's furnace visits, a fab's lot history, or one of its furnace groups."""
    model = scenario_or_fab_from(arguments)
    require_new(arguments.out)
    with Task(f"recording {model.name}"):
        if isinstance(model, Scenario):
            _record_scenario(model, arguments)
        else:
            _record_fab(model, arguments)
    say(f"Wrote {arguments.out}")


def _record_scenario(scenario: Scenario, arguments: Namespace) -> None:
    if given(arguments, "group", "days"):
        raise InputError("--group and --days need --fab; a scenario has --lots")
    if arguments.policy is None:
        raise InputError("name the policy to record, as with --policy rhcr; or give a --fab")

    from furnace_gym.experiments import recording

    write_csv(arguments.out, recording.record(scenario, arguments.policy, **given(arguments, "seed", "lots")))


def _record_fab(fab: Fab, arguments: Namespace) -> None:
    from furnace_gym.experiments.floor.from_fab import write_group, write_history

    history_options = given(arguments, "days", "policy", "seed")
    if arguments.group is None:
        write_history(fab, arguments.out, **history_options)
    elif history_options:
        raise InputError(
            "--seed, --days and --policy are for a history; a group is written as the fab's own rule ran it"
        )
    else:
        write_group(fab, arguments.out, arguments.group)


def suite(arguments: Namespace) -> None:
    """Print a policy's score."""
    require_new_report(arguments)

    from furnace_gym.experiments.suite.running import run_suite
    from furnace_gym.experiments.suite.tasks import task_names

    policies = policies_by_task(arguments.policy, task_names(getattr(arguments, "suite", 1)))
    show(run_suite(policies, tasks=arguments.task, progress=True, **given(arguments, "suite", "jobs")), arguments)


def decide(arguments: Namespace) -> None:
    """Print a policy's advice."""
    scenario = scenario_from(arguments)

    from furnace_gym.experiments.floor.advice import advise

    advice = advise(scenario, arguments.policy, arguments.state)
    if arguments.json:
        print(json.dumps(advice, indent=2))
        return
    print(advice["words"])
    if "why" in advice:
        print(advice["why"])


def sweep(arguments: Namespace) -> int:
    """Run a sweep. The exit code is 1 if any cell failed."""
    from furnace_gym.experiments.sweep import running

    options = given(arguments, "jobs", "cluster", "min_batch", "batch_cost")
    result = running.sweep(arguments.file, arguments.out, progress=True, **options)
    print(result)
    say(f"Table: {result.folder / 'results.csv'}")
    if arguments.report:
        say(f"Report: {result.write_report()}")
    return 1 if result.failures else 0
