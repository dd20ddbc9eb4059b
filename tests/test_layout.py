"""Imports run one way, and what an earlier release offered is still there."""

import ast
import pickle
from graphlib import TopologicalSorter
from importlib import import_module

import pytest
from helpers import FORMAT_1, ROOT

import furnace_gym

# A folder may import from itself and from those before it.
FOLDERS = [
    *("envs/reading", "envs/area", "envs/engine", "envs/fab", "envs", "baselines", "agents"),
    *("experiments/reporting", "experiments", "experiments/reproduce", "cli"),
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for top in ("envs", "baselines", "agents", "experiments", "cli")
    for path in (ROOT / top).rglob("*.py")
}


def imports(path):
    """The project's modules that a file imports, inside functions too."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            inner = {f"{node.module}.{alias.name}" for alias in node.names}
            names |= {name if name.removeprefix("furnace_gym.") in FILES else node.module for name in inner}
    return {name.removeprefix("furnace_gym.") for name in names if name.startswith("furnace_gym")}


GRAPH = {name: imports(path) for name, path in FILES.items()}


def rank(module):
    return FOLDERS.index(FILES[module].parent.relative_to(ROOT).as_posix())


def test_no_file_imports_upward_or_by_an_old_path():
    assert [
        (name, used) for name in GRAPH for used in GRAPH[name] if used not in FILES or rank(used) > rank(name)
    ] == []


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(FILES)


def test_every_folder_says_what_belongs_there():
    assert all(import_module("furnace_gym." + folder.replace("/", ".")).__doc__ for folder in FOLDERS)


def test_every_released_module_has_its_names():
    for module, *names in map(str.split, (FORMAT_1 / "names.txt").read_text().splitlines()):
        assert [name for name in names if not hasattr(import_module(f"furnace_gym.{module}"), name)] == [], module


def test_an_old_path_is_the_same_module_and_serves_pickles():
    from furnace_gym.envs import simulator

    assert simulator is import_module("furnace_gym.envs.engine.simulator")
    assert pickle.loads(b"cfurnace_gym.envs.scenario\nScenario\n.") is furnace_gym.Scenario
    with pytest.raises(ModuleNotFoundError):
        import_module("furnace_gym.envs.nothing")
