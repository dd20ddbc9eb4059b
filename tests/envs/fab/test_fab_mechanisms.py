"""Each mechanism of the fab, in a case worked by hand or against queueing theory."""

import numpy as np
import pytest
from fabs import batch, fab_of, lot, runs, spans, stamp, step, stream, tool

from furnace_gym import compare
from furnace_gym.envs.fab.simulator import FabSimulator

MINUTES = {"LTUNITS": "min", "ULTUNITS": "min"}


def figures(fab, days, **keys):
    return compare(fab, ["testbed"], days=days, replications=2, **keys).policies["testbed"]


def test_load_unload_wafers_and_transport():
    tools = [tool("x", LTIME=1, ULTIME=2, STNFAMLOC="here", **MINUTES), tool("y", STNFAMLOC="there")]
    route = [step("x", 10), step("y", 2, PTPER="per_piece"), step("x", 10)]
    way = {"FROMLOC": "here", "TOLOC": "there", "DTIME": 0.1, "DUNITS": "hr"}  # and none for the way back
    assert spans(fab_of(tools, {"a": route}, [lot(0)], fromto=[way])) == [(0, 13), (19, 69), (69, 82)]


def test_uniform_times_lie_within_a_plus_or_minus_b():
    fab = fab_of([tool("x")], {"a": [step("x", 10, PDIST="uniform", PTIME2=2)]}, [stream(20, law="constant")])
    times = np.diff(spans(fab))
    assert (times.min(), times.mean(), times.max()) == pytest.approx((8, 10, 12), abs=0.15)


def test_hot_lots_go_first_and_then_the_oldest_or_the_least_critical_ratio():
    lots = [lot(0), lot(1, DUE=stamp(100)), lot(2, "b", DUE=stamp(150)), lot(3, PRIOR=20, DUE=stamp(900))]
    routes = {"a": [step("x", 10)], "b": [step("x", 10), step("y", 40, StepPercent=50)]}
    for rank, starts in (("rank_FIFO", [0, 20, 30, 10]), ("rank_CR", [0, 30, 20, 10])):  # at 20: 80 / 10 and 130 / 30
        fab = fab_of([tool("x", FWLRANK=f"rank_HP;{rank}"), tool("y")], routes, lots)
        assert [run.start for run in runs(fab) if run.tool == 0] == starts


def test_the_tool_that_has_been_idle_longest_is_taken():
    fab = fab_of([tool("x", 2)], {"a": [step("x", 10)]}, [lot(0), lot(20), lot(40)])
    assert [run.tool for run in runs(fab)] == [0, 1, 0]


SETUPS = [{"CURSETUP": "", "NEWSETUP": name, "STIME": 5, "STUNITS": "min"} for name in "pq"]
TWO_SETUPS = {"a": [step("x", 10, SETUP="p")], "b": [step("x", 10, SETUP="q")]}


def test_setup_times_and_the_rank_by_setup():
    table = [*SETUPS, {"CURSETUP": "p", "NEWSETUP": "q", "STIME": 7, "STUNITS": "min"}]
    fab = fab_of([tool("x")], TWO_SETUPS, [lot(0), lot(1, "b"), lot(2), lot(50)], setup=table)
    assert spans(fab) == [(0, 15), (25, 42), (15, 25), (50, 65)]
    own = {"a": [step("x", 10, SETUP="p", WHEN="always", STIME=3, STUNITS="min")]}
    assert spans(fab_of([tool("x")], own, [lot(0), lot(1)], setup=table)) == [(0, 13), (13, 26)]


@pytest.mark.parametrize(("wake", "chosen"), [("", 0), ("wake_LeastSetupTime", 1)])
def test_waking_the_tool_with_the_least_setup(wake, chosen):
    fab = fab_of([tool("x", 2, WAKERESRANK=wake)], TWO_SETUPS, [lot(0), lot(1, "b"), lot(50, "b")], setup=SETUPS)
    assert runs(fab)[-1].tool == chosen


