"""The package as users get it: its import, its wheel and its compiled cache."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT

import furnace_gym


def python(*arguments, **keys):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True, **keys)


def test_importing_is_light_and_every_public_name_resolves():
    script = "import sys, furnace_gym.cli.main; print(*{'torch', 'matplotlib', 'numba', 'pandas'} & set(sys.modules))"
    assert python("-c", script).stdout.strip() == ""
    assert all(getattr(furnace_gym, name).__name__ == name for name in furnace_gym.__all__)


@pytest.mark.slow
def test_the_wheel_works_beside_a_users_own_envs_and_agents_folders():
    shutil.copytree(ROOT, "source", ignore=shutil.ignore_patterns(".*", "build", "runs", "*.egg-info", "__pycache__"))
    python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", "./source")
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
        paths = [Path(name) for name in wheel.namelist()]
    assert {path.parts[0].partition("-")[0] for path in paths} == {"furnace_gym"}
    assert {"pretrained.safetensors", "report.html.j2", "py.typed"} <= {path.name for path in paths}
    for name in ("envs", "agents"):
        Path(name).mkdir()
        Path(name, "__init__.py").write_text("raise RuntimeError")
    script = (
        "import furnace_gym as f; print(f.__file__, f.compare(policies=['mbs:1'], lots=50, replications=2).best_rule)"
    )
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute()), "NUMBA_CACHE_DIR": "cache"}
    first = python("-B", "-c", script, env=environment)
    second = python("-B", "-c", script, env=environment)
    assert first.stdout.split() == [str(Path("site/furnace_gym/__init__.py").absolute()), "mbs:1"]
    assert "compiling" in first.stderr and "compiling" not in second.stderr
    assert not list(Path("site").rglob("*.nbi"))  # nothing is written into the install, which may be read-only


def test_a_ctrl_c_that_a_library_wraps_still_exits_130():
    script = """
import signal
from furnace_gym.cli import commands, main
def wrapping(arguments):
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise RuntimeError from None
signal.signal(signal.SIGINT, signal.default_int_handler)
commands.compare = wrapping
print(main.main(["compare"]))
"""
    assert python("-c", script).stdout.strip() == "130"


@pytest.mark.slow
def test_other_peoples_numba_functions_compile_even_without_a_module():
    script = """
import numba, furnace_gym.envs.engine.jit
scope = {}
exec("def double(x): return 2 * x", scope)
print(numba.njit(scope["double"])(21))
"""
    assert python("-c", script).stdout == "42\n"


def test_switching_compilation_off_gets_a_plain_refusal():
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python("-m", "furnace_gym.cli", "compare", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert failure.value.returncode == 2 and "unset NUMBA_DISABLE_JIT" in failure.value.stderr
