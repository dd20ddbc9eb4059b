"""From a lot history to a scenario, and what the floor itself did."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fabs import batch, fab_of, step, stream, tool
from helpers import ROOT

from furnace_gym import compare, load_fab, load_scenario, train
from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.fab.history import lot_history
from furnace_gym.envs.fab.measure import run_fab
from furnace_gym.envs.history.hindcast import hindcast
from furnace_gym.envs.history.steps import read_history


def fitted(cli, history, *arguments, tools="F*"):
    """The scenario that `fit` makes of a history, and what the command said."""
    name = f"area{len(list(Path().iterdir()))}"
    history.to_csv(f"{name}.csv", index=False)
    said = cli("fit", f"{name}.csv", "--tools", tools, "--out", f"{name}.toml", *arguments)
    return load_scenario(f"{name}.toml"), said


@pytest.fixture(scope="module")
def small():
    return lot_history(load_fab("small-fab"), {}, 0, 150)


@pytest.mark.slow
def test_fit_recovers_a_fabs_parameters_and_its_waits(cli, small):
    generator = np.random.default_rng(0)
    stamped = small.copy()
    for column in ("start", "end"):  # a little apart, as real ones are
        stamped[column] += pd.to_timedelta(generator.integers(0, 50, len(small)), "s")
    scenario, said = fitted(cli, stamped.sample(frac=1, random_state=0), tools="oxidation*")
    found = {each.name: (each.min_batch, each.capacity, each.process_time) for each in scenario.products}
    truth = {"logic/2": (2, 6, 302), "logic/10": (1, 4, 242), "power/5": (2, 6, 422)}
    assert found == {name: pytest.approx(values, rel=0.004) for name, values in truth.items()}
    assert scenario.furnaces == 4
    assert scenario.process.spread == pytest.approx(0.05, abs=0.006)

    totals = run_fab(load_fab("small-fab"), {}, 0, 150, 0)
    total = {key: totals[key][:, 0].sum() for key in ("queue_area", "arrivals", "fill", "batches")}
    result = compare(scenario, ["actual", "nach"])
    actual = result.policies["actual"]
    assert actual["mean_wait"] == pytest.approx(total["queue_area"] / total["arrivals"], rel=0.01)
    assert actual["batch_fill"] == pytest.approx(total["fill"] / total["batches"], rel=0.005)
    assert result.policies["floor-rule"]["mean_wait"] == pytest.approx(actual["mean_wait"], rel=0.08)
    assert "minimum batch, the longest wait first" in str(result)
    assert "never runs" not in said
    assert "mix" not in said
    assert result.policies["nach"]["versus_floor_rule"]["gain"] > 0.1


def test_forecasts_use_past_rows_only(small):
    small[:20_000].to_csv("history.csv", index=False)
    history = read_history(Path("history.csv"), ["Anneal*"], Arrivals())
    visits = np.flatnonzero(history.is_furnace[history.rows["tool"]])
    cut = 20 * 1440
    found = []
    for stretch in (3, 1):  # slowing all that comes after the cut must change no forecast before it
        rows = history.rows.copy()
        for key in ("time", "start", "end"):
            rows[key] += (stretch - 1) * np.maximum(rows[key] - cut, 0)
        revisions = hindcast(replace(history, rows=rows), visits, rows["time"][visits], 700)
        found.append(np.sort(revisions[revisions["issued"] < cut], order=["lot", "issued", "least"]))
    assert len(found[0]) > 1000
    assert (found[0] == found[1]).all()
    errors = revisions["predicted"] - rows["time"][visits][revisions["lot"]]
    assert abs(errors.mean()) < 0.15 * errors.std()


@pytest.mark.slow
def test_long_outages_are_found(cli):
    calendar = {
        "DOWNCALNAME": "it",
        "MTTFDIST": "exponential",
        "MTTF": 9000,
        "MTTFUNITS": "min",
        "MTTR": 1000,
        "MTTRUNITS": "min",
    }
    outages = {"downcal": [calendar], "attach": [{"CALNAME": "it", "CALTYPE": "down", "RESNAME": "F"}]}
    fab = fab_of([tool("F", 3), tool("y", 9)], {"a": [step("y", 5), batch("F", 100, 1, 4)]}, [stream(20)], **outages)
    failures = fitted(cli, lot_history(fab, {}, 0, 400))[0].failures
    assert failures.mean_time_to_failure == pytest.approx(9000, rel=0.15)
    assert failures.mean_repair_time == pytest.approx(1000, rel=0.15)


def by_hand(rows):
    return pd.DataFrame(rows, columns=["lot", "product", "tool", "start", "end"])


def test_a_history_worked_by_hand(cli):
    rows = [
        ("a", "wash", "W", 0, 10),
        ("b", "wash", "W", 0, 20),
        ("c", "wash", "W", 0, 50),
        ("a", "ox", "F1", 30, 130),
        ("b", "ox", "F1", 31, 131),
        ("c", "ox", "F1", 140, 240),
        ("c", "ox", "F1", 140, 240),
        ("d", "ox", "F1", 250, None),
    ]
    scenario, said = fitted(cli, by_hand(rows))
    assert [(each.process_time, each.capacity) for each in scenario.products] == [(100, 2)]
    assert "error of 0.3 is assumed" in said
    assert "want of a start or an end: 1" in said
    assert "repeating" in said
    actual = compare(scenario).policies["actual"]
    assert actual["mean_wait"] == pytest.approx((20 + 11 + 90) / 3)
    assert actual["batch_fill"] == pytest.approx(0.75)
    assert actual["p95_wait"] == pytest.approx(90)
    assert actual["utilisation"] == pytest.approx(200 / 230)


def troubled_history():
    """Each tube has its own recipe, and stands for 60 beside a full load. A few batches are odd."""
    rows = []
    for number in range(60):
        start = 160 * number
        end = start + (900 if number == 59 else 100)  # the last batch overruns
        size = 2 if number % 4 == 0 else 3
        if number == 7:  # a slip in the records
            size = 9
        for tube, own_recipe in (("F1", "p"), ("F2", "=q")):
            for place in range(size):
                is_on_hold = number == 33 and place == 0
                arrival = start - (900 if is_on_hold else 70)
                is_mixed_in = number == 5 and place == 0
                recipe = "p" if is_mixed_in else own_recipe
                rows.append((f"{tube}-{number}-{place}", recipe, tube, start, end, arrival))
    return pd.DataFrame(rows, columns=["lot", "product", "tool", "start", "end", "time"])


def test_what_cannot_be_modelled_is_said_and_outliers_move_no_estimate(cli):
    scenario, said = fitted(cli, troubled_history())
    assert {(each.name, each.process_time, each.min_batch, each.capacity) for each in scenario.products} == {
        ("p", 100, 2, 3),
        ("=q", 100, 2, 3),
    }
    for trouble in (
        "F1 never runs =q",
        "Batches that mix recipes: 1 ",
        "seem to be on hold",
        "idle beside a full load",
    ):
        assert trouble in said
    assert ",'=q," in next(Path().glob("*-lots.csv")).read_text()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "ox", "Tube1", 0, 9)], "no tool fits F*"),
        ([("a", "ox", "F1", 0, 9)], "nothing says when lots reached the furnaces"),
        ([("a", "wash", "W", 0, 1), ("a", "ox", "F1", 9, 5)], "line 3: the step ends before it starts"),
        ([("a", "", "F1", 0, 9)], "line 2: product: the cell is empty"),
    ],
)
def test_a_history_that_cannot_be_fitted_gets_the_cause_and_leaves_no_file(cli, rows, message):
    by_hand(rows).to_csv("h.csv", index=False)
    assert message in cli("fit", "h.csv", "--tools", "F*", "--out", "a.toml", code=2)
    assert list(Path().iterdir()) == [Path("h.csv")]


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_training_on_a_fitted_scenario_ends_with_the_floor_on_the_later_part(cli):
    shutil.copy(ROOT / "examples/history.csv", ".")
    cli("fit", "history.csv", "--tools", "Oxidation*", "--out", "area.toml")
    whole = json.loads(cli("compare", "--scenario", "area.toml", "--policy", "actual", "--policy", "nach", "--json"))
    result = train("area.toml", "run", steps=3000, checkpoints=1, validation_lots=300, progress=False)
    assert result.policies["actual"]["lots"] == pytest.approx(0.3 * whole["policies"]["actual"]["lots"], abs=2)
    assert "Against that rule, learned saves" in Path("run/report.html").read_text()
    assert "actual needs a log" in cli("compare", "--policy", "actual", code=2)
