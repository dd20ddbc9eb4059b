"""The studies of `reproduce`."""

import json
from pathlib import Path

import pytest

from furnace_gym.baselines.tuning import best_mbs


@pytest.mark.slow
def test_figure_6_is_reproduced(cli):
    rows = json.loads(cli("reproduce", "figure6", "--lots", 40_000, "--json"))["rows"]
    off = {(row["policy"], row["traffic"]) for row in rows if abs(row["ours"] / row["published"] - 1) > 0.03}
    assert len(rows) == 36 and off == {("mcr", 0.1), ("mcr", 0.2)}
    assert Path("runs/figure6/figure6.png").stat().st_size > 10_000


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_figure_8_shows_the_reviews_trends(cli, monkeypatch):
    # MBS is tuned in each of 432 cells, so on few lots. The fixture keeps those tunings from other tests.
    monkeypatch.setattr(best_mbs, "_LOTS", 500)
    rows = json.loads(cli("reproduce", "figure8", "--lots", 500, "--json"))["rows"]
    for rule in ("nach", "mcr", "rhcr"):
        ratio = {(row["factor"], row["level"]): row["ratio"] for row in rows if row["policy"] == rule}
        assert ratio["traffic", "0.5"] < ratio["traffic", "0.8"] < 1
        assert ratio["gaps", "exponential"] < ratio["gaps", "uniform"]
        assert ratio["error", "0.0"] < ratio["error", "0.3"]


@pytest.mark.slow
def test_looking_downstream_helps_one_product_in_light_traffic(cli):
    rows = json.loads(cli("reproduce", "downstream", "--lots", 3000, "--json"))["rows"]
    light = [
        row["verdict"]
        for row in rows
        if row["system"] == "one product" and row["gaps"] == "exponential" and row["traffic"] < 0.6
    ]
    assert len(rows) == 20 and light == ["helps"] * 3


@pytest.mark.slow
def test_the_planner_saves_time_at_the_end_of_the_line(cli):
    # The savings count from the best MBS. Tuning that on fewer lots would make it easier to beat.
    rows = json.loads(cli("reproduce", "line", "--lots", 200, "--json"))["rows"]
    saved = [row["saved_overall"] for row in rows if row["policy"] == "planner"]
    assert len(saved) == 2 and min(saved) > 0
