"""The reports of the authors' own run, which come with an official SMT2020 model."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from furnace_gym.envs.reading.text import detect_encoding

PERIOD = "Period_3"  # its figures cover the years 2 to 4
WARM_UP_DAYS = 365
DAYS = 1096
_MINUTES_A_DAY = 1440


class Reports(NamedTuple):
    """Times are minutes."""

    cycle_times: dict[str, float]  # by order
    utilisation: dict[str, float]  # by group, as a share of all time
    waits: dict[str, float]  # by group


def read(folder: Path) -> Reports:
    """Read order.rep and stnfam.rep, from anywhere under the folder."""
    orders = _period(next(folder.rglob("order.rep")), "ORDER")
    groups = _period(next(folder.rglob("stnfam.rep")), "STNFAM")
    cycle_times = pd.to_timedelta(orders["CYCLEAVG"].dropna()).dt.total_seconds() / 60
    arrival_rates = groups["LOTCOMPS"] / (DAYS * _MINUTES_A_DAY)
    waits = groups["FWLAVG"] / arrival_rates  # from the mean queue, by Little's law
    return Reports(cycle_times.to_dict(), (groups["UTIL%"] / 100).to_dict(), waits.to_dict())


def _period(path: Path, name_column: str) -> pd.DataFrame:
    table = pd.read_csv(path, sep="\t", encoding=detect_encoding(path.read_bytes()))
    return table[table["PERIOD"] == PERIOD].set_index(name_column)
