"""The review's questions about what lies beyond the furnace: the serial machine, and the end of the line."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.experiments.compare.comparison import compare
from furnace_gym.experiments.reporting.formatting import Table, gain_text, number, percent, with_margin
from furnace_gym.experiments.reporting.plots.common import panels
from furnace_gym.experiments.reproduce.study import Study, run_all
from furnace_gym.experiments.results.area import versus
from furnace_gym.experiments.results.records import AreaResults

_SYSTEMS = ("one product", "batch-serial")
_GAPS = ("exponential", "uniform")
_TRAFFIC = (0.2, 0.35, 0.5, 0.65, 0.8)
_SERIAL_TIME = 5.0  # with single-product, this loads the serial machine as much as the furnace

_LINE_SCENARIOS = ("batch-serial", "reentrant")
_REFERENCE = "mbs"  # it does not look ahead
_LINE_POLICIES = (_REFERENCE, "nach", "rhcr", "rhcr-downstream", "planner")


class _DownstreamRow(NamedTuple):
    """The two rules' mean flow times in one case, and the share that looking downstream saves."""

    system: str
    gaps: str
    traffic: float
    rhcr: float | None
    rhcr_downstream: float | None
    gain: float | None
    low: float  # the ends of the gain's interval
    high: float
    verdict: str


def downstream(lots: int, jobs: int) -> Study:
    """Does looking at the serial machine cut RHCR's flow time? The review: slightly, but not in heavy traffic."""
    rows = run_all(_downstream_row, [(lots, *case) for case in product(_SYSTEMS, _GAPS, _TRAFFIC)], jobs)
    frame = pd.DataFrame(rows).rename(columns={"rhcr_downstream": "rhcr-downstream"})
    return Study(frame, str(_downstream_table(rows)), _downstream_plot(frame))


def _downstream_scenario(system: str, gaps: str, traffic: float) -> Scenario:
    if system == "one product":
        scenario = load_scenario("single-product")
        scenario = scenario.replace(products=[scenario.products[0].replace(serial_time=_SERIAL_TIME)])
    else:
        scenario = load_scenario(system)
    return load_scenario(scenario, traffic, error=0.0, arrivals={"distribution": gaps})


def _downstream_row(lots: int, system: str, gaps: str, traffic: float) -> _DownstreamRow:
    scenario = _downstream_scenario(system, gaps, traffic)
    comparison = compare(scenario, ["rhcr", "rhcr-downstream"], lots=lots)
    policies = comparison.record.policies
    flow_time = versus(scenario, comparison.runs["rhcr-downstream"], comparison.runs["rhcr"]).flow_time
    assert flow_time.gain_ci95 is not None  # no flow time is 0
    low, high = flow_time.gain_ci95
    return _DownstreamRow(
        system=system,
        gaps=gaps,
        traffic=traffic,
        rhcr=policies["rhcr"].mean_flow_time,
        rhcr_downstream=policies["rhcr-downstream"].mean_flow_time,
        gain=flow_time.gain,
        low=low,
        high=high,
        verdict=_verdict(low, high),
    )


def _verdict(low: float, high: float) -> str:
    if low > 0:
        return "helps"
    if high < 0:
        return "hurts"
    return "no clear effect"


def _downstream_table(rows: list[_DownstreamRow]) -> Table:
    header = ["system", "gaps", "traffic", "rhcr", "rhcr-downstream", "gain [95%]", "it"]
    cells = [
        [
            row.system,
            row.gaps,
            f"{row.traffic:g}",
            number(row.rhcr),
            number(row.rhcr_downstream),
            gain_text(row.gain, (row.low, row.high)),
            row.verdict,
        ]
        for row in rows
    ]
    return Table("Mean flow time with and without downstream information; exact forecasts", header, cells)


