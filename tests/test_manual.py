"""The manual: its code runs, its links lead somewhere, and its reference and tables are true."""

import inspect
import pkgutil
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import results
from helpers import ROOT

import furnace_gym
from furnace_gym.agents.run.settings import Settings
from furnace_gym.baselines.registry import BASELINES
from furnace_gym.cli.parser import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
REFERENCE = ROOT / "docs/reference.md"
ENV_IDS = [name for name, spec in gym.registry.items() if str(spec.entry_point).startswith("furnace_gym")]


def page_name(page):
    return page.name


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def first_column(page, heading):
    """The names in backticks that start the table rows of one section."""
    _, rest = page.read_text("utf-8").split(f"\n## {heading}\n")
    section, _, _ = rest.partition("\n## ")
    return set(re.findall(r"^\| `([^`]+)` \|", section, re.MULTILINE))


def public_names():
    """Each Python name of the reference, with the file that its row links to."""
    rows = re.findall(r"^\| `([\w.]+)` \|.*\(\.\./(\S+\.py)\) \|$", REFERENCE.read_text("utf-8"), re.MULTILINE)
    return dict(rows)


def resolve(name):
    return pkgutil.resolve_name(f"furnace_gym.{name}")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=page_name)
def test_each_python_block_runs_by_itself(page):
    for code in blocks(page, "python"):
        exec(code, {"__name__": "manual"})


@pytest.mark.slow
def test_the_tutorial_runs_and_prints_what_it_shows(capsys):
    code_and_output = r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?"
    session = {"__name__": "tutorial"}
    for code, shown in re.findall(code_and_output, TUTORIAL.read_text("utf-8"), re.DOTALL):
        exec(code, session)
        printed = capsys.readouterr().out
        if shown:
            assert printed.split() == shown.split()
    session["plt"].close("all")
    assert Path("episode.png").exists()
    assert Path("runs/tutorial/report.html").exists()
    assert session["gain"] > 0.05


@pytest.mark.slow
def test_the_worked_floor_has_the_schedule_and_the_cost_that_its_page_shows():
    page = ROOT / "docs/floors.md"
    Path("floor.toml").write_text(blocks(page, "toml")[0])
    Path("lots.csv").write_text(blocks(page, "csv")[0])
    text = page.read_text("utf-8")
    shown = re.findall(r"^\| (L\d) \| (\S+) \| (\d+) \| (\d+) \| (\d+) \| (\d+) \|", text, re.MULTILINE)

    visits = furnace_gym.record("floor.toml", "mbs:1", arrivals="lots.csv")
    comparison = furnace_gym.compare("floor.toml", ["mbs:1"], arrivals="lots.csv")

    recorded = visits[["lot", "tool", "time", "loaded", "start", "end"]].to_numpy().tolist()
    assert recorded == [[lot, tool, *map(float, times)] for lot, tool, *times in shown]
    assert f"a mean cost of {comparison.policies['mbs:1']['mean_cost']:g} a lot" in text


def commands(page):
    """The arguments of each furnace-gym command in a page's shell blocks."""
    lines = [shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()]
    return [words[1:] for words in lines if words[:1] == ["furnace-gym"]]


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_commands_parse(page):
    for arguments in commands(page):
        build_parser().parse_args(arguments)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_commands_on_example_files_run(page, cli):
    shutil.copytree(ROOT / "examples", "examples")
    for arguments in commands(page):
        reads_an_example = any(word.startswith("examples/") for word in arguments)
        if reads_an_example and arguments[0] != "train":  # the rest take minutes
            assert cli(*arguments)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_links_lead_to_files(page):
    """`make docs` checks the anchors."""
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_lists_the_packages_names_the_env_classes_and_the_settings():
    top_level = {name for name in public_names() if "." not in name}
    assert top_level == set(furnace_gym.__all__)

    specs = [gym.spec(name) for name in ENV_IDS]
    entry_points = [spec.entry_point for spec in specs] + [spec.vector_entry_point for spec in specs]
    env_classes = {pkgutil.resolve_name(entry_point) for entry_point in entry_points if entry_point}
    assert {resolve(name) for name in public_names().keys() - top_level} == env_classes | {Settings}


def test_each_public_name_has_a_docstring_and_a_link_to_its_source():
    for name, path in public_names().items():
        value = resolve(name)
        assert inspect.getdoc(value), name
        assert value.__module__ == "furnace_gym." + path.removesuffix(".py").replace("/", "."), name


def test_the_reference_lists_every_env_id_command_and_baseline():
    assert set(re.findall(r'gym\.make\("(.*?)"\)', REFERENCE.read_text("utf-8"))) == set(ENV_IDS)
    [subcommands] = [action for action in build_parser()._actions if action.dest == "command"]
    assert first_column(REFERENCE, "Commands") == set(subcommands.choices)
    assert first_column(REFERENCE, "Policy names") >= set(BASELINES)


def test_the_envs_page_lists_the_observation_the_info_and_the_arguments():
    page = ROOT / "docs/envs.md"
    env = gym.make("Furnace-v1")
    obs, info = env.reset(seed=0)
    added_keys = set(gym.make("Furnace-v2").observation_space) - set(obs)
    assert first_column(page, "Observation") == set(obs)
    assert first_column(page, "What Furnace-v2 adds") == added_keys
    assert first_column(page, "Info") == set(info)
    assert first_column(page, "Arguments") == set(inspect.signature(type(env)).parameters)


def test_publishing_a_table_changes_nothing_else(monkeypatch):
    copies = [Path(shutil.copy(page, page.name)) for page in PAGES]
    monkeypatch.setattr(results, "PAGES", copies)
    before = "".join(page.read_text("utf-8") for page in copies)
    old_table = re.search(r"<!-- fab -->\n.*?<!-- end -->", before, re.DOTALL)[0]

    results.publish("fab", ["a", "b"], [[1, 2]])

    new_table = "<!-- fab -->\n| a | b |\n| --- | --- |\n| 1 | 2 |\n<!-- end -->"
    assert "".join(page.read_text("utf-8") for page in copies) == before.replace(old_table, new_table)
    with pytest.raises(ValueError, match="0 places"):
        results.publish("unknown", ["a"], [])


def run_example(monkeypatch, script, *arguments):
    """The script's variables, once it has run."""
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    return runpy.run_path(ROOT / "examples" / script)


@pytest.mark.slow
def test_the_own_rule_example(monkeypatch):
    waits = run_example(monkeypatch, "own_rule.py")["comparison"].table["mean_wait"]
    assert waits["rhcr"] < waits["WaitIfSoon"] < waits["mbs"]


@pytest.mark.slow
def test_the_stock_ppo_example(monkeypatch):
    policies = run_example(monkeypatch, "stock_ppo.py", "4096")["comparison"].policies
    assert policies["PPO"]["lots"] == policies["rhcr"]["lots"]
    assert policies["PPO"]["mean_wait"] > 0


@pytest.mark.slow
def test_the_search_example_beats_the_rule_that_it_plays_on_with(monkeypatch):
    found = run_example(monkeypatch, "search.py", "1")
    assert found["search_queue"] < found["rule_queue"]