def test_a_minimum_run_is_waited_for_even_by_a_hot_lot():
    group = [{"SETUPGRP": "gas", "SETUP": "p", "MINRUN": 2}]
    lots = [lot(0), lot(1, "b", PRIOR=20), lot(100)]
    fab = fab_of([tool("x", RULE="rule_LSSU", SETUPGRP="gas")], TWO_SETUPS, lots, setup=SETUPS, setupgrp=group)
    assert spans(fab) == [(0, 15), (110, 125), (100, 110)]


def test_cascading():
    by_wafer = step("x", 4, PTPER="per_piece", PartInterval=1, PartIntUnits="min")
    by_lot = step("x", 10, BatchInterval=6, BatchIntUnits="min")
    # A lot takes 4 + 24, and the next follows 25 later. The third must first wait for a place.
    for each, expected in ((by_wafer, [(0, 28), (0, 53), (28, 78)]), (by_lot, [(0, 10), (0, 16), (10, 22)])):
        assert spans(fab_of([tool("x", STNCAP=2)], {"a": [each]}, [lot(0, LOTSPERRPT=3)])) == expected


def test_a_dedicated_lot_waits_for_its_tool():
    routes = {"a": [step("x", 10, SVESTN="yes", FORSTEP=3), step("y", 5), step("x", 10)], "b": [step("x", 100)]}
    fab = fab_of([tool("x", 2), tool("y")], routes, [lot(0), lot(1, "b"), lot(12, "b"), lot(13, "b")])
    second_visit = runs(fab)[2]
    assert (second_visit.tool, second_visit.start) == (0, 112)  # the other tool came free at 101


def test_sampling_and_rework_give_the_expected_visits():
    route = [step("x", 1), step("x", 1, StepPercent=30), step("x", 1, RWKSTEP=2, REWORK=20)]
    fab = fab_of([tool("x", 9)], {"a": route}, [stream(1)])
    visits = np.bincount([run.step for run in runs(fab, 30_000)])
    assert visits / visits[0] == pytest.approx([1, 0.3 / 0.8, 1 / 0.8], rel=0.02)


def test_the_testbeds_batches():
    routes = {"a": [batch("x", 100, 2, 3)], "b": [batch("x", 50, 2, 3)]}
    lots = [lot(0, "b"), lot(1), lot(2), lot(3), lot(4), lot(6, "b"), lot(7, PRIOR=20)]
    assert [run.start for run in runs(fab_of([tool("x")], routes, lots))] == [202, 2, 2, 102, 102, 202, 102]


def outage(kind, first, **keys):
    names = {"DOWNCALNAME": "it", "MTTFUNITS": "min"} if kind == "down" else {"PMCALNAME": "it"}
    attachment = {"CALNAME": "it", "CALTYPE": kind, "RESNAME": "x", "FOA": first}
    attachment["FOAUNITS"] = "" if keys.get("MTBPMUNITS") == "pieces" else "min"
    return {f"{kind}cal": [{**names, "MTTRUNITS": "min", **keys}], "attach": [attachment]}


def test_a_failure_pauses_a_lot_and_hits_an_idle_tool():
    fab = fab_of([tool("x")], {"a": [step("x", 10)]}, [lot(0), lot(58)], **outage("down", 4, MTTF=46, MTTR=7))
    assert spans(fab) == [(0, 17), (64, 74)]


def test_maintenance_waits_for_the_lot_runs_start_to_start_and_is_staggered():
    calendar = outage("pm", 8, PMCALTYPE="mtbpm_by_cal", MTBPM=50, MTBPMUNITS="min", MTTR=7)
    single = fab_of([tool("x")], {"a": [step("x", 10)]}, [lot(0), lot(1), lot(59)], **calendar)
    assert spans(single) == [(0, 10), (17, 27), (65, 75)]
    pair = fab_of([tool("x", 2)], {"a": [step("x", 1)]}, [lot(0), lot(9, LOTSPERRPT=9)], **calendar)
    assert sorted(start for start, _ in spans(pair))[1:7] == [11, 12, 13, 14, 15, 15]  # they stop at 4 and at 8


