"""What the official SMT2020 folders have, in made-up fabs that are worked by hand."""

import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from fabs import OPTIONS, batch, fab_of, folder_of, lot, runs, spans, stamp, step, stream, tool
from hypothesis import given, settings
from hypothesis import strategies as st

from furnace_gym import InputError, compare, load_fab
from furnace_gym.envs.area.smt2020 import import_smt2020
from furnace_gym.envs.fab.left_out import LeftOutWarning

ONE_STEP = {"a": [step("x", 10)]}
FAILURES = [{"DOWNCALNAME": "it", "MTTF": 100, "MTTFUNITS": "min", "MTTR": 5, "MTTRUNITS": "min"}]
ATTACHED = [{"CALNAME": "it", "CALTYPE": "down", "RESNAME": "x"}]
BY_FAMILY = "crit_samepartfam|crit_samestepname"
FAMILY = [
    {"PART": "a", "PARTFAM": "f", "ROUTEFILE": "a.txt"},
    {"PART": "e", "PARTFAM": "f", "ROUTEFILE": "e.txt"},
]


def test_options_say_which_files_are_read_and_the_rest_is_said_once(cli):
    options = OPTIONS.replace("order.txt", "~order.txt\n~ a remark\n\tfile\tfirst.txt\n\t\tsecond.txt")
    folder = folder_of([tool("x")], ONE_STEP, [lot(0)], options, first=[lot(0), lot(20)], second=[lot(50)])
    for path in folder.iterdir():
        path.write_bytes((path.read_text() + "\t\t\n" * 1000).replace("\n", "\r\n").encode("utf-16"))
    Path("download/Model").mkdir(parents=True)
    inner = folder.rename("download/Model/Model.asd")
    for given_folder in (inner, inner.parent, inner.parent.parent):
        with pytest.warns(LeftOutWarning, match=r"left out of Model: files .* \(order.txt\)$") as said:
            assert spans(load_fab(given_folder)) == [(0, 10), (20, 30), (50, 60)]
        assert len(said) == 1
    Path("download/Model/Other.asd").mkdir()
    assert "holds several models" in cli("compare", "--fab", "download/Model", code=2)


@pytest.mark.parametrize(
    ("options", "name", "message"),
    [
        (OPTIONS + "ATTACH_FILES\tfile\tattach.txt", "atach", "lists attach.txt under ATTACH_FILES, but"),
        (OPTIONS + "ROUTE_FILES\tfile\ta.txt\n\t\tb.txt", "attach", "lists b.txt under ROUTE_FILES"),
        (None, "atach", "has no attach.txt; if atach.txt is that file"),
        (None, "attach (1)", "has no attach.txt; if attach (1).txt is that file"),
        (None, "attach.txt", "has no attach.txt; if attach.txt.txt is that file"),
    ],
)
def test_a_file_that_is_absent_or_misnamed_is_named(options, name, message):
    folder = folder_of([tool("x", STNGRP="Diffusion")], ONE_STEP, [lot(0)], options, **{name: ATTACHED})
    for read in (load_fab, lambda folder: import_smt2020(folder, "x")):
        with pytest.raises(InputError, match=re.escape(message)):
            read(folder)


def test_downtime_is_never_dropped_in_silence():
    with pytest.warns(LeftOutWarning, match=r"\(calendars.txt\); calendars that are attached to no tool \(it\)"):
        fab_of([tool("x")], ONE_STEP, [lot(0)], downcal=FAILURES, calendars=ATTACHED)
    with warnings.catch_warnings(action="error"):
        assert fab_of([tool("x")], ONE_STEP, [lot(0)], downcal=FAILURES, attach=ATTACHED).calendars.size == 1


def test_ranks_on_rows_of_their_own_comments_and_the_default_number_of_tools():
    plain = fab_of([tool("x", FWLRANK="rank_HP;rank_CR")], ONE_STEP, [lot(0)])
    rows = [{"STNFAM": "x", "FWLRANK": "rank_HP", "STNQTY": ""}, {"FWLRANK": "rank_CR"}, {"STNFAM": "~old"}]
    assert fab_of(rows, ONE_STEP, [lot(0)]).digest == plain.digest
    with pytest.raises(InputError, match="line 3: STNFAM is blank"):
        fab_of([tool("x"), {"STNQTY": 2}], ONE_STEP, [lot(0)])


