"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from importlib import import_module

from helpers import ROOT

# A folder may import from itself and from those before it.
FOLDERS = [
    "envs/reading",
    "envs/area",
    "envs/history",
    "envs/engine",  # with floor/, which overrides its steps
    "envs/fab",
    "envs",
    "baselines",  # with its folders: the planner plays a rule, and the registry lists the planner
    "agents/networks",
    "agents/run",
    "agents/policies",
    "agents/learners",
    "agents/training",
    "agents",
    "experiments/results",
    "experiments/reporting",
    "experiments/floor",
    "experiments/compare",
    "experiments",
    "experiments/sweep",
    "experiments/suite",
    "experiments/reproduce",
    "cli",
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
    folder = FILES[module].parent.relative_to(ROOT)
    whole = [name for name in ("baselines", "envs/engine", "experiments/reporting") if folder.is_relative_to(name)]
    return FOLDERS.index(whole[0] if whole else folder.as_posix())


def test_no_file_imports_upward_or_by_an_old_path():
    assert [
        (name, used) for name in GRAPH for used in GRAPH[name] if used not in FILES or rank(used) > rank(name)
    ] == []


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(FILES)


def test_every_folder_says_what_belongs_there():
    folders = {name.rpartition(".")[0] for name in FILES}
    assert all(import_module(f"furnace_gym.{folder}").__doc__ for folder in folders)
