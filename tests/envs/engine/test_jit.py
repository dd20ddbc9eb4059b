"""The cache of compiled code: it follows every edit that matters, and outlasts those that cannot."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

LAYERS = ["envs", "baselines", "agents", "experiments", "cli"]

# Each of these modules gets a kernel that returns VALUE, which it takes from envs/constants.py in its own way.
IMPORTS = {
    "envs.by_name": "from furnace_gym.envs.constants import VALUE",
    "envs.by_module": "from furnace_gym.envs import constants\nVALUE = constants.VALUE",
    "envs.by_full_path": "import furnace_gym.envs.constants as constants\nVALUE = constants.VALUE",
    "envs.by_relative_path": "from .constants import VALUE",
    "envs.in_a_function": "def f():\n    from furnace_gym.envs.constants import VALUE\n    return VALUE\nVALUE = f()",
    "envs.through_plain_python": "from furnace_gym.envs.relay import VALUE",
    "baselines.from_a_lower_layer": "from furnace_gym.envs.constants import VALUE",
}
KERNEL = """
from furnace_gym.envs.engine.jit import kernel

@kernel
def value():
    return VALUE
"""
RUN_KERNELS = """
import importlib, json, sys
kernels = {name: importlib.import_module("furnace_gym." + name).value for name in sys.argv[1:]}
values = {name: kernel() for name, kernel in kernels.items()}
compiled = [name for name, kernel in kernels.items() if kernel.stats.cache_misses]
print(json.dumps([values, compiled]))
"""


@pytest.fixture
def package():
    """A copy of the package, with the modules of IMPORTS added."""
    package = Path("site/furnace_gym").absolute()
    bytecode = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "api", package, ignore=bytecode)
    for layer in LAYERS:
        shutil.copytree(ROOT / layer, package / layer, ignore=bytecode)
    (package / "envs/constants.py").write_text("VALUE = 1\n")
    (package / "envs/relay.py").write_text("from furnace_gym.envs.constants import VALUE\n")
    for module, statement in IMPORTS.items():
        (package / f"{module.replace('.', '/')}.py").write_text(statement + KERNEL)
    return package


def run_kernels(package):
    """In a new process: the value of each module's kernel, and the modules whose kernel was not in the cache."""
    environment = os.environ | {"PYTHONPATH": str(package.parent), "NUMBA_CACHE_DIR": "cache"}
    command = [sys.executable, "-B", "-c", RUN_KERNELS, *IMPORTS]
    return json.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


@pytest.mark.slow
def test_a_changed_constant_reaches_a_cached_kernel_however_it_is_imported(package):
    before, _ = run_kernels(package)
    (package / "envs/constants.py").write_text("VALUE = 2\n")
    after, _ = run_kernels(package)
    assert before == dict.fromkeys(IMPORTS, 1)
    assert after == dict.fromkeys(IMPORTS, 2)


@pytest.mark.slow
def test_an_edit_recompiles_nothing_in_the_layers_below_it(package):
    _, compiled = run_kernels(package)
    assert compiled == list(IMPORTS)
    for layer in LAYERS[1:]:
        (package / layer / "added.py").write_text("VALUE = 2\n")
    _, compiled = run_kernels(package)
    assert compiled == ["baselines.from_a_lower_layer"]


def imported_names(path):
    """The full names that a file imports, anywhere in it."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ["envs", "baselines", "agents"])
def test_the_layers_with_compiled_code_import_nothing_that_their_cache_leaves_out(layer):
    allowed = tuple(f"furnace_gym.{each}" for each in LAYERS[: LAYERS.index(layer) + 1])
    for path in (ROOT / layer).rglob("*.py"):
        ours = [name for name in imported_names(path) if name.startswith("furnace_gym")]
        assert [name for name in ours if not name.startswith(allowed)] == [], path