def test_routes_share_a_file_and_run_in_the_order_of_their_rows():
    rows = [
        step("x", 1, ROUTE="r", STEP=30, STEP_CQT=7, CQT=1, CQTUNITS="hr"),
        step("x", 2, ROUTE="r", STEP=7),
        step("x", 4, ROUTE="s", STEP=7),
        step("x", 8, STEP="last"),
    ]
    parts = [{"PART": part, "ROUTEFILE": "all.txt", "ROUTE": route} for part, route in ("ar", "bs")]
    wip = [{"LOT": "old", "PART": "b", "PIECES": 25, "PRIOR": 10, "CURSTEP": "last"}]
    fab = fab_of([tool("x", 3)], {}, [lot(0), lot(100, "b")], part=parts, all=rows, WIP=wip)
    assert fab.step_names == ("r/30", "r/7", "s/7", "s/last")
    assert sorted(spans(fab)) == [(0, 1), (0, 8), (1, 3), (100, 104), (104, 112)]


def test_lots_listed_one_by_one_are_reported_by_order_and_give_the_importer_their_rate():
    lots = [lot(100 * k, LOT=f"L{k}", ORDER="even" if k % 2 == 0 else "odd") for k in range(300)]
    route = {"a": [batch("x", 30, 1, 2, ROUTE="r", PDIST="constant")]}
    fab = fab_of([tool("x", STNGRP="Diffusion")], route, lots)
    result = compare(fab, ["testbed"], days=10, warm_up_days=0, replications=1).policies["testbed"]
    assert result["flow_time_by_order"] == result["flow_time_by_lot"] == {"even": 30, "odd": 30}
    assert result["batches_per_day"] == pytest.approx(14.4, abs=0.11)  # give or take a batch
    assert import_smt2020(fab.source, "x")[0].products[0].rate == pytest.approx(1 / 100)


def family_fab(orders, criterion=BY_FAMILY):
    routes = {part: [batch("x", 100, 2, 3, ROUTE=part, PDIST="constant")] for part in "ae"}
    return fab_of([tool("x", BATCHCRITF=criterion, STNGRP="Diffusion")], routes, orders, part=FAMILY)


def test_batches_count_wafers_and_are_shared_across_a_family():
    small = {"PIECES": 10}
    lots = [lot(0), lot(1, "e", **small), lot(2, "e", **small), lot(3, "e", **small)]  # only the fourth makes 50
    lots += [lot(10), lot(11), lot(12, "e", **small), lot(13), lot(14, "e", **small), lot(300)]  # 13's does not fit
    assert [run.start for run in runs(family_fab(lots))] == [3, 3, 3, 3, 103, 103, 103, 300, 103, 300]
    apart = runs(family_fab([lot(0), lot(1, "e"), lot(2)], "crit_sameroutestep"))
    assert [(run.lot, run.start) for run in apart] == [(0, 2), (2, 2)]


def test_the_importer_counts_a_familys_small_lots_by_their_wafers():
    fab = family_fab([stream(100), stream(50, "e", PIECES=5)])
    (product,) = import_smt2020(fab.source, "x")[0].products
    assert (product.rate, product.min_batch, product.capacity) == (pytest.approx(1 / 100 + 1 / 250), 2, 3)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(0, 400), st.integers(1, 25)), min_size=8, max_size=40))
def test_every_batch_of_mixed_lots_is_within_its_wafers(drawn):
    lots = sorted([(0, 25), *drawn])
    fab = family_fab([lot(start, "a" if wafers == 25 else "e", PIECES=wafers) for start, wafers in lots])
    wafers_by_start = {}
    for run in runs(fab):
        wafers_by_start[run.start] = wafers_by_start.get(run.start, 0) + lots[run.lot][1]
    assert all(50 <= wafers <= 75 for wafers in wafers_by_start.values())
    assert sum(wafers for _, wafers in lots) - sum(wafers_by_start.values()) < 50


def test_the_critical_ratio_goes_by_each_lots_own_work():
    route = {"a": [step("x", 1, PTPER="per_piece")]}
    lots = [lot(0), lot(1, PIECES=5, DUE=stamp(75)), lot(2, DUE=stamp(125))]  # at 25: 50 / 5 and 100 / 25
    assert [run.start for run in runs(fab_of([tool("x", FWLRANK="rank_CR")], route, lots))] == [0, 50, 25]


