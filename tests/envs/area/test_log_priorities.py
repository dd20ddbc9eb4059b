"""A log's weights, classes and due dates, however they were saved."""

import datetime as dt
import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import product

from furnace_gym import InputError, Scenario, load_scenario
from furnace_gym.envs.area.scenario_files import save_scenario

NAN = np.nan
PLAIN = Scenario(products=[product()])
CLASSES = [{"name": "Hot lot", "share": 0.1, "weight": 10}, {"name": "007", "weight": 0}]
FLOOR = Scenario(products=[product(tardiness_cost=1)], lot_classes=CLASSES)


def load(text, scenario=FLOOR, **options):
    Path("lots.csv").write_text(text, "utf-8")
    return load_scenario(scenario, arrivals={"log": "lots.csv", **options})


def column(scenario, field):
    return pytest.approx(scenario.log.priorities[field].tolist(), nan_ok=True)


def with_dues(times, dues):
    return "time\tdue\n" + "".join(f"{time}\t{due}\n" for time, due in zip(times, dues, strict=True))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,weight,due\n0,2.5,-30\n10,0,1500\n20,,", {}),
        ("time; Weight ;DUE\n20;N/A;-\n0;2,5;\u221230\n10;-0;1.500,0", {}),
        ("time\tweight\tdue\n0,0\t2,5\t-30\n10,0\t0\t1.500\n20,0\t#N/A\tinf", {}),
        (
            "time,w,by\n0,2.5,-0.5\n1,0,25\n2,-,",
            {"weight_column": "W", "due_column": "by", "log_unit": "h"},
        ),
        ("time,weight,due\n0,\uff12\uff0e\uff15,\uff0d30\n10,0,1500\n20,,", {}),
        ("time,weight,due\n0:00,2.5,\n0:10,0,25:00\n0:20,,", {}),
        ("time,weight,due,step\n0,2.5,-30,a\n5,x,x,b\n10,0,1500,a\n20,,,a", {"where": ["step=a"]}),
        ("time,weight,due,lot\n0,2.5,-30,a\n5,7,7,a\n10,0,1500,b\n20,,,c", {"repeats": "first"}),
    ],
)
def test_numbers(text, options):
    scenario = load(text, **options)
    assert column(scenario, "weight") == [2.5, 0, NAN]
    assert column(scenario, "due") == [NAN if ":" in text else -30, 1500, NAN]


@pytest.mark.parametrize("cell", ["", "NULL", "n/a", "NaN", "--", "\u2013", "Infinity", "999999", "1e9", "1E+99"])
def test_numbers_that_mean_no_due_date(cell):
    assert column(load(with_dues([0, 10], [cell, 50_000])), "due") == [NAN, 50_000]


@pytest.mark.parametrize(
    "cell",
    [
        *("9999-12-31 23:59:59.9999999", "12/31/9999", "31.12.2099", "99991231", "31-DEC-4712", "never"),
        *("1900-01-01", "1970-01-01 00:00", "0001-01-01T00:00:00", "0000-00-00 00:00:00", "00.00.0000"),
    ],
)
def test_dates_that_mean_no_due_date(cell):
    text = with_dues(["2024-03-12 00:00", "2024-03-12 01:00"], [cell, "2027-03-12 00:00"])
    assert column(load(text), "due") == [NAN, 3 * 365 * 1440]


@pytest.mark.parametrize(
    ("times", "dues", "options"),
    [
        (["2024-03-02 06:00", "2024-03-02 07:00"], ["2024-03-01", "2024-03-13"], {}),
        (["2024-03-02 06:00", "2024-03-02 07:00"], ["20240301", "13 March 2024"], {}),
        (["02/03/2024 06:00", "02/03/2024 07:00"], ["01/03/2024", "13/03/2024"], {}),
        (["3/2/2024 6:00 AM", "3/2/2024 7:00 AM"], ["3/1/2024", "3/13/2024"], {}),
        (["2024-03-02T06:00Z", "2024-03-02T07:00Z"], ["2024-03-01 01:00+01:00", "2024-03-12 19:00 EST"], {}),
        (["2024-03-02T05:00Z", "2024-03-02T06:00Z"], ["2024-03-01", "2024-03-13"], {"timezone": "Europe/Berlin"}),
        (["02032024 0600", "02032024 0700"], ["01032024 0000", "13032024 0000"], {"time_format": "%d%m%Y %H%M"}),
        (["02032024 0600", "02032024 0700"], ["01/03/24", "13/03/24"], {"time_format": "%d%m%Y %H%M"}),
    ],
)
def test_dates_are_read_with_the_arrival_times(times, dues, options):
    assert column(load(with_dues(times, dues), **options), "due") == [-1440 - 360, 11 * 1440 - 360]


