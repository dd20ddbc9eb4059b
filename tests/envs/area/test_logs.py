"""Users' logs, however they were saved."""

import datetime as dt
import gzip
import io
import json
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import episode, product
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.chart import BarChart

from furnace_gym import InputError, Scenario, compare, load_scenario
from furnace_gym.envs.reading import tables

SCENARIO = Scenario(products=[product("Öl"), product("Gate ox"), product("101")])
CLEAN = "time,product\n0,Öl\n90.5,Gate ox\n90.5,101\n1500,Öl\n"
LOTS = [(0, 0), (90.5, 1), (90.5, 2), (1500, 0)]
NAMES = ["Öl", "Gate ox", "101", "Öl"]
STAMPS = [dt.datetime(2024, 3, 12, 11) + dt.timedelta(minutes=time) for time, _ in LOTS]


def read(content, saved_as="utf-8", scenario=SCENARIO, **options):
    """Save a log and load it, to get the time and the product of each lot."""
    Path("lots.csv").write_bytes(content.encode(saved_as) if isinstance(content, str) else content)
    log = load_scenario(scenario, arrivals={"log": "lots.csv", **options}).log
    return log.lots[["time", "product"]].tolist()


def with_times(times):
    """The clean log, with its times written in another way."""
    rows = [f"{time}\t{name}\n" for time, name in zip(times, NAMES, strict=True)]
    return "time\tproduct\n" + "".join(rows)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850", "mac_roman"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, line_end):
    assert read(CLEAN.replace("\n", line_end), encoding) == LOTS


@pytest.mark.parametrize(("name", "encoding"), [("Окисление", "cp1251"), ("酸化", "cp932"), ("Żar", "cp1250")])
def test_the_code_page_follows_from_the_product_names(name, encoding):
    assert read(f"time,product\n5,{name}\n", encoding, Scenario(products=[product(name)])) == [(5, 0)]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500,0"),
        CLEAN.replace("1500", '"1,500.00"'),
        CLEAN.replace("1500", "1\xa0500").replace("90.5", "9.05E+01"),
        "Arrivals, week 11\n,\n\n" + CLEAN.replace("\n", "\n\n , \n"),
        ' TIME , "Product " \n0, öl\n90.5,GATE  OX \n90.5 ,101\n1500,O\u0308L',
        'note,product,lot,time,\n"a, b\nc",Öl,1,1500,\n,101,2,90.5\n5",Gate ox,3,90.5,\n,Öl,4,0,\n',
        CLEAN.replace("1500", "time,product\n1500"),
        CLEAN.replace("product", "product,predicted"),
        with_times(["0:00", "1:30:30", "01:30:30", "25:00:00"]),
    ],
)
def test_layouts(text):
    assert read(text) == LOTS


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S",
        "%Y-%m-%d %H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M:%S UTC",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %I.%M.%S.%f %p",
        "%b %d, %Y, %I:%M:%S %p",
        "%a, %d %B %Y %H:%M:%S +0100",
        "%a %b %d %H:%M:%S %Y",
        "%Y%m%d %H%M%S",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M:%S",
    ],
)
def test_dates(spelling):
    assert read(with_times(stamp.strftime(spelling) for stamp in STAMPS)) == LOTS


def test_zones_and_clock_changes():
    stamps = ["2024-03-31 01:00+01:00", "2024-03-31 03:30:30 CEST", "2024-03-30 20:30:30 -0500", "2024-04-01T01:00Z"]
    assert read(with_times(stamps)) == LOTS
    local = ["2024-03-31 01:00", "2024-03-31 03:30:30", "2024-03-31 03:30:30", "2024-04-01 03:00"]
    assert read(with_times(local), timezone="Europe/Berlin") == LOTS
    with pytest.raises(InputError, match=r"line 2.*clocks change"):
        read("time,product\n2024-10-27 02:30,Öl", timezone="Europe/Berlin")


def test_options_settle_what_is_ambiguous():
    dates = "time,product\n01/02/2024,Öl\n02/02/2024,Öl\n"
    assert [read(dates, date_order=order)[1][0] / 1440 for order in ("dmy", "mdy")] == [1, 31]
    assert [read("time;product\n1.500;Öl", decimal=mark)[0][0] for mark in ".,"] == [1.5, 1500]
    assert read("time,product\n46095.25,Öl", log_unit="day") == [(46095.25 * 1440, 0)]
    assert read("When,Recipe\n4,Öl", time_column="when", product_column="RECIPE") == [(4, 0)]
    assert read(dates, scenario=SCENARIO.replace(time_unit="h"), date_order="dmy")[1][0] == 24


