"""Reading the orders of an SMT2020 folder, and the lots that are in the fab at the start."""

from pathlib import Path

import numpy as np

from furnace_gym.envs.area.smt2020_rows import Row, rows_of
from furnace_gym.envs.fab.state import ORDER
from furnace_gym.envs.fab.time_columns import read_time
from furnace_gym.envs.reading.dates import parse_dates
from furnace_gym.envs.reading.errors import InputError

_OPTIONAL = "PRIOR DUE ORDER HOTLOT TRACE"  # in both files
_MOST_WAFERS = 10_000  # in a lot
_MOST_LOTS = 10_000  # in a repeat
_ENDLESS = 10**12  # repeats
_NEVER_DUE = 1e12  # minutes
_MICROSECONDS_A_MINUTE = 6e7


def read_orders(folder: Path) -> tuple[list[Row], np.ndarray]:
    """The rows of order.txt, then those of WIP.txt; and an ORDER for each, without its step.

    Time 0 is the first release.
    """
    repeating = "RDIST REPEAT RUNITS RPT# LOTSPERRPT"
    releases = rows_of(folder, "order.txt", "LOT PART PIECES START", f"{_OPTIONAL} {repeating}", strict=True)
    if not releases:
        raise InputError(f"{folder}: order.txt releases no lots")
    initial = rows_of(folder, "WIP.txt", "LOT PART PIECES CURSTEP", f"{_OPTIONAL} START", strict=True, needed=False)
    rows = releases + initial

    starts = _read_dates(rows, "START", required_in=releases)
    due_dates = _read_dates(rows, "DUE", required_in=[])
    origin = starts[: len(releases)].min()
    orders = np.zeros(len(rows), ORDER)
    orders["initial"][len(releases) :] = True
    orders["start"] = np.where(orders["initial"], 0, starts - origin)
    orders["due_after"] = np.minimum(due_dates - origin - orders["start"], _NEVER_DUE)
    for order, row in zip(orders, rows, strict=True):
        _read_lots(order, row)
    orders["hot"] = orders["priority"] > orders["priority"].min()
    return rows, orders


def _read_dates(rows: list[Row], column: str, required_in: list[Row]) -> np.ndarray:
    """A column of dates, in minutes. A blank is infinity, or is refused in the rows that require a date."""
    required = set(required_in)
    dated = [row for row in rows if row[column] or row in required]

    def error(i: int, message: str) -> InputError:
        return dated[i].error(f"{column}: {message}")

    microseconds = parse_dates([row[column] for row in dated], "mdy", None, error)
    minutes = dict(zip(dated, microseconds / _MICROSECONDS_A_MINUTE, strict=True))
    return np.array([minutes.get(row, np.inf) for row in rows])


def _read_lots(order: np.void, row: Row) -> None:
    """Fill in what the order's lots are like, and how often they come."""
    row.choice("HOTLOT", "", "no")
    order["priority"] = row.number("PRIOR", 0)
    order["wafers"] = row.whole("PIECES", 1, _MOST_WAFERS)
    order["lots"] = row.whole("LOTSPERRPT", 1, _MOST_LOTS, default=1)
    order["repeats"] = 1
    if row.number("REPEAT", 0):
        order["gap"] = read_time(row, "RDIST", "REPEAT", "RUNITS")
        order["repeats"] = row.whole("RPT#", 1, _ENDLESS, default=_ENDLESS)
    elif row.whole("RPT#", 0, _ENDLESS, default=1) > 1:
        raise row.error("RPT# above 1 needs a REPEAT")