def test_the_arrivals_give_the_date_order_even_from_their_own_column():
    scenario = load("date,time,due\n03/31/2024,00:00,04/01/2024")
    assert column(scenario, "due") == [1440]
    assert "midnight at which that day begins" in scenario.log.notes[-1]


def test_workbooks_frames_and_arrays_read_alike():
    columns = {
        "time": [dt.datetime(2024, 3, 2, hour) for hour in (6, 7, 8)],
        "weight": [None, 2.5, None],
        "class": ["hot LOT ", None, 7],
        "due": [dt.date(2024, 3, 3), None, dt.datetime(9999, 12, 31)],
    }
    book = openpyxl.Workbook()
    for row in (list(columns), *zip(*columns.values(), strict=True)):
        book.active.append(row)
    book.save("lots.xlsx")
    frame = pd.DataFrame(columns | {"due": pd.to_datetime(["2024-03-03", None, None])}).convert_dtypes()
    for source in ("lots.xlsx", columns, frame):
        scenario = load_scenario(FLOOR, arrivals=source)
        assert column(scenario, "weight") == [NAN, 2.5, NAN]
        assert column(scenario, "lot_class") == [0, -1, 1]
        assert column(scenario, "due") == [18 * 60, NAN, NAN]
    arrays = {"time": np.arange(3), "due": np.array([np.inf, NAN, 5])}
    assert column(load_scenario(FLOOR, arrivals=arrays), "due") == [NAN, NAN, 5]


SERIES = """lot,time,issued,predicted,weight,class,due
a,50,,,,,
a,,20,45,3,hot lot,90
a,,10,40,2,,80
b,60,10,55,2,,70
b,60,,,4,,
c,70,,,,,
"""


