"""The rows of an SMT2020 data set's orders, and their dates. An order repeats, or there is a row for each lot."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.smt2020_files import table_rows
from furnace_gym.envs.area.smt2020_rows import Row, by_name
from furnace_gym.envs.reading.dates import order_shown, parse_dates
from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.numbers import Complain

MOST_LOT_TYPES = 100  # in a file. One with more names than that lists the lots one by one
_MICROSECONDS_A_MINUTE = 6e7
_WITH_DOTS = re.compile(r"\d+\. ?\d+\.")


class Releases(NamedTuple):
    """Lots of one part and size."""

    rate: float  # a minute
    wafers: float


def releases_by_part(folder: Path, left_out: list[str]) -> dict[Row, list[Releases]]:
    """The mean releases of each row of part.txt that is ordered. What has no rate is added to `left_out`."""
    parts = by_name(table_rows(folder, "part.txt", "PART ROUTEFILE", "ROUTE PARTFAM"), "PART")
    optional = "REPEAT RUNITS RPT# LOTSPERRPT START CURSTEP"
    releases = defaultdict(list)

    def add(order: Row, orders_a_minute: float) -> None:
        rate = order.number("LOTSPERRPT", 1) * orders_a_minute
        releases[order.lookup("PART", parts, "part.txt")].append(Releases(rate, order.number("PIECES")))

    single_by_file = defaultdict(list)
    for order in table_rows(folder, "order.txt", "PART PIECES", optional):
        if _repeats(order):
            add(order, 1 / order.minutes("REPEAT", "RUNITS"))
        elif not is_initial(order):
            single_by_file[order.table.path].append(order)
    for path, orders in single_by_file.items():
        span = _span(orders) if len(orders) > MOST_LOT_TYPES else 0
        if not span:
            left_out.append(f"The orders of {path.name} that do not repeat.")
            continue
        firsts, kinds = alike_rows(orders, "PART PIECES LOTSPERRPT")
        for order, count in zip(firsts, np.bincount(kinds), strict=True):
            add(order, count / span)
    return releases


def _repeats(order: Row) -> bool:
    is_endless = not order["RPT#"]
    return order.number("REPEAT", 0) > 0 and (is_endless or order.number("RPT#", 0) > 1)


def _span(orders: list[Row]) -> float:
    """The minutes that some releases cover, with the usual gap after the last; or 0 if all come at once."""
    starts = np.unique(starts_and_due_dates(orders)[0])
    return float(np.ptp(starts)) * len(starts) / max(len(starts) - 1, 1)


def is_initial(order: Row) -> bool:
    """Whether a row is of a lot that is in the fab at the start."""
    return bool(order["CURSTEP"])


def alike_rows(rows: Sequence[Row], columns: str) -> tuple[list[Row], np.ndarray]:
    """The first of each kind of rows that agree in these columns, and the kind of every row.

    Some data sets have 200,000 rows of a few kinds, so each kind is read only once.
    """
    names = columns.split()
    numbers: dict[tuple[str, ...], int] = {}
    kinds = np.array([numbers.setdefault(tuple(row[name] for name in names), len(numbers)) for row in rows], np.int64)
    _, firsts = np.unique(kinds, return_index=True)
    return [rows[first] for first in firsts], kinds


def starts_and_due_dates(rows: Sequence[Row]) -> tuple[np.ndarray, np.ndarray]:
    """The columns START and DUE, in minutes. A blank is infinity, but a lot that is released needs its START.

    Unless the dates show otherwise, the month comes first, as in the testbed; or the day, in a date with dots.
    """
    first_seen: dict[str, tuple[Row, str]] = {}
    _refuse_half_converted(rows)
    for row in rows:
        for column in ("START", "DUE"):
            first_seen.setdefault(row[column], (row, column))
        if not (row["START"] or is_initial(row)):
            raise row.error("START is blank; give the date of the release")
    dotted = {cell: place for cell, place in first_seen.items() if _WITH_DOTS.match(cell)}
    others = {cell: place for cell, place in first_seen.items() if cell and cell not in dotted}
    minutes = {"": np.inf} | _minutes(dotted, "dmy") | _minutes(others, "mdy")
    return np.array([minutes[row["START"]] for row in rows]), np.array([minutes[row["DUE"]] for row in rows])


def _refuse_half_converted(rows: Sequence[Row]) -> None:
    """A spreadsheet may give dots to the dates that it can read day first, and so swap their day and month."""
    has_dots: dict[Path, bool] = {}
    for row in rows:
        for cell in filter(None, (row["START"], row["DUE"])):
            is_dotted = bool(_WITH_DOTS.match(cell))
            if has_dots.setdefault(row.table.path, is_dotted) != is_dotted:
                raise row.error("only some dates have dots, as if a spreadsheet had converted those; use the original")


def is_same_date(first: str, second: str) -> bool:
    """Whether two cells give one time, however each is written."""
    try:
        times = [_parsed([cell], _usual_order(cell), lambda *_: InputError()) for cell in (first, second)]
    except InputError:
        return False
    return bool(times[0] == times[1])


def _usual_order(cell: str) -> str:
    return "dmy" if _WITH_DOTS.match(cell) else "mdy"


def _parsed(cells: list[str], usual_order: str, complain: Complain) -> np.ndarray:
    return parse_dates(cells, order_shown(cells) or usual_order, None, complain)


def _minutes(places: dict[str, tuple[Row, str]], usual_order: str) -> dict[str, float]:
    """The time that each cell gives. `places` has the row and the column in which it stands."""
    cells = list(places)

    def error(i: int, message: str) -> InputError:
        row, column = places[cells[i]]
        return row.error(f"{column}: {message}")

    return dict(zip(cells, _parsed(cells, usual_order, error) / _MICROSECONDS_A_MINUTE, strict=True))
