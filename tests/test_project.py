"""The package as users get it: its layers, its wheel, its examples and its manual."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from helpers import ROOT

import furnace_gym
from furnace_gym.cli.main import build_parser
from furnace_gym.envs.engine import jit, streams

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def python(*arguments, **keys):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True, **keys)


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def test_importing_is_light_and_every_public_name_resolves():
    script = "import sys, furnace_gym.cli.main; print(*{'torch', 'matplotlib', 'numba', 'pandas'} & set(sys.modules))"
    assert python("-c", script).stdout.strip() == ""
    assert all(getattr(furnace_gym, name).__name__ == name for name in furnace_gym.__all__)


def test_the_wheel_works_beside_a_users_own_envs_and_agents_folders():
    shutil.copytree(ROOT, "source", ignore=shutil.ignore_patterns(".*", "build", "runs", "*.egg-info", "__pycache__"))
    python("-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "--no-index", "./source")
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        wheel.extractall("site")
        assert {name.partition("/")[0].partition("-")[0] for name in wheel.namelist()} == {"furnace_gym"}
        assert {"pretrained.safetensors", "report.html.j2", "py.typed"} <= {
            Path(name).name for name in wheel.namelist()
        }
    for name in ("envs", "agents"):
        Path(name).mkdir(), Path(name, "__init__.py").write_text("raise RuntimeError")
    script = (
        "import furnace_gym as f; print(f.__file__, f.compare(policies=['mbs:1'], lots=50, replications=2).best_rule)"
    )
    environment = os.environ | {"PYTHONPATH": str(Path("site").absolute()), "NUMBA_CACHE_DIR": "cache"}
    first, second = (python("-B", "-c", script, env=environment) for _ in range(2))
    assert first.stdout.split() == [str(Path("site/furnace_gym/__init__.py").absolute()), "mbs:1"]
    assert "compiling" in first.stderr and "compiling" not in second.stderr
    assert not list(Path("site").rglob("*.nbi"))  # nothing is written into the install, which may be read-only


def test_the_cache_is_renamed_when_a_callee_in_another_folder_changes(monkeypatch):
    monkeypatch.setattr(streams, "__file__", "streams.py")
    names = []
    for addition in ("", "# changed\n"):
        Path("streams.py").write_text((ROOT / "envs/engine/streams.py").read_text("utf-8") + addition)
        jit._fingerprint.cache_clear()
        names.append(jit._fingerprint("furnace_gym.baselines.rhcr"))
    jit._fingerprint.cache_clear()
    assert names[0] != names[1]


def test_the_own_rule_example():
    waits = {
        name: each["mean_wait"]
        for name, each in runpy.run_path(ROOT / "examples/own_rule.py")["comparison"].policies.items()
    }
    assert waits["rhcr"] < waits["WaitIfSoon"] < waits["mbs"]


def test_the_stock_ppo_example(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["stock_ppo.py", "4096"])
    policies = runpy.run_path(ROOT / "examples/stock_ppo.py")["comparison"].policies
    assert policies["PPO"]["lots"] == policies["rhcr"]["lots"] and policies["PPO"]["mean_wait"] > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_examples_run_and_its_links_resolve(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    for code in blocks(page, "python"):
        exec(code, {"__name__": "manual"})
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["furnace-gym"]:
            build_parser().parse_args(words[1:])
            if words[1] != "train" and any(word.startswith("examples/") for word in words):  # the rest take minutes
                assert cli(*words[1:])
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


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


def test_the_plain_torch_example(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["plain_torch.py", "3"])
    found = runpy.run_path(ROOT / "examples/plain_torch.py")
    mine, rule = (found["comparison"].policies[name] for name in ("mine", "rhcr"))
    assert mine["lots"] == rule["lots"] and mine["illegal_actions"] == 0 and found["loss"].isfinite()
    assert list(found["entry"].table.index) == ["four-products"]
