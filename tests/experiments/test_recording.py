"""A row for each furnace visit."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import product

from furnace_gym import InputError, Scenario, compare, load_fab, load_scenario, record
from furnace_gym.envs.engine.measure import replicate
from furnace_gym.envs.engine.seeds import Purpose, seeds_for
from furnace_gym.envs.fab.history import lot_history
from furnace_gym.envs.reading.files import write_csv
from furnace_gym.experiments.recording import _with_drawn_log

pytestmark = pytest.mark.slow
COLUMNS = ["lot", "product", "tool", "batch", "time", "loaded", "start", "end", "weight", "due"]
FIRST_TEST_SEED = seeds_for(Purpose.TEST, 0, 1)[0]


class FirstProduct:
    """Loads the first product that it may, and keeps what it saw."""

    def __init__(self):
        self.seen = []

    def act(self, observation):
        self.seen.append(observation)
        return 1 + int(observation["action_mask"][1:].argmax())


class NeverLoads:
    def act(self, observation):
        return 0


def test_a_schedule_worked_by_hand():
    scenario = Scenario(
        products=[product("A", 10, 1), product("=B", 20, 2, setup_time=5, due_after=40)],
        furnace_types=[{"name": "old"}],
        lot_classes=[{"name": "hot", "weight": 10}],
    )
    log = {"lot": ["z", "007", ""], "time": [2, 0, 1], "product": ["=B", "A", "=B"], "class": ["hot", "", ""]}
    visits = record(scenario, FirstProduct(), arrivals=log)
    assert list(visits) == COLUMNS
    assert visits.fillna({"due": -1}).values.tolist() == [
        ["007", "A", "old-1", 1, 0, 0, 0, 10, 1, -1],
        ["L000002", "=B", "old-1", 2, 1, 10, 15, 35, 1, 41],
        ["z", "=B", "old-1", 2, 2, 10, 15, 35, 10, 42],
    ]


@pytest.mark.parametrize("name", ["four-products", "smt2020-fe-122", "real-floor", "reentrant"])
def test_a_history_is_complete_and_replays(name):
    visits = record(name, "mbs:2", lots=300, seed=3)
    assert visits["lot"].nunique() == 300
    assert visits["time"].is_monotonic_increasing
    assert visits.drop(columns="due").notna().all(axis=None)
    assert (visits.groupby("batch")[["product", "tool", "loaded", "start", "end"]].nunique() == 1).all(axis=None)

    write_csv(Path("history.csv"), visits)
    pd.testing.assert_frame_equal(record(name, "mbs:2", seed=3, arrivals="history.csv"), visits)


@pytest.mark.parametrize("name", ["four-products", "smt2020-fe-122", "real-floor"])
def test_a_log_gives_the_waits_of_compare(name):
    scenario = load_scenario(name, arrivals=record(name, "mbs:1", lots=400))
    visits = record(scenario, "nach", seed=5)
    figures = compare(scenario, ["nach"], replications=1, seed=5).policies["nach"]
    assert (visits["start"] - visits["time"]).mean() == pytest.approx(figures["mean_wait"])


def test_drawn_lots_are_forecast_as_the_scenario_does():
    scenario = load_scenario("four-products", error=0.5)
    recorded = FirstProduct()
    endless = FirstProduct()
    record(scenario, recorded, lots=300)
    replicate(scenario, endless, FIRST_TEST_SEED, range(300))
    for seen, expected in zip(recorded.seen[:30], endless.seen[:30], strict=True):
        assert seen.keys() == expected.keys()
        assert seen["forecast"] == pytest.approx(expected["forecast"])


def test_revised_forecasts_are_as_wrong_as_the_scenarios():
    scenario = load_scenario("four-products").replace(forecast={"error": 0.5, "revised": True})
    replayed = _with_drawn_log(scenario, FIRST_TEST_SEED, 5)
    assert replayed.has_revisions
    assert replayed.lookahead == scenario.lookahead
    assert replayed.forecast_deviation == pytest.approx(0.5 * 60)  # a lot comes every 60 minutes


def test_hindsight_is_recorded_and_actual_refused():
    scenario = Scenario(products=[product()])
    assert record(scenario, "hindsight", arrivals={"time": [0, 1, 50]})["start"].tolist() == [1, 1, 50]
    with pytest.raises(InputError, match="actual is what the floor did"):
        record(scenario, "actual", lots=5)
    with pytest.raises(InputError, match="hindsight"):
        record(Scenario(products=[product(batch_cost=5)]), "hindsight", lots=5)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("four-products", {"lots": 0}, "lots must be"),
        ("four-products", {"seed": -1}, "seed must be"),
        ("four-products", {"days": 3}, "days are for a fab"),
        ("small-fab", {"lots": 3}, "set days"),
        ("small-fab", {"days": 0}, "days must lie"),
    ],
)
def test_wrong_arguments_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        record(name, "testbed", **options)


@pytest.mark.parametrize("name", ["four-products", "smt2020-fe-122", "real-floor"])
def test_fit_reads_what_the_command_writes(cli, name):
    cli("record", "--scenario", name, "--policy", "mbs:1", "--lots", 1500, "--seed", 2, "--out", "history.csv")
    visits = pd.read_csv("history.csv")
    assert visits["start"].tolist() == pytest.approx(record(name, "mbs:1", 2, lots=1500)["start"].tolist())
    cli("fit", "history.csv", "--tools", "*", "--out", "fitted.toml")
    fitted = load_scenario("fitted.toml")
    scenario = load_scenario(name)
    assert fitted.furnaces == scenario.furnaces
    process_times = {each.name: each.process_time for each in scenario.products}
    assert {each.name: each.process_time for each in fitted.products} == pytest.approx(process_times, rel=0.03)
    assert fitted.log.actual["wait"].mean() == pytest.approx((visits["start"] - visits["time"]).mean())


def test_the_command_keeps_names_as_text_and_takes_the_logs_options(cli):
    Path("lots.csv").write_text("lot,time,w\n=1+1,0,3")
    options = ["--scenario", "single-product", "--arrivals", "lots.csv", "--weight-column", "w"]
    assert "--policy" in cli("record", *options, "--out", "history.csv", code=2)
    cli("record", *options, "--policy", "mbs:1", "--out", "history.csv")
    assert pd.read_csv("history.csv")[["lot", "weight"]].values.tolist() == [["'=1+1", 3]]


def test_a_fabs_history_takes_a_seed(cli):
    for name, seed in {"usual": [], "zero": ["--seed", 0], "one": ["--seed", 1]}.items():
        cli("record", "--fab", "small-fab", "--days", 3, *seed, "--out", name)
    assert Path("usual").read_text() == Path("zero").read_text() != Path("one").read_text()


def test_a_fab_gives_the_furnace_rows_of_its_history():
    fab = load_fab("small-fab")
    visits = record(fab, "testbed", days=20)
    history = lot_history(fab, {}, FIRST_TEST_SEED, 20)
    at_furnaces = history[history["tool"].str.rpartition("_")[0].isin(fab.furnace_groups)]
    both = visits.merge(at_furnaces, on=["lot", "product", "tool"])
    assert list(visits) == COLUMNS
    assert len(visits) == len(at_furnaces) == len(both)
    for column in ("time", "start", "end"):
        minutes = (both[f"{column}_y"] - pd.Timestamp("2026-01-01")) / pd.Timedelta(minutes=1)
        assert np.abs(both[f"{column}_x"] - minutes).max() <= 1 / 120
    assert visits["batch"].max() == len(at_furnaces.groupby(["tool", "start"]))


def test_starved_visits_keep_empty_times():
    with pytest.warns(UserWarning, match="never loaded"):
        visits = record("small-fab", NeverLoads(), days=12)
    assert len(visits)
    assert visits["time"].notna().all()
    assert visits[["tool", "batch", "loaded", "start", "end"]].isna().all(axis=None)