def _downstream_plot(rows: pd.DataFrame) -> Figure:
    figure, axes = panels(2.8, columns=len(_SYSTEMS))
    for system, panel in zip(_SYSTEMS, axes, strict=True):
        panel.axhline(0, color="0.7")
        for gaps, part in rows[rows["system"] == system].groupby("gaps"):
            margins = part["high"] - part["gain"]
            panel.errorbar(part["traffic"], part["gain"], yerr=margins, fmt="o-", markersize=4, label=f"{gaps} gaps")
        panel.set(title=system, xlabel="traffic")
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    axes[0].set_ylabel("flow time saved by rhcr-downstream")
    axes[0].legend()
    return figure


class _LineRow(NamedTuple):
    """A policy's minutes per lot, and those that it saves against the best MBS."""

    scenario: str
    policy: str
    furnace_wait: float
    serial_wait: float | None
    flow_time: float
    saved_at_furnace: float
    saved_overall: float
    low: float  # the ends of the interval of `saved_overall`
    high: float


def line(lots: int, jobs: int) -> Study:
    """How much of what looking ahead saves at the furnace is still there at the end of the line?"""
    rows = []
    for name in _LINE_SCENARIOS:
        rows += _line_rows(name, lots, jobs)
    frame = pd.DataFrame(rows)
    return Study(frame, str(_line_table(rows)), _line_plot(frame))


def _line_rows(name: str, lots: int, jobs: int) -> list[_LineRow]:
    scenario = load_scenario(name)
    comparison = compare(scenario, _LINE_POLICIES, lots=lots, jobs=jobs, progress=True)
    results = comparison.record
    assert isinstance(results, AreaResults)
    reference = results.policies[_REFERENCE]
    rows = []
    for policy, figures in results.policies.items():
        assert figures.furnace_wait is not None and reference.furnace_wait is not None  # there is a serial machine
        flow_time = versus(scenario, comparison.runs[policy], comparison.runs[_REFERENCE]).flow_time
        lowest_difference, highest_difference = flow_time.difference_ci95
        row = _LineRow(
            scenario=name,
            policy=policy,
            furnace_wait=figures.furnace_wait,
            serial_wait=figures.serial_wait,
            flow_time=figures.mean_flow_time,
            saved_at_furnace=reference.furnace_wait - figures.furnace_wait,
            saved_overall=-flow_time.difference,
            low=-highest_difference,
            high=-lowest_difference,
        )
        rows.append(row)
    return rows


def _line_table(rows: list[_LineRow]) -> Table:
    header = ["scenario", "policy", "furnace wait", "serial wait", "flow time"]
    header += ["saved at furnace", "saved overall", "survives"]
    cells = []
    for row in rows:
        times = [number(row.furnace_wait), number(row.serial_wait), number(row.flow_time)]
        if row.policy == _REFERENCE:
            savings = ["", "", ""]
        else:
            savings = [
                number(row.saved_at_furnace),
                with_margin(row.saved_overall, (row.low, row.high)),
                percent(row.saved_overall / row.saved_at_furnace),
            ]
        cells.append([row.scenario, row.policy, *times, *savings])
    return Table("Minutes per lot, and the minutes saved against the best MBS", header, cells)


def _line_plot(rows: pd.DataFrame) -> Figure:
    figure, axes = panels(2.6, columns=len(_LINE_SCENARIOS), sharey=True)
    for (name, part), panel in zip(rows.groupby("scenario"), axes, strict=True):
        places = np.arange(len(part))
        furnace_bars = panel.barh(places, part["furnace_wait"])
        serial_bars = panel.barh(places, part["serial_wait"], left=part["furnace_wait"])
        panel.set(title=name, xlabel="mean wait of a lot (min)")
        panel.set_yticks(places, part["policy"])
        panel.set_ylim(len(part) - 0.4, -0.6)
    labels = ["for the furnace", "for the serial machine"]
    figure.legend([furnace_bars[0], serial_bars[0]], labels, loc="outside upper center", ncols=2)
    return figure