@pytest.mark.parametrize("times", [STAMPS, [time for time, _ in LOTS]])
def test_workbooks(times):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Lots")
    sheet.append([])
    sheet.append([None, "Week 11"])
    sheet.append([None, "Time", "Product"])
    for time, name in zip(times, ["Öl", "Gate ox", 101, "Öl"], strict=True):
        sheet.append([None, time, name])
    book.save("lots.xlsx")
    assert read(Path("lots.xlsx").read_bytes()) == LOTS
    book.copy_worksheet(sheet)["C5"] = "Gate"
    book.save("lots.xlsx")
    with pytest.raises(InputError, match="choose one with --sheet"):
        read(Path("lots.xlsx").read_bytes())
    with pytest.raises(InputError, match="line 5: unknown product 'Gate'"):
        read(Path("lots.xlsx").read_bytes(), sheet="lots copy")


@given(st.permutations(CLEAN.splitlines()[1:]))
def test_the_order_of_rows_never_matters(rows):
    assert read("\n".join(["time,product", *rows])) == LOTS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "7,Gate oxy\n", "line 6: unknown product 'Gate oxy'; did you mean 'Gate ox'?"),
        (CLEAN + "\n,Öl\n", "line 7: time: the cell is empty; fill it in"),
        (CLEAN + "7\n", "line 6: the product is empty"),
        (CLEAN + "nan,Öl\n", "line 6: time: 'nan' is not a usable number"),
        (CLEAN + "2024-01-01,Öl\n", "line 6: time: '2024-01-01' is not a number"),
        (CLEAN + "7,5,Öl\n", "line 6: more cells than the header"),
        ('time,product,note\n1,Öl,"open\n2,Öl,x\n3,Öl,"y"\n', "line 2: a quote that is not closed"),
        (
            "time,product\n01/02/2024 10:00,Öl\n",
            "line 2: time: '01/02/2024 10:00' could be day or month first; add --date-order",
        ),
        ("time,product\n13/02/2024,Öl\n02/14/2024,Öl\n", "line 3: time: cannot read '02/14/2024'"),
        ("time,product\n2024-02-30,Öl\n", "line 2: time: cannot read"),
        ("time,product\n2024-02-03 10:00Z,Öl\n2024-02-03 11:00,Öl", "line 3: time: some times have a zone"),
        ("time,product\n2024-02-03 10:00 CST,Öl\n", "CST is unknown or ambiguous"),
        ("time,product\n23:50,Öl\n00:10,Öl\n", "line 3: time: a time of day goes back"),
        ("time;product\n1.500;Öl\n", "line 2: time: '1.500' could hold a decimal mark or thousands"),
        ("time,product,predicted\n1,Öl,2\n3,Öl,\n", "line 3: predicted: the cell is empty"),
        ("time,Time,product\n1,2,Öl\n", "two columns are named 'time'"),
        ("timestamp,product\n1,Öl\n", "no column is named 'time'; did you mean 'timestamp'?"),
        ("time,product\n46095.27,Öl\n46095.31,Öl", "look like a spreadsheet's day numbers; add --log-unit day"),
        ("time,product\n1710241200,Öl\n", "look like Unix times; add --log-unit s"),
        ("time,product\n", "no lots"),
        ("", "empty"),
        (b"PK\x03\x04 cut short", "not a readable workbook"),
    ],
)
def test_wrong_or_ambiguous_files_get_the_line_and_the_remedy(text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text)


def test_a_log_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROWS", 3)
    with pytest.raises(InputError, match="limit of 3 rows"):
        read(CLEAN)


def test_the_predicted_column_is_the_forecast():
    read("time,product,predicted\n0,Öl,0\n50,Öl,8\n")
    scenario = load_scenario(SCENARIO, arrivals="lots.csv")
    assert episode(scenario, "mbs:1")[0][0]["forecast"][0, 0] == 8
    with pytest.raises(InputError, match="predicted column"):
        load_scenario(scenario, error=0.3)
    with pytest.raises(InputError, match="traffic cannot be set with a log"):
        load_scenario(scenario, traffic=0.3)


def test_a_scenario_finds_its_log_beside_it_and_an_overloaded_log_is_allowed(cli):
    Path("fab").mkdir()
    Path("fab/lots.csv").write_text("time,product\n0,A\n1,A\n2,A\n")
    Path("fab/s.toml").write_text(
        '[arrivals]\nlog = "lots.csv"\n[[products]]\nname = "A"\nprocess_time = 10\ncapacity = 1'
    )
    results = json.loads(cli("compare", "--scenario", "fab/s.toml", "--json"))
    assert {each["mean_wait"] for each in results["policies"].values()} == {(0 + 9 + 18) / 3}
    assert results["scenario"]["overloaded"]


def test_two_hundred_products_from_a_log(cli):
    products = "".join(f'[[products]]\nname = "P{j}"\nprocess_time = {50 + j}\ncapacity = 4\n' for j in range(200))
    Path("s.toml").write_text("furnaces = 10\n" + products)
    Path("lots.csv").write_text("time,product\n" + "".join(f"{8 * k},P{k * k % 200}\n" for k in range(3000)))
    results = json.loads(cli("compare", "--scenario", "s.toml", "--arrivals", "lots.csv", "--policy", "rhcr", "--json"))
    assert results["policies"]["rhcr"]["lots"] == 3000
    assert results["policies"]["rhcr"]["unfinished_lots"] == 0


