import os
from pathlib import Path

import pytest
from helpers import ROOT

from furnace_gym.baselines.index import index
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.experiments.reproduce.chiang_files import instance_files, read_best_known, read_instance
from furnace_gym.experiments.reproduce.studies import run_study

DATA = Path(os.environ.get("CHIANG_DATA", ROOT.parent / "shared/data/chiang"))

# One furnace, and two families of two lots that are all ready at 0. Running the second family first makes its lots
# late by 1 and 2, and the others by 4 and 0: 1 x 3 + 2 x 1 + 4 x 0.5 = 7. The other order costs 11 x 3 + 12 x 1 = 45.
INSTANCE = "1 2 2\n2  10 4\n\n0 10 0.5\n0 20 1\n\n0 3 3\n0 2 1\n"


def folder_with(tmp_path, text=INSTANCE, results=None):
    folder = tmp_path / "instances"
    folder.mkdir()
    (folder / "small.txt").write_bytes(text.encode())
    if results is not None:
        (folder / "results.csv").write_bytes(results.encode())
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(("results", "ratio"), [("instance,best_known\nsmall.txt,5\n", 1.4), (None, 1)])
def test_the_study_finds_the_tardiness_of_a_case_worked_by_hand(tmp_path, results, ratio):
    study = run_study("chiang", tmp_path, jobs=1, instances=folder_with(tmp_path, results=results))
    rows = study.rows[study.rows["policy"].isin(["index", "batc", "batcs"])]
    assert list(rows["tardiness"]) == pytest.approx([7] * 6)
    assert list(rows["ratio"]) == pytest.approx([ratio] * 6)
    assert f"{ratio:.3f}" in study.text
    assert (tmp_path / "chiang.png").exists()


@pytest.mark.parametrize(
    "text",
    [
        INSTANCE.replace("\n", "\r\n"),
        INSTANCE.replace("\n", "\r"),
        INSTANCE.replace("\n\n", "\n").rstrip(),
        "\ufeff\n" + INSTANCE.replace(" ", "\t").replace("\n", " \n\n"),
    ],
)
def test_an_instance_is_read_however_it_was_saved(tmp_path, text):
    scenario = read_instance(folder_with(tmp_path, text) / "small.txt")
    assert list(scenario.column("process_time")) == [10, 4]
    assert list(scenario.log.lots["product"]) == [0, 0, 1, 1]
    assert list(scenario.log.priorities["due"]) == [10, 20, 2, 3]
    assert list(scenario.log.priorities["weight"]) == [0.5, 1, 1, 3]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (INSTANCE, "", "no instance"),
        ("1 2 2", "1 2", "line 1: expected 3 numbers"),
        ("1 2 2", "1.5 2 2", "line 1: a count"),
        ("10 4", "10", "line 2: expected 3 numbers"),
        ("10 4", "10 0", "process_time"),
        ("0 20 1", "0 soon 1", "line 5: 'soon' is not a number"),
        ("0 20 1", "0 nan 1", "line 5: 'nan' is not a number"),
        ("0 20 1", "0 20 -1", "line 5: .* negative"),
        ("0 2 1\n", "", "3 lots, but announces 2 families of 2"),
    ],
)
def test_a_wrong_instance_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"small.txt.*{message}"):
        read_instance(folder_with(tmp_path, INSTANCE.replace(old, new)) / "small.txt")


def test_results_are_read_as_a_european_spreadsheet_saves_them(tmp_path):
    folder = folder_with(tmp_path, results="\ufeffInstance;best_known\r\nsmall.txt; 6,5\r\nother.txt;\r\n")
    assert read_best_known(folder) == {"small.txt": 6.5}


def test_wrong_folders_and_options_are_refused(tmp_path):
    folder = folder_with(tmp_path, results="instance,cost\n")
    for name, options, message in [
        ("chiang", {}, "takes the folder"),
        ("chiang", {"instances": folder, "lots": 500}, "--lots"),
        ("chiang", {"instances": tmp_path / "missing"}, "not a folder"),
        ("chiang", {"instances": tmp_path}, "no instances"),
        ("chiang", {"instances": folder}, "best_known"),
        ("figure6", {"instances": folder}, "only the chiang study"),
    ]:
        with pytest.raises(InputError, match=message):
            run_study(name, tmp_path, **options)


@pytest.mark.slow
@pytest.mark.skipif(not DATA.is_dir(), reason="set CHIANG_DATA to the folder of the instances")
def test_the_index_rule_comes_near_the_best_known():
    best_known = read_best_known(DATA)
    ratios = []
    for path in instance_files(DATA):
        scenario = read_instance(path)
        run = replicate(scenario, index(scenario), seed=0, lots=1)
        ratios.append(run.mean() * run.lots / best_known[path.name])
    assert min(ratios) > 0.99
    assert sum(ratios) / len(ratios) < 1.22
