"""Whatever format a time or a number is written in, it reads back the same or is refused."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from furnace_gym import InputError
from furnace_gym.envs.area.description import Arrivals
from furnace_gym.envs.reading.tables import table_of
from furnace_gym.envs.reading.times import read_times

NUMERIC_ORDERS = ["%Y-%m-%d", "%d-%m-%Y", "%y-%m-%d", "%d-%m-%y"]
DATES = [
    *(order.replace("-", separator) for separator in "-/." for order in NUMERIC_ORDERS),
    "%m/%d/%Y",
    "%m/%d/%y",
    "%m-%d-%y",
    "%d-%b-%y",
    "%y-%b-%d",
    "%d%b%Y",
    "%b %d %Y",
    "%Y%m%d",
    "%Y年%m月%d日",
    "%y년 %m월 %d일",
]
CLOCKS = [
    "%H:%M:%S",
    "%H.%M.%S",
    "%H:%M:%S.%f",
    "%H:%M:%S:000",
    "%I:%M:%S %p",
    "%I.%M.%S.%f %p",
    "%p %I:%M:%S",
    "%H%M%S",
    "%H:%M:%SZ",
]
AM_AND_PM = [("AM", "PM"), ("上午", "下午"), ("午前", "午後"), ("오전", "오후"), ("a. m.", "p. m.")]


def read(cells, **options):
    table = table_of({"time": pd.Series(cells, dtype=object)}, ["time"], [])
    return read_times(table, ["time"], "s", Arrivals(**options))


@settings(max_examples=600)
@given(
    st.datetimes(dt.datetime(2001, 1, 1), dt.datetime(2035, 1, 1)),
    st.lists(st.integers(600, 200_000), min_size=1, max_size=5),
    st.tuples(st.sampled_from(DATES), st.sampled_from([" ", "T", "-", ":"]), st.sampled_from(CLOCKS)).map("".join),
    st.sampled_from(AM_AND_PM),
)
def test_a_date_reads_back_or_is_refused(first, gaps, spelling, am_and_pm):
    am, pm = am_and_pm
    seconds = np.cumsum([0, *gaps]).tolist()
    stamps = [first.replace(microsecond=0) + dt.timedelta(seconds=each) for each in seconds]
    cells = [stamp.strftime(spelling.replace("%p", am if stamp.hour < 12 else pm)) for stamp in stamps]
    try:
        assert read(cells).columns["time"].tolist() == seconds
    except InputError as error:
        assert "line" in str(error)
    if am == "AM":
        found = read(cells, time_format=spelling)
        assert found.columns["time"].tolist() == seconds
        assert found.origin == stamps[0]


@settings(max_examples=200)
@given(
    st.lists(st.integers(0, 40_000_000), min_size=1, max_size=5),
    st.sampled_from(["", ",", ".", " ", "'"]),
    st.sampled_from(".,"),
    st.integers(1, 3),
)
def test_a_number_reads_back_or_is_refused(thousandths, group, mark, digits):
    values = [round(each / 1000, digits) for each in thousandths]
    if group == mark:
        group = ""
    style = str.maketrans({",": group, ".": mark})
    cells = [f"{value:,.{digits}f}".translate(style) for value in values]
    try:
        assert read(cells).columns["time"].tolist() == values
    except InputError:
        assert read(cells, decimal=mark, log_unit="s").columns["time"].tolist() == values


@pytest.mark.parametrize(
    "cell",
    [
        "2026/3/2 下午 02:10:00",
        "2026-03-02-14.10.00.000000",
        "2026030214100000",
        "20260302 141000000",
        "20260302T141000Z",
        "2026. 3. 2. 오후 2:10:00",
        "2026年3月2日 14時10分",
        "2026年3月2日午後2:10",
        "02MAR2026:14:10:00",
        "Mar  2 2026  2:10PM",
        "02-MAR-2026 02.10.00.000000000 PM +00:00",
        "2026-03-02 14.10",
        "2026-03-02 15:10:00+01",
        "2026-03-02 14:10:00.0000000",
    ],
)
def test_the_timestamps_of_databases_and_of_east_asia(cell):
    assert read([cell]).origin == dt.datetime(2026, 3, 2, 14, 10)


def test_a_year_that_may_be_first_needs_the_order():
    cells = ["26/03/02 23:00", "26/03/03 01:00"]
    with pytest.raises(InputError, match="--date-order ymd"):
        read(cells)
    assert read(cells, date_order="ymd").columns["time"].tolist() == [0, 7200]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["20260331", "20260401"], "--time-format %Y%m%d if so"),
        (["260331235000", "260401001000"], "--time-format %y%m%d%H%M%S"),
        (["065000", "071000"], "times of day"),
        ([65000.0, 71000.0], "times of day"),
        (["0650", "0710"], "times of day"),
        (["2.02603E+13"] * 2, "a spreadsheet rounded"),
        (["2026-03-02 06:10", "9999-12-31 00:00"], "line 1: .* placeholder"),
        (["1900-01-01 00:00", "2026-03-02 06:10"], "line 0: .* placeholder"),
        (["2026-03-02 06:10", "2000-01-01 00:00", "2026-03-02 06:50"], "line 1: .* far from the rest"),
        ([5, 99_999_999, 9], "line 1: .* far from the rest"),
        ([dt.datetime(2026, 12, 3, 23), "13/03/2026 01:00"], "converted only some"),
        (["115/03/02 06:10"], "Western calendar"),
    ],
)
def test_what_could_be_misread_is_refused(cells, message):
    with pytest.raises(InputError, match=message):
        read(cells)


@pytest.mark.parametrize("as_python_dates", [False, True])
@pytest.mark.parametrize("first", ["2026-10-25 01:00", "2026-03-29 01:00"])
def test_zoned_times_in_a_data_frame_run_on_through_a_change_of_the_clocks(first, as_python_dates):
    stamps = pd.date_range(first, periods=8, freq="30min", tz="Europe/Berlin")
    cells = pd.Series(list(stamps.to_pydatetime()), dtype=object) if as_python_dates else stamps
    times, _ = read_times(table_of({"time": cells}, ["time"], []), ["time"], "min", Arrivals())
    assert times["time"].tolist() == [0, 30, 60, 90, 120, 150, 180, 210]