def test_maintenance_by_wafers():
    calendar = outage("pm", 50, PMCALTYPE="mtbpm_by_pieces", MTBPM=75, MTBPMUNITS="pieces", MTTR=7)
    fab = fab_of([tool("x")], {"a": [step("x", 10)]}, [lot(0, LOTSPERRPT=6)], **calendar)
    assert [start for start, _ in spans(fab)] == [0, 10, 27, 37, 47, 64]


def test_availability_follows_the_calendar():
    calendar = outage("down", 900, MTTF=900, MTTR=100, MTTFDIST="exponential", MTTRDIST="exponential")
    result = figures(fab_of([tool("x", 3)], {"a": [step("x", 10)]}, [stream(10)], **calendar), 1000)
    assert (result["availability_by_group"]["x"], result["utilisation_by_group"]["x"]) == pytest.approx(
        (0.9, 1 / 3), abs=0.005
    )


def test_initial_wip_queue_time_limits_and_due_dates():
    route = [step("x", 1, STEP_CQT=2, CQT=0.25, CQTUNITS="hr"), step("y", 10)]
    wip = [{"LOT": "old", "PART": "a", "PIECES": 25, "PRIOR": 10, "CURSTEP": 2}]
    fab = fab_of([tool("x"), tool("y")], {"a": route}, [lot(0, LOTSPERRPT=3, DUE=stamp(30))], WIP=wip)
    result = figures(fab, 1, warm_up_days=0)  # the new lots start the second step at 10, 20 and 30
    assert (result["violation_share"], result["on_time_share"], result["throughput"]) == pytest.approx(
        (2 / 3, 2 / 3, 4)
    )
    assert (result["flow_time_by_lot"], result["mean_in_system"]) == ({"a": 30}, pytest.approx(100 / 1440))


def test_a_jackson_network_with_feedback():
    # M/M/1 at load 0.5 for 1.25 visits, and M/M/2 at load 0.5, whose wait is a third of its service time.
    route = [step("x", 4, PDIST="exponential", RWKSTEP=1, REWORK=20), step("y", 10, PDIST="exponential")]
    result = figures(fab_of([tool("x"), tool("y", 2)], {"a": route}, [stream(10)]), 700)
    assert result["mean_flow_time"] == pytest.approx(1.25 * 8 + 10 * 4 / 3, rel=0.02)
    assert result["mean_in_system"] == pytest.approx(result["mean_flow_time"] / 10, rel=0.01)
    assert sum(result["flow_time_parts"].values()) == pytest.approx(result["mean_flow_time"], rel=0.001)


def test_priorities_follow_cobhams_formula():
    orders = [stream(25), stream(25, "b", PRIOR=20)]
    result = figures(fab_of([tool("x")], {part: [step("x", 10)] for part in "ab"}, orders), 3000)
    assert result["flow_time_by_lot"] == pytest.approx({"a": 10 + 4 / 0.6 / 0.2, "b": 10 + 4 / 0.6}, rel=0.03)


def test_a_batch_tool_follows_the_exact_wait():
    result = figures(fab_of([tool("x")], {"a": [batch("x", 25, 2, 5)]}, [stream(10)]), 1500)
    assert result["mean_wait"] == pytest.approx(0.50353 * 25, rel=0.01)


def test_a_pool_that_grows_loses_no_lot():
    simulator = FabSimulator(fab_of([tool("x")], {"a": [step("x", 2)]}, [stream(1, law="constant")]), 0)
    simulator.run(5000.5)
    assert (simulator.state.orders["done"][0], simulator.clock["in_system"]) == (2500, 2501)
