"""The review's first open problem: do gains at the furnaces hold for the fab as a whole?"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from furnace_gym.agents.policies.saved_policy import PRETRAINED
from furnace_gym.envs.fab.fab import TESTBED
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.fab.state import DAY
from furnace_gym.experiments.compare.comparison import compare
from furnace_gym.experiments.reporting.formatting import Table, gain_text, number
from furnace_gym.experiments.reporting.plots.common import panels, short
from furnace_gym.experiments.reporting.summary import summary_of
from furnace_gym.experiments.reproduce.study import Study
from furnace_gym.experiments.results.records import FabFigures, FabResults, Versus

# A lighter fab's cycle times vary less, so it needs fewer replications.
_SHARE_OF_REPLICATIONS_BY_LOAD = {1.0: 1.0, 0.85: 2 / 3}
_FEWEST_REPLICATIONS = 4  # unless fewer are asked for
_HEADER = [
    "load",
    "policy",
    "furnace wait (min)",
    "cycle time (days)",
    "wait saved [95%]",
    "days saved at furnaces",
    "days saved in all",
]


class _Row(NamedTuple):
    """A policy at one load, against the fab's own rule."""

    load: float
    policy: str
    wait: float  # minutes, in one furnace visit
    gain: float | None  # the share of that wait that is saved
    cycle_days: float
    saved_at_furnaces: float  # days, over all of a lot's visits
    saved: float  # days of cycle time
    margin: float  # half the interval of `saved`


def whole_fab(
    jobs: int, fab: str = SMALL_FAB, days: int = 1460, replications: int = 12, policy: Sequence[str] = (PRETRAINED,)
) -> Study:
    """The days of cycle time that the best rule and the policies save against the fab's own rule."""
    rows = []
    cells = []
    notes = []
    for load, share in _SHARE_OF_REPLICATIONS_BY_LOAD.items():
        count = min(replications, max(round(share * replications), _FEWEST_REPLICATIONS))
        results = compare(load_fab(fab, load), [TESTBED, *policy], days=days, replications=count, jobs=jobs).record
        assert isinstance(results, FabResults)
        for name, figures in results.policies.items():
            row = _row(load, name, results)
            rows.append(row)
            cells.append(_cells(row, figures))
        summary = summary_of(results)
        notes.append(summary.setting)
        notes += [remark for remark in summary.remarks if "(!)" in remark]

    frame = pd.DataFrame(rows)
    table = Table("Against the fab's own rule, paired", _HEADER, cells)
    return Study(frame, "\n".join([str(table), "", *notes]), _plot(frame))


def _versus_testbed(figures: FabFigures) -> Versus:
    assert figures.versus_testbed is not None  # the study always runs it
    return figures.versus_testbed


def _row(load: float, name: str, results: FabResults) -> _Row:
    figures = results.policies[name]
    versus = _versus_testbed(figures)
    testbed_days_queued = (results.policies[TESTBED].flow_time_parts["queued for furnaces"] or 0) / DAY
    saved = -versus.flow_time.difference / DAY
    lowest_difference, _ = versus.flow_time.difference_ci95
    most_saved = -lowest_difference / DAY
    return _Row(
        load=load,
        policy=name,
        wait=figures.mean_wait,
        gain=versus.cost.gain,
        cycle_days=(figures.mean_flow_time or 0) / DAY,
        saved_at_furnaces=testbed_days_queued * (versus.cost.gain or 0),
        saved=saved + 0.0,  # turns -0.0 into 0.0
        margin=most_saved - saved,
    )


def _cells(row: _Row, figures: FabFigures) -> list[str]:
    cells = [f"{row.load:.0%}", row.policy, number(row.wait), number(row.cycle_days)]
    if row.policy == TESTBED:
        return [*cells, "", "", ""]
    gain = gain_text(row.gain, _versus_testbed(figures).cost.gain_ci95)
    return [*cells, gain, f"{row.saved_at_furnaces:.3f}", f"{row.saved:.3f} ± {row.margin:.3f}"]


def _plot(rows: pd.DataFrame) -> Figure:
    figure, axes = panels(2.6, columns=len(_SHARE_OF_REPLICATIONS_BY_LOAD), sharex=True)
    rivals = rows[rows["policy"] != TESTBED]
    handles = []
    for (load, part), panel in zip(rivals.groupby("load", sort=False), axes, strict=False):
        places = np.arange(len(part))
        at_furnaces = panel.barh(places - 0.2, part["saved_at_furnaces"], height=0.38)
        overall = panel.barh(places + 0.2, part["saved"], height=0.38, xerr=part["margin"], capsize=2)
        handles = [at_furnaces[0], overall[0]]
        panel.set(title=f"{load:.0%} of the releases", xlabel="days saved", ylim=(len(part) - 0.4, -0.6))
        panel.set_yticks(places, [short(Path(name).name) for name in part["policy"]])
        panel.axvline(0, color="0.5", linewidth=0.8)
    if handles:
        labels = ["in the furnaces' queues", "in cycle time, with 95% intervals"]
        figure.legend(handles, labels, loc="outside upper center", ncols=2)
    return figure