@pytest.mark.parametrize(("reserves", "starts"), [("no", [0, 35, 5]), ("yes", [0, 10, 20])])
def test_a_super_hot_lot_reserves_its_next_tool(reserves, starts):
    routes = {"a": [step("x", 10), step("y", 10)], "b": [step("y", 30)]}
    tools = [tool(name, RULE="rule_HotLotFIRST") for name in "xy"]
    fab = fab_of(tools, routes, [lot(0, PRIOR=30, HOTLOT=reserves), lot(5, "b")])
    assert [run.start for run in runs(fab)] == starts


def test_a_hot_lot_forces_a_setup():
    routes = {"a": [step("x", 10, SETUP="p")], "b": [step("x", 10, SETUP="q")]}
    setups = [{"NEWSETUP": name, "STIME": 5, "STUNITS": "min"} for name in "pq"]
    fab = fab_of([tool("x")], routes, [lot(0), lot(1), lot(2, "b", PRIOR=20)], setup=setups)
    assert spans(fab) == [(0, 15), (30, 45), (15, 30)]


def test_a_random_setup_lies_within_its_bounds():
    setups = [{"NEWSETUP": "p", "SDIST": "uniform", "STIME": 5, "STIME2": 3, "STUNITS": "min"}]
    route = {"a": [step("x", 10, SETUP="p", WHEN="always")]}
    times = np.diff(spans(fab_of([tool("x")], route, [stream(20, law="constant")], setup=setups)))
    assert (times.min(), times.mean(), times.max()) == pytest.approx((12, 15, 18), abs=0.2)


def test_a_tool_with_slots_chooses_its_next_lot_when_the_first_slot_is_free():
    options = OPTIONS + "SEQ_ADDS_SETUP_DELAYS\tN"
    cascading = step("x", 10, BatchInterval=6, BatchIntUnits="min")
    lots = [lot(0), lot(1), lot(2, PRIOR=20)]
    assert spans(fab_of([tool("x", STNCAP=2)], {"a": [cascading]}, lots, options=options)) == [
        (0, 10),
        (12, 22),
        (6, 16),
    ]
    with_setup = cascading | {"SETUP": "p", "STIME": 8, "STUNITS": "min"}  # which the second lot must wait out too
    assert spans(fab_of([tool("x", STNCAP=2)], {"a": [with_setup]}, lots[:2], options=options)) == [(0, 18), (6, 18)]


def test_dates_with_dots_have_the_day_first():
    lots = [lot(0, START="01.02.18 00:00:00"), lot(0, START="02.02.18 00:00:00")]
    assert fab_of([tool("x")], ONE_STEP, lots).orders["start"].tolist() == [0, 1440]
    with pytest.raises(InputError, match="line 3: only some dates have dots"):
        fab_of([tool("x")], ONE_STEP, [lots[0], lot(0, START="01/30/18 00:00:00")])


def test_lots_in_the_fab_without_a_priority_make_no_others_hot():
    wip = [{"LOT": "old", "PART": "a", "PIECES": 25, "CURSTEP": 1}]
    assert fab_of([tool("x")], ONE_STEP, [lot(0), lot(1, PRIOR=20)], WIP=wip).orders["hot"].tolist() == [0, 1, 0]


def test_results_say_when_one_routes_lots_run_out():
    orders = [stream(100), stream(10, "b", **{"RPT#": 200})]
    fab = fab_of([tool("x", 3)], ONE_STEP | {"b": [step("x", 5)]}, orders)
    ends = [compare(fab, ["testbed"], days=days, warm_up_days=0).results["fab"]["releases_end"] for days in (1, 2)]
    assert ends == [False, True]


def test_a_decimal_comma_in_one_number_settles_the_others():
    fab = fab_of([tool("x")], {"a": [step("x", "2,5"), step("x", "1,125")]}, [lot(0)])
    assert spans(fab) == [(0, 2.5), (2.5, 3.625)]
    with pytest.raises(InputError, match="can be read two ways"):
        fab_of([tool("x")], {"a": [step("x", "1,125")]}, [lot(0)])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"MTTF": 1e-9, "MTTR": 1e-9}, "downcal.txt, line 2: MTTF 1e-09 is too short"),
        ({"MTTF": 1, "MTTR": 1e6}, "attach.txt, line 2: downtime leaves x no time to work"),
    ],
)
def test_outages_that_leave_no_time_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        fab_of([tool("x")], ONE_STEP, [lot(0)], downcal=[FAILURES[0] | changes], attach=ATTACHED)


def test_too_many_furnaces_are_refused():
    with pytest.raises(InputError, match="x has 10,000 furnaces"):
        fab_of([tool("x", 10_000)], {"a": [batch("x", 10, 1, 2)]}, [lot(0)])
