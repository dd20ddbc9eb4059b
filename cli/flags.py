"""From a command's flags to the scenario, the fab or the training settings that they stand for."""

from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from furnace_gym.agents.run.settings import Settings
from furnace_gym.cli.output import say
from furnace_gym.cli.parser import LOG_OPTIONS, flag_for
from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import DEFAULT_SCENARIO, load_scenario
from furnace_gym.envs.fab.fab import Fab
from furnace_gym.envs.reading.checked import check, read_document
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.reporting.area import describe_log
from furnace_gym.experiments.results.records import LogFacts

_LONG_LOG = 100_000  # lots


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """Those of these flags that the user gave, as keyword arguments. Each has the type that the parser gave it."""
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def scenario_from(arguments: Namespace, default: Scenario | str = DEFAULT_SCENARIO) -> Scenario:
    """The scenario, with the traffic, forecast error, log and batching that the flags give it."""
    arrivals = given(arguments, *LOG_OPTIONS)
    if arguments.arrivals is not None:
        arrivals["log"] = arguments.arrivals
    source = default if arguments.scenario is None else arguments.scenario
    return load_scenario(
        source, arguments.traffic, arguments.error, arrivals, **given(arguments, "min_batch", "batch_cost")
    )


def fab_from(arguments: Namespace, fab: Fab | str) -> Fab:
    """The fab, with the load and the batching that the flags give it."""
    misplaced = list(given(arguments, "scenario", "traffic", "error", "arrivals", "lots", *LOG_OPTIONS))
    if misplaced:
        raise InputError(f"{flag_for(misplaced[0])} is for a scenario, and cannot go with a fab")

    from furnace_gym.envs.fab.fab_files import load_fab

    return load_fab(fab, **given(arguments, "load", "min_batch", "batch_cost", "hot_weight"))


def scenario_or_fab_from(arguments: Namespace, default: Scenario | Fab | str = DEFAULT_SCENARIO) -> Scenario | Fab:
    """Whichever the flags name, or else `default` as they change it."""
    if isinstance(default, Fab):
        return fab_from(arguments, default)
    if arguments.fab is not None:
        return fab_from(arguments, arguments.fab)
    if arguments.load is not None:
        raise InputError("--load needs --fab; a scenario has --traffic")
    if given(arguments, "hot_weight"):
        raise InputError("--hot-weight needs --fab; a scenario has lot_classes")
    scenario = scenario_from(arguments, default)
    _say_what_was_read(scenario, arguments)
    return scenario


def _say_what_was_read(scenario: Scenario, arguments: Namespace) -> None:
    """Describe a log at once, since the rest may take long, unless tables that describe it will soon follow."""
    if scenario.log is None:
        return
    prints_tables = hasattr(arguments, "json") and not arguments.json
    if prints_tables and len(scenario.log.lots) <= _LONG_LOG:
        return
    facts = LogFacts.from_json(scenario.log.summary(scenario.time_unit))
    say(*describe_log(facts, scenario.time_unit))


def settings_from(arguments: Namespace, base: Settings) -> Settings:
    """Flags override the settings file, which overrides `base`."""
    if arguments.settings:
        keys = _merged(base.model_dump(), read_document(arguments.settings))
        base = check(Settings, keys, str(arguments.settings))
    return base.replace(**given(arguments, "algo", "steps", "seed", "start_from", "device"))


def _merged(base: Mapping[str, object], changes: Mapping[str, object]) -> dict[str, object]:
    """A table within `changes` replaces only the keys that it has."""
    merged = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        if isinstance(old, dict) and isinstance(new, dict):
            merged[key] = _merged(old, new)
        else:
            merged[key] = new
    return merged


def policies_by_task(words: list[str], tasks: tuple[str, ...]) -> dict[str, str]:
    """The suite's `--policy` flags. Each is TASK=POLICY, or a POLICY for all the tasks that have none of their own."""
    all_tasks = ""
    chosen = {}
    for word in words:
        task, _, policy = word.partition("=")
        if not policy or Path(word).exists():  # a folder's name may have an equals sign
            task = all_tasks
            policy = word
        if task in chosen:
            raise InputError(f"two policies are given for {task or 'all the tasks'}; the suite scores one at a time")
        chosen[task] = policy
    if all_tasks not in chosen:
        return chosen
    default = chosen.pop(all_tasks)
    return dict.fromkeys(tasks, default) | chosen
