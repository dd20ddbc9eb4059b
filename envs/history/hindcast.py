"""The forecasts that a shop-floor system could have made of a history's furnace visits, from past rows only.

When a lot leaves an upstream step, and when it starts the next, it is predicted from the mean time that lots took from
there to the same furnace recipe. Only lots that had reached the furnaces by then count.
"""

import re
from typing import TYPE_CHECKING

import numpy as np

from furnace_gym.envs.area.arrival_log import REVISION
from furnace_gym.envs.history.steps import History

if TYPE_CHECKING:
    import pandas as pd

_LEAST_STEPS = 2  # that are followed back from a visit, counting the visit itself
_MOST_STEPS = 12
_MOST_REVISIONS = 2_500_000  # which bounds the size of the log
_REVISIONS_PER_STEP = 2
_RECENT = 200  # lots that a mean is taken over
_HELD = 5  # times the median: a longer way counts as this long, so that holds and shutdowns do not sway the mean
_TOOL_NUMBER = re.compile(r"[\d\W_]+$")  # the end of Clean_02, without which it names its tool group


def hindcast(history: History, visits: np.ndarray, arrivals: np.ndarray, reach: float) -> np.ndarray:
    """The REVISIONs of the forecasts for a history's furnace visits.

    Args:
        history: All the lots' steps.
        visits: The indices of the rows to forecast. A revision's `lot` is a place in this array.
        arrivals: When each of those visits joined the furnace queue.
        reach: How far ahead a forecast looks.
    """
    steps = _steps_towards(history, visits, arrivals)
    means = _mean_times_to_arrival(steps, reach)
    on_joining = _forecasts(steps, means, issued_at="joined", next_moment="start", reach=reach)
    on_starting = _forecasts(steps, means, issued_at="start", next_moment="end", reach=reach)
    return np.concatenate([on_joining, on_starting])


def _steps_towards(history: History, visits: np.ndarray, arrivals: np.ndarray) -> "pd.DataFrame":
    """A row for each of the last steps before each visit, in order of the visits' arrivals.

    The columns are `visit`, a place in `visits`; its `arrival`; when the lot left the step before and so `joined` this
    one; this step's `start` and `end`; and its `way`, a number shared by the steps whose times are averaged together.
    The visit itself is the last step, which starts and ends at its arrival.
    """
    import pandas as pd

    rows = history.rows
    kinds = _step_kinds(history)
    affordable = _MOST_REVISIONS // (_REVISIONS_PER_STEP * len(visits))
    followed = np.arange(len(visits))  # the visits whose lots have been followed back this far
    parts = []
    for back in range(int(np.clip(affordable, _LEAST_STEPS, _MOST_STEPS))):
        if back > 0:
            followed = followed[_has_step_before(history, visits[followed], back)]
        step = visits[followed] - back
        kind_and_recipe = kinds[step] * len(history.products) + rows["product"][visits[followed]]
        columns = {"visit": followed, "arrival": arrivals[followed], "joined": history.end_of_previous_step(step)}
        # Visits get even numbers and upstream steps odd ones, so that their times are never averaged together.
        if back == 0:
            columns |= {"way": 2 * kind_and_recipe, "start": arrivals[followed], "end": arrivals[followed]}
        else:
            columns |= {"way": 2 * kind_and_recipe + 1, "start": rows["start"][step], "end": rows["end"][step]}
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts).sort_values("arrival", kind="stable", ignore_index=True)


def _step_kinds(history: History) -> np.ndarray:
    """A number for each row, the same for rows with the same product and tool group."""
    group_names = [_TOOL_NUMBER.sub("", tool) for tool in history.tools]
    groups, group_of_tool = np.unique(group_names, return_inverse=True)
    return history.rows["product"].astype(np.int64) * len(groups) + group_of_tool[history.rows["tool"]]


def _has_step_before(history: History, visits: np.ndarray, back: int) -> np.ndarray:
    """Whether the row so far back from each visit is a step on the lot's way to that visit."""
    rows = history.rows
    step = visits - back
    same_lot = (step >= 0) & (rows["lot"][step] == rows["lot"][visits])
    # An earlier visit for the same recipe had its own forecasts.
    same_recipe = rows["product"][step] == rows["product"][visits]
    is_earlier_visit = same_recipe & history.is_furnace[rows["tool"][step]]
    return same_lot & ~is_earlier_visit


def _mean_times_to_arrival(steps: "pd.DataFrame", reach: float) -> "pd.DataFrame":
    """As of each arrival, the mean time that recent lots on the same way took to arrive from each moment of a step."""
    means = steps[["way", "arrival"]].copy()
    for moment in ("joined", "start", "end"):
        taken = (steps["arrival"] - steps[moment]).clip(lower=0)
        usual = taken.groupby(steps["way"]).rolling(_RECENT, min_periods=1).median().droplevel(0)
        capped = taken.clip(upper=_HELD * usual.sort_index() + reach / 4)
        means[moment] = capped.groupby(steps["way"]).rolling(_RECENT, min_periods=1).mean().droplevel(0)
    return means


def _forecasts(
    steps: "pd.DataFrame", means: "pd.DataFrame", issued_at: str, next_moment: str, reach: float
) -> np.ndarray:
    """The REVISIONs issued at one moment of each step.

    Until the step's next moment has come, the lot is never shown as nearer than the mean time from that one.
    """
    import pandas as pd

    is_before_arrival = steps[issued_at] < steps["arrival"]
    occasions = steps.loc[is_before_arrival, ["visit", "way", issued_at]].rename(columns={issued_at: "issued"})
    # Each occasion gets the means as of the last arrival before it.
    known = pd.merge_asof(
        occasions.sort_values("issued", kind="stable"),
        means,
        left_on="issued",
        right_on="arrival",
        by="way",
        allow_exact_matches=False,
    )
    known = known[(known[next_moment] <= reach) & known[issued_at].notna()]

    revisions = np.zeros(len(known), REVISION)
    revisions["lot"] = known["visit"]
    revisions["issued"] = known["issued"]
    revisions["predicted"] = known["issued"] + known[issued_at]
    revisions["least"] = known[next_moment]
    return revisions
