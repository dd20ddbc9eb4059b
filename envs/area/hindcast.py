"""The forecasts that a shop-floor system could have made of a history's furnace visits, from past rows only.

When a lot leaves an upstream step, and when it starts the next, it is predicted from the mean time that lots took from
there to the same furnace recipe. Only lots that had reached the furnaces by then count.
"""

import re

import numpy as np

from furnace_gym.envs.area.arrival_log import REVISION
from furnace_gym.envs.area.history import History

_MOST_STEPS = 12  # upstream
_MOST_REVISIONS = 2_500_000  # which bounds the size of the log
_RECENT = 200  # lots that a mean is taken over
_HELD = 5  # times the median: a longer way counts as this long, so that holds and shutdowns do not sway the mean


def hindcast(history: History, visits: np.ndarray, arrivals: np.ndarray, reach: float) -> np.ndarray:
    """The REVISIONs for the rows `visits`, up to `reach` ahead. Their `lot` is a place in `visits`."""
    import pandas as pd

    rows = history.rows
    families = np.unique([re.sub(r"[\d\W_]+$", "", tool) for tool in history.tools], return_inverse=True)[1]
    places = rows["product"].astype(np.int64) * (families.max() + 1) + families[rows["tool"]]
    live, parts = np.arange(len(visits)), []
    for back in range(int(np.clip(_MOST_REVISIONS // (2 * len(visits)), 2, _MOST_STEPS))):
        step = visits[live] - back
        upstream = (step >= 0) & (rows["lot"][step] == rows["lot"][visits[live]])
        if back:  # an earlier visit for the same recipe had its own forecasts
            upstream &= (rows["product"][step] != rows["product"][visits[live]]) | ~history.is_furnace[
                rows["tool"][step]
            ]
        live, step = live[upstream], step[upstream]
        left = np.where((step > 0) & (rows["lot"][step - 1] == rows["lot"][step]), rows["end"][step - 1], np.nan)
        start, end = (rows[key][step] if back else arrivals[live] for key in ("start", "end"))
        key = (places[step] * len(history.products) + rows["product"][visits[live]]) * 2 + (back > 0)
        parts.append(
            pd.DataFrame({"lot": live, "key": key, "arrival": arrivals[live], "left": left, "start": start, "end": end})
        )
    ways = pd.concat(parts).sort_values("arrival", kind="stable", ignore_index=True)
    means = ways[["key", "arrival"]].copy()
    for moment in ("left", "start", "end"):
        taken = (ways["arrival"] - ways[moment]).clip(lower=0)
        usual = taken.groupby(ways["key"]).rolling(_RECENT, 1).median().droplevel(0)
        capped = taken.clip(upper=_HELD * usual.sort_index() + reach / 4)
        means[moment] = capped.groupby(ways["key"]).rolling(_RECENT, 1).mean().droplevel(0)
    found = []
    for moment, following in (("left", "start"), ("start", "end")):
        asked = ways.loc[ways[moment] < ways["arrival"], ["lot", "key", moment]].rename(columns={moment: "issued"})
        known = pd.merge_asof(
            asked.sort_values("issued", kind="stable"),
            means,
            left_on="issued",
            right_on="arrival",
            by="key",
            allow_exact_matches=False,
        )
        known = known[(known[following] <= reach) & known[moment].notna()]
        found.append(np.zeros(len(known), REVISION))
        found[-1]["lot"], found[-1]["issued"] = known["lot"], known["issued"]
        found[-1]["predicted"], found[-1]["least"] = known["issued"] + known[moment], known[following]
    return np.concatenate(found)