def test_in_a_series_of_forecasts_the_last_word_counts():
    scenario = load(SERIES)
    assert column(scenario, "weight") == [3, 4, NAN]
    assert column(scenario, "lot_class") == [0, -1, -1]
    assert column(scenario, "due") == [90, 70, NAN]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,weight\n0,1\n5,-2", "line 3: weight: '-2' must lie from 0"),
        ("time,weight\n0,1\n5,heavy", "line 3: weight: 'heavy' is not a number"),
        ("time,weight\n0,inf", "line 2: weight: 'inf' is not a number"),
        ("time;weight\n0;1.500", "could hold a decimal mark or thousands"),
        ("time,class\n0,\n5,hot", "line 3: class: 'hot' is none of the lot_classes; did you mean 'Hot lot'?"),
        ("time,due\n0,2024-03-02", "line 2: due: '2024-03-02' is not a number, as time is"),
        ("time,due\n2024-03-02,45356", "line 2: due: '45356' is not a date, as time is"),
        ("time,due\n2024-03-02,2024-02-30", "line 2: due: cannot read"),
        ("time,due\n2024-03-02,03/04/2024", "line 2: due: '03/04/2024' could be day or month first"),
        ("time,due\n13/03/2024,03/14/2024", "line 2: due: cannot read '03/14/2024'"),
        ("time,due\n2024-03-02 06:00Z,2024-03-04", "only one of due and time has a zone"),
        (with_dues(range(9), range(1_710_000_000, 1_710_000_009)), "lie decades from time"),
    ],
)
def test_wrong_cells_get_their_line(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(text)


@pytest.mark.parametrize(
    ("text", "options", "note"),
    [
        ("time,class\n0,prod\n5,eng", {}, "'class' was ignored, since the scenario has no lot_classes"),
        ("time,weight\n0,4 kg\n5,", {}, "'weight' was ignored"),
        ("time,due\n0,yes\n5,2024-03-02", {}, "'due' was ignored"),
        ("time,weight,due\n0,1,\n5,,", {}, "gives 1 of 2 lots a weight, from 1 to 1"),
        ("time,weight,due\n0,25,9\n5,24,9", {"weight_column": "None", "due_column": ""}, ""),
        ("due\n0\n5", {"time_column": "Due"}, ""),
    ],
)
def test_columns_that_mean_something_else_leave_the_log_as_it_was(text, options, note):
    scenario = load(text, PLAIN, **options)
    assert scenario.log.digest == load("time\n0\n5", PLAIN).log.digest
    assert not scenario.is_floor
    assert note in " ".join(scenario.log.notes)


def test_a_named_column_must_be_usable():
    with pytest.raises(InputError, match="class_column needs lot_classes"):
        load("time,kind\n0,hot", PLAIN, class_column="kind")
    with pytest.raises(InputError, match="no column is named 'promised'"):
        load("time\n0", PLAIN, due_column="promised")
    with pytest.raises(InputError, match="'4 kg' is not a number"):
        load("time,weight\n0,4 kg", PLAIN, weight_column="weight")


def test_a_refusal_says_how_to_ignore_the_column():
    scenario = load("time,due\n0,9", PLAIN)
    costly = scenario.replace(products=[each.replace(tardiness_cost=1) for each in scenario.products])
    with pytest.raises(InputError, match="--due-column none"):
        costly.refuse_floor("hindsight")


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (SERIES, {}),
        ("time,class\n0,\n5,", {}),
        ("time,due\n0,-3.5\n5,", {}),
        ("t,kind,by\n2024-03-02 06:00,7,2024-03-04\n2024-03-02 07:00,,", {"time_column": "t", "class_column": "kind"}),
        ("time,by\n2024-03-02 06:00,2024-03-04\n2024-03-02 07:00,", {"due_column": "by", "timezone": "Asia/Tokyo"}),
    ],
)
def test_a_saved_log_reads_the_same(text, options):
    scenario = load(text, **options)
    save_scenario(Path("saved/s.toml"), scenario, [])
    saved = load_scenario("saved/s.toml").log
    assert saved.lots.tobytes() == scenario.log.lots.tobytes()
    assert saved.priorities.tobytes() == scenario.log.priorities.tobytes()


def test_a_changed_scenario_keeps_no_stale_classes():
    scenario = load("time,class\n0,hot lot\n5,7", PLAIN).replace(lot_classes=CLASSES)
    assert column(scenario, "lot_class") == [0, 1]
    assert column(scenario.replace(lot_classes=CLASSES[::-1]), "lot_class") == [1, 0]
    assert not scenario.replace(lot_classes=[]).is_floor
    assert column(load("time,weight\n0,1", PLAIN).replace(lot_classes=CLASSES), "lot_class") == [-1]
    with pytest.raises(InputError, match="lot_classes: the log was read for"):
        PLAIN.with_log(scenario.log)
    with pytest.raises(InputError, match="change the scenario first"):
        load_scenario(FLOOR, arrivals={"time": [0], "class": [7]}).replace(lot_classes=CLASSES[::-1])


def test_random_lots_are_fitted_with_the_logs_priorities():
    rows = ["0,hot lot,,100", "50,hot lot,20,250", "100,,3,", "150,,3,1050", "200,,1,", "250,,,", "300,,0,", "350,,,"]
    fitted = load("time,class,weight,due\n" + "\n".join(rows)).fitted()
    classes = [(each.name, each.share, each.weight) for each in fitted.lot_classes]
    assert classes == [("Hot lot", 0.25, 15), ("007", 0, 0), ("weight 0", 0.125, 0), ("weight 3", 0.25, 3)]
    assert fitted.products[0].due_after == 200
    assert load("time,due\n0,5\n9,").fitted().lot_classes == FLOOR.lot_classes


def test_many_weights_are_fitted_with_their_mean():
    weights = np.random.default_rng(0).exponential(3, 500)
    classes = load_scenario(PLAIN, arrivals={"time": 7 * np.arange(500), "weight": weights}).fitted().lot_classes
    assert len(classes) == 8
    assert sum(each.share * each.weight for each in classes) == pytest.approx(weights.mean())
