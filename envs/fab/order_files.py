"""Reading the orders of an SMT2020 folder, and the lots that are in the fab at the start."""

from pathlib import Path

import numpy as np

from furnace_gym.envs.area.smt2020_files import table_rows
from furnace_gym.envs.area.smt2020_orders import MOST_LOT_TYPES, alike_rows, is_initial, starts_and_due_dates
from furnace_gym.envs.area.smt2020_rows import Row
from furnace_gym.envs.fab.state import ORDER
from furnace_gym.envs.fab.time_columns import read_time
from furnace_gym.envs.reading.errors import InputError

_OF_LOTS = "PRIOR HOTLOT RDIST REPEAT RUNITS RPT# LOTSPERRPT"  # with PIECES, the columns that `_read_lots` reads
_MOST_WAFERS = 10_000  # in a lot
_MOST_LOTS = 10_000  # in a repeat
_ENDLESS = 10**12  # repeats
_NEVER_DUE = 1e12  # minutes
_SHORTEST_REPEAT = 1 / 60  # likewise


def read_orders(folder: Path) -> tuple[list[Row], np.ndarray]:
    """The rows that release lots, then those of the lots in the fab; and an ORDER for each, without its step.

    Time 0 is the first release.
    """
    optional = f"{_OF_LOTS} START DUE CURSTEP ORDER TRACE"
    rows = sorted(table_rows(folder, "order.txt", "LOT PART PIECES", optional, strict=True), key=is_initial)
    if not rows or is_initial(rows[0]):
        raise InputError(f"{folder}: the orders release no lots")

    firsts, kinds = alike_rows(rows, f"PIECES {_OF_LOTS}")
    orders = np.array([_read_lots(row) for row in firsts], ORDER)[kinds]
    orders["initial"] = [is_initial(row) for row in rows]
    repeating_wip = orders["initial"] & (orders["repeats"] > 1)
    if repeating_wip.any():
        raise rows[repeating_wip.argmax()].error("an order with a CURSTEP cannot repeat")
    starts, due_dates = starts_and_due_dates(rows)
    origin = starts[~orders["initial"]].min()
    orders["start"] = np.where(orders["initial"], 0, starts - origin)
    orders["due_after"] = np.minimum(due_dates - origin - orders["start"], _NEVER_DUE)
    orders["hot"] = orders["priority"] > orders["priority"][~orders["initial"]].min()
    return rows, orders


def lot_types(rows: list[Row]) -> tuple[str, ...]:
    """The LOT of each order. Where a file gives each lot a name of its own, the ORDER or else the PART stands in."""
    names_by_file: dict[Path, set[str]] = {}
    for row in rows:
        if not is_initial(row):
            names_by_file.setdefault(row.table.path, set()).add(row["LOT"])
    lot_by_lot = {path for path, names in names_by_file.items() if len(names) > MOST_LOT_TYPES}
    return tuple((row["ORDER"] or row["PART"]) if row.table.path in lot_by_lot else row["LOT"] for row in rows)


def _read_lots(row: Row) -> np.void:
    """An ORDER that says what its lots are like, and how often they come."""
    order = np.zeros(1, ORDER)[0]
    order["reserves"] = row.choice("HOTLOT", "", "no", "yes") == "yes"
    order["priority"] = row.number("PRIOR", 0)
    order["wafers"] = row.whole("PIECES", 1, _MOST_WAFERS)
    order["lots"] = row.whole("LOTSPERRPT", 1, _MOST_LOTS, default=1)
    order["repeats"] = 1
    if row.number("REPEAT", 0):
        order["gap"] = read_time(row, "RDIST", "REPEAT", "RUNITS")
        order["repeats"] = max(row.whole("RPT#", 0, _ENDLESS, default=_ENDLESS), 1)
        if order["gap"]["mean"] < _SHORTEST_REPEAT:
            raise row.error("REPEAT must be at least a second; LOTSPERRPT releases several lots at once")
    elif row.whole("RPT#", 0, _ENDLESS, default=1) > 1:
        raise row.error("RPT# above 1 needs a REPEAT")
    return order