ONE_PRODUCT = Scenario(products=[product()])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Date,Time\n2026-03-02,06:10\n2026-03-03,06:50", {}),
        ("Day,Time\n02.03.2026,6:10 AM\n03.03.2026,6:50 AM", {"date_column": "day"}),
        ("Date,Time\n20260302,61000\n20260303,65000", {"date_column": "date"}),
        ("time\n061 0610\n062 0650", {"time_format": "%j %H%M"}),
        ("time,event,tool\n0,in,F1\n5,out,F1\n9,in,E1\n1480,IN,f2", {"where": ["event=in", "tool=F*"]}),
        ("time,lot\n0,x\n7,x\n1480,y\n1490,y", {"repeats": "first"}),
        ('time,note\n0,"held\nslots 1, 2, 3 checked"\n1480,', {}),
    ],
)
def test_raw_exports_of_one_product(text, options):
    assert read(text, scenario=ONE_PRODUCT, **options) == [(0, 0), (1480, 0)]


def zipped(**files):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def test_compressed_logs():
    assert read(gzip.compress(CLEAN.encode("utf-16"))) == read(zipped(lots=CLEAN)) == LOTS


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CLEAN.encode())[:-9], "damaged"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        ("<table><tr><td>time</td></tr></table>", "an HTML page"),
        ('<?xml version="1.0"?>\n<log xes.version="1.0">', "an XES event log"),
        (b"PAR1\x15\x04", "a Parquet file"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "a password"),
        ("time,product\n5,Öl\n5,101", "at one instant"),
        ("Shift date,time,product\n2026-03-02,06:10,Öl", "add --date-column 'shift date'"),
        ("lot,event,time,product\nL1,start,0,Öl\nL1,end,60,Öl", "line 3: lot 'L1' repeats .*--where"),
        ("time,product\n1,x\n2,y\n3,Öl\n4,z", "line 2: unknown product 'x'.* 2 more are unknown: 'y', 'z'"),
    ],
    ids=range(10),
)
def test_what_is_not_a_log_is_named(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_hidden_rows_error_cells_and_codes_in_a_workbook():
    coded = Scenario(products=[product("0042"), product(7)])
    book = openpyxl.Workbook()
    for row in (["time", "product"], [0, 42], [10, 7], [20, 42]):
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.create_chartsheet().add_chart(BarChart())
    book.save("lots.xlsx")
    with pytest.raises(InputError, match="line 3: the row is hidden"):
        read(Path("lots.xlsx").read_bytes(), scenario=coded)
    workbook = Path("lots.xlsx").read_bytes()
    assert read(workbook, scenario=coded, hidden_rows="skip") == [(0, 0), (20, 0)]
    assert read(workbook, scenario=coded, hidden_rows="read") == [(0, 0), (10, 1), (20, 0)]
    book.active.append(["#N/A", "#N/A"])
    book.save("lots.xlsx")
    with pytest.raises(InputError, match="line 5: time: '#ERROR'"):
        read(Path("lots.xlsx").read_bytes(), scenario=coded, hidden_rows="read")


def test_a_shutdown_sways_no_estimate_and_is_reported_with_what_was_read(cli):
    minutes = np.cumsum(np.random.default_rng(0).exponential(30, 200)).round()
    Path("a.toml").write_text('[forecast]\nerror = 0.3\n[[products]]\nname = "A"\nprocess_time = 60\ncapacity = 4')
    results = []
    for pause in (0, 10_080):
        since_first = minutes - minutes[0]
        since_first[100:] += pause
        stamps = np.datetime64("2026-03-02T06:00") + since_first.astype("timedelta64[m]")
        Path("lots.csv").write_text("time\n" + "\n".join(map(str, stamps)))
        results.append(compare("a.toml", ["mbs", "rhcr"], arrivals="lots.csv"))
    steady, paused = results
    assert paused.policies["rhcr"]["mean_wait"] == pytest.approx(steady.policies["rhcr"]["mean_wait"], rel=0.03)
    assert paused.scenario.rates == pytest.approx(steady.scenario.rates, rel=0.02)
    assert paused.best_rule == "rhcr"
    assert "Read 200 lots of 1 product, from 2026-03-02 06:00:00" in str(paused)
    assert "1 long pause" in str(paused)
    assert "pause" not in str(steady)


def test_a_log_that_runs_through_the_years_of_placeholders_is_read():
    dates = [f"{year}-06-01 00:00" for year in range(2096, 2100)]
    log = load_scenario("single-product", arrivals={"time": dates}).log
    assert log.lots["time"].tolist() == [365 * 1440 * k for k in range(4)]
