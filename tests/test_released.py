"""What an earlier release offered is still there, and can be called as it was."""

import inspect
import pickle
import runpy
from functools import partial
from importlib import import_module

import pytest
from helpers import FORMAT_1, ROOT

import furnace_gym

LISTS = [FORMAT_1 / "names.txt", *sorted((ROOT / "tests/releases").glob("*.txt"))]
MODULES = [line.split() for path in LISTS for line in path.read_text().splitlines()]


def has_member(owner, name):
    fields = getattr(owner, "model_fields", None) or getattr(owner, "__dataclass_fields__", {})
    return hasattr(owner, name) or name in fields or name in getattr(owner, "__annotations__", {})


def renamed_keywords(function):
    """The renames of a function that the table has wrapped."""
    function = getattr(function, "__func__", function.__init__ if inspect.isclass(function) else function)
    return inspect.getclosurevars(function).nonlocals.get("renames", {}) if inspect.isfunction(function) else {}


def takes(function, released):
    """Whether a function takes its released arguments: in order, by name, and without the optional ones."""
    renames = renamed_keywords(function)
    signature = inspect.signature(partial(function.__init__, None) if inspect.isclass(function) else function)
    positional, _, keyword_only = (part.strip(",").split(",") for part in released.partition("*"))
    by_place_only = positional.index("/") if "/" in positional else 0
    positional = [name for name in positional if name not in ("", "/")]

    def present(name):
        return renames.get(name.rstrip("="), name.rstrip("="))

    required = [name for name in positional if not name.endswith("=")]
    keywords = {present(name): None for name in keyword_only if name}
    needed_keywords = {present(name): None for name in keyword_only if name and not name.endswith("=")}
    try:
        signature.bind(*required, **needed_keywords)
        bound = signature.bind(*map(present, positional), **keywords)
    except TypeError:
        return False
    by_name = list(bound.arguments.items())[by_place_only : len(positional)]
    return all(name == value for name, value in by_name)


def is_offered(module, entry):
    path, has_arguments, arguments = entry.removesuffix(")").partition("(")
    *owners, name = path.split(".")
    owner = getattr(module, owners[0], None) if owners else module
    if not has_member(owner, name) or inspect.ismodule(getattr(owner, name, None)):
        return False
    return not has_arguments or takes(getattr(owner, name), arguments)


def test_every_released_name_is_there_with_its_arguments():
    lost = [
        f"{path}: {entry}"
        for path, *entries in MODULES
        for entry in entries
        if not is_offered(import_module(f"furnace_gym.{path}"), entry)
    ]
    assert lost == []


@pytest.mark.parametrize(
    ("function", "released", "expected"),
    [
        (lambda a, b=1, c=2: None, "a,b=", True),
        (lambda a, b: None, "a,b=", False),
        (lambda b, a: None, "a,b", False),
        (lambda a, *, other=1: None, "a,*,b=", False),
    ],
)
def test_the_check_of_arguments_notices_a_break(function, released, expected):
    assert takes(function, released) == expected


def test_an_old_path_is_the_same_module_and_serves_pickles():
    from furnace_gym.envs import simulator

    assert simulator is import_module("furnace_gym.envs.engine.simulator")
    assert pickle.loads(b"cfurnace_gym.envs.scenario\nScenario\n.") is furnace_gym.Scenario
    with pytest.raises(ModuleNotFoundError):
        import_module("furnace_gym.envs.nothing")


def test_a_module_that_became_a_folder_serves_a_star_import():
    names = {}
    exec("from furnace_gym.agents.policies import *", names)
    assert names["make_policy"] is furnace_gym.make_policy


@pytest.mark.parametrize("program", sorted((ROOT / "tests/releases").glob("*.py")), ids=lambda path: path.stem)
def test_a_program_for_an_earlier_release_runs_and_passes_its_own_checks(program):
    assert runpy.run_path(program)["results"]["format"] == 1
