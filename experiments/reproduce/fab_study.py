"""The review's first open problem: do gains at the furnaces hold for the fab as a whole?"""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from furnace_gym.agents.policies.saved_policy import PRETRAINED
from furnace_gym.envs.fab.fab import TESTBED
from furnace_gym.envs.fab.fab_files import SMALL_FAB, load_fab
from furnace_gym.envs.fab.state import DAY
from furnace_gym.experiments.compare.comparison import compare
from furnace_gym.experiments.reporting.formatting import Table, gain_text, number
from furnace_gym.experiments.reporting.plots.common import panels, short
from furnace_gym.experiments.reporting.summary import summary_of
from furnace_gym.experiments.reproduce.study import Study

# With each load, its share of the replications: a lighter fab's cycle times vary less.
_LOADS = ((1.0, 1.0), (0.85, 2 / 3))


def whole_fab(
    jobs: int, fab: str = SMALL_FAB, days: int = 1460, replications: int = 12, policy: Sequence[str] = (PRETRAINED,)
) -> Study:
    """The days of cycle time that the best rule and the policies save against the fab's own rule."""
    records, cells, notes = [], [], []
    for load, share in _LOADS:
        count = min(replications, max(round(share * replications), 4))
        result = compare(load_fab(fab, load), [TESTBED, *policy], days=days, replications=count, jobs=jobs)
        own = result.policies[TESTBED]
        notes += [
            summary_of(result.record).setting,
            *(each for each in summary_of(result.record).remarks if "(!)" in each),
        ]
        for name, each in result.policies.items():
            versus, waited = each["versus_testbed"], (own["flow_time_parts"]["queued for furnaces"] or 0) / DAY
            saved, high = -versus["flow_time_difference"] / DAY, -versus["flow_time_difference_ci95"][0] / DAY
            cycle_time, at_furnaces = (each["mean_flow_time"] or 0) / DAY, waited * (versus["gain"] or 0)
            records.append(
                (load, name, each["mean_wait"], versus["gain"], cycle_time, at_furnaces, saved + 0.0, high - saved)
            )
            savings = [
                gain_text(versus["gain"], versus["gain_ci95"]),
                f"{at_furnaces:.3f}",
                f"{saved:.3f} ± {high - saved:.3f}",
            ]
            cells.append(
                [
                    f"{load:.0%}",
                    name,
                    number(each["mean_wait"]),
                    number(cycle_time),
                    *(savings if name != TESTBED else [""] * 3),
                ]
            )
    rows = pd.DataFrame(
        records, columns=["load", "policy", "wait", "gain", "cycle_days", "saved_at_furnaces", "saved", "margin"]
    )
    figure, axes = panels(2.6, 1, len(_LOADS), sharex=True)
    for (load, part), panel in zip(rows[rows["policy"] != TESTBED].groupby("load", sort=False), axes, strict=False):
        places = pd.RangeIndex(len(part))
        bars = [
            panel.barh(places - 0.2, part["saved_at_furnaces"], 0.38),
            panel.barh(places + 0.2, part["saved"], 0.38, xerr=part["margin"], capsize=2),
        ]
        panel.set(title=f"{load:.0%} of the releases", xlabel="days saved", ylim=(len(part) - 0.4, -0.6))
        panel.set_yticks(places, [short(Path(name).name) for name in part["policy"]])
        panel.axvline(0, color="0.5", linewidth=0.8)
        figure.legends.clear()
        figure.legend(
            [each[0] for each in bars],
            ["in the furnaces' queues", "in cycle time, with 95% intervals"],
            loc="outside upper center",
            ncols=2,
        )
    header = [
        "load",
        "policy",
        "furnace wait (min)",
        "cycle time (days)",
        "wait saved [95%]",
        "days saved at furnaces",
        "days saved in all",
    ]
    return Study(rows, "\n".join([str(Table("Against the fab's own rule, paired", header, cells)), "", *notes]), figure)
