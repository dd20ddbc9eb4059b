"""The review's questions about what lies beyond the furnace."""

from itertools import product
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from furnace_gym.envs.area.scenario import Scenario
from furnace_gym.envs.area.scenario_files import load_scenario
from furnace_gym.experiments.compare.comparison import compare
from furnace_gym.experiments.reporting.formatting import Table, gain_text, number, percent, with_margin
from furnace_gym.experiments.reporting.plots.common import panels
from furnace_gym.experiments.reproduce.study import Study, run_all
from furnace_gym.experiments.results.area import versus as compare_runs

_SYSTEMS = ("one product", "batch-serial")
_GAPS = ("exponential", "uniform")
_TRAFFIC = (0.2, 0.35, 0.5, 0.65, 0.8)
_SERIAL_TIME = 5.0  # with single-product, this loads the serial machine as much as the furnace


def _system(name: str, gaps: str, traffic: float) -> Scenario:
    if name == "one product":
        scenario = load_scenario("single-product")
        scenario = scenario.replace(products=[scenario.products[0].replace(serial_time=_SERIAL_TIME)])
    else:
        scenario = load_scenario(name)
    return load_scenario(scenario, traffic, 0.0, {"distribution": gaps})


def _downstream_case(lots: int, system: str, gaps: str, traffic: float) -> dict[str, Any]:
    result = compare(_system(system, gaps, traffic), ["rhcr", "rhcr-downstream"], lots=lots)
    versus = compare_runs(
        cast(Scenario, result.scenario), result.runs["rhcr-downstream"], result.runs["rhcr"]
    ).to_json()
    low, high = versus["flow_time_gain_ci95"]
    flow_times = {name: each["mean_flow_time"] for name, each in result.policies.items()}
    verdict = "helps" if low > 0 else "hurts" if high < 0 else "no clear effect"
    return {
        "system": system,
        "gaps": gaps,
        "traffic": traffic,
        **flow_times,
        "gain": versus["flow_time_gain"],
        "low": low,
        "high": high,
        "verdict": verdict,
    }


def downstream(lots: int, jobs: int) -> Study:
    """Does looking at the serial machine cut RHCR's flow time? The review: slightly, but not in heavy traffic."""
    records = run_all(_downstream_case, [(lots, *case) for case in product(_SYSTEMS, _GAPS, _TRAFFIC)], jobs)
    cells = [
        [
            r["system"],
            r["gaps"],
            f"{r['traffic']:g}",
            number(r["rhcr"]),
            number(r["rhcr-downstream"]),
            gain_text(r["gain"], (r["low"], r["high"])),
            r["verdict"],
        ]
        for r in records
    ]
    rows = pd.DataFrame(records)
    figure, axes = panels(2.8, 1, 2)
    for system, panel in zip(_SYSTEMS, axes, strict=True):
        panel.axhline(0, color="0.7")
        for gaps, part in rows[rows["system"] == system].groupby("gaps"):
            panel.errorbar(
                part["traffic"], part["gain"], part["high"] - part["gain"], fmt="o-", markersize=4, label=f"{gaps} gaps"
            )
        panel.set(title=system, xlabel="traffic")
        panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    axes[0].set_ylabel("flow time saved by rhcr-downstream")
    axes[0].legend()
    header = ["system", "gaps", "traffic", "rhcr", "rhcr-downstream", "gain [95%]", "it"]
    return Study(
        rows,
        str(Table("Mean flow time with and without downstream information; exact forecasts", header, cells)),
        figure,
    )


def line(lots: int, jobs: int) -> Study:
    """How much of what looking ahead saves at the furnace is still there at the end of the line?"""
    records, cells = [], []
    for name in ("batch-serial", "reentrant"):
        result = compare(
            name, ["mbs", "nach", "rhcr", "rhcr-downstream", "planner"], lots=lots, jobs=jobs, progress=True
        )
        blind = result.policies["mbs"]
        for policy, each in result.policies.items():
            versus = compare_runs(cast(Scenario, result.scenario), result.runs[policy], result.runs["mbs"]).to_json()
            at_furnace, overall = blind["furnace_wait"] - each["furnace_wait"], -versus["flow_time_difference"]
            low, high = (-end for end in reversed(versus["flow_time_difference_ci95"]))
            records.append(
                (
                    name,
                    policy,
                    each["furnace_wait"],
                    each["serial_wait"],
                    each["mean_flow_time"],
                    at_furnace,
                    overall,
                    low,
                    high,
                )
            )
            saved = (
                ["", "", ""]
                if policy == "mbs"
                else [number(at_furnace), with_margin(overall, (low, high)), percent(overall / at_furnace)]
            )
            cells.append([name, policy, *map(number, records[-1][2:5]), *saved])
    columns = [
        "scenario",
        "policy",
        "furnace_wait",
        "serial_wait",
        "flow_time",
        "saved_at_furnace",
        "saved_overall",
        "low",
        "high",
    ]
    rows = pd.DataFrame(records, columns=columns)
    figure, axes = panels(2.6, 1, 2, sharey=True)
    for (name, part), panel in zip(rows.groupby("scenario"), axes, strict=True):
        places = np.arange(len(part))
        bars = [
            panel.barh(places, part["furnace_wait"]),
            panel.barh(places, part["serial_wait"], left=part["furnace_wait"]),
        ]
        panel.set(
            title=name,
            xlabel="mean wait of a lot (min)",
            yticks=places,
            yticklabels=part["policy"],
            ylim=(len(part) - 0.4, -0.6),
        )
    figure.legend(
        [each[0] for each in bars], ["for the furnace", "for the serial machine"], loc="outside upper center", ncols=2
    )
    header = [*(column.replace("_", " ") for column in columns[:7]), "survives"]
    return Study(rows, str(Table("Minutes per lot, and the minutes saved against the best MBS", header, cells)), figure)
