"""Reading a user's log of lot arrivals. Every row becomes a lot, a forecast of one, a note or an error."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from furnace_gym.envs.area.arrival_log import ACTUAL, REVISION, ArrivalLog
from furnace_gym.envs.area.description import Arrivals, Description
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_in, name_key
from furnace_gym.envs.reading.numbers import parse_numbers
from furnace_gym.envs.reading.tables import MissingColumnError, Table, read_table, table_of
from furnace_gym.envs.reading.times import is_blank, read_times

_MAX_DISORDER = 5000  # places by which predictions may, on average, differ from the true order
_EVENTS = 0.3  # if this share of the rows repeat a lot's last product, they are events rather than rework
_NAMES_SHOWN = 80


def read_log(path: Any, scenario: Description) -> ArrivalLog:
    """Read a file, a data frame or a mapping of arrays, with the options of the scenario's `[arrivals]` table."""
    options, table = scenario.arrivals, _table(path, scenario)
    time, predicted, lot = options.time_column, options.predicted_column or "predicted", options.lot_column or "lot"

    def has(column: str) -> bool:
        return not all(map(is_blank, table.columns.get(column, ())))

    series, floor = (
        has("issued") and has(predicted) and has(lot),
        [options.start_column, "end"] if options.start_column else [],
    )
    columns = [time, *[predicted] * has(predicted), *["issued"] * series, *floor]
    times, origin = read_times(table, columns, scenario.time_unit, options, columns * series)
    notes, revisions = list(table.notes), None
    if series:
        rows, revisions = _series(table, lot, time, predicted, times)
    else:
        rows = np.arange(len(table.lines))
    products = _products(table, rows, scenario)
    if has(lot) and not (series or floor):
        counted = _not_repeats(table, lot, products, times[time], options.repeats, notes)
        rows, products = rows[counted], products[counted]
    if len(rows) > 1 and np.ptp(times[time][rows]) == 0 and options.log_unit is None:
        raise InputError(
            f"{table.path}: all {len(rows):,} lots come at one instant. Is {time!r} the right column, and did a "
            f"spreadsheet round it? If they really do, add --log-unit {scenario.time_unit}"
        )
    forecast = times[predicted][rows] if has(predicted) and not series else None
    actual = _actual(table, rows, *(times[column][rows] for column in (time, *floor))) if floor else None
    log = ArrivalLog.of(times[time][rows], products, len(scenario.products), forecast, revisions, actual)
    if (
        forecast is not None
        and np.abs(np.argsort(log.lots["predicted"], kind="stable") - np.arange(len(rows))).mean() > _MAX_DISORDER
    ):
        raise InputError(
            f"{table.path}: {predicted} does not follow the true times; it must hold predicted arrival times"
        )
    return replace(log, origin=origin, notes=tuple(notes))


def table_in(
    path: Path, required: list[str], optional: list[str], options: Arrivals, words: Iterable[str] = ()
) -> Table:
    """`read_table`, with the options that say how to read the file."""
    how = options.encoding, options.sheet, words, False, options.where, options.hidden_rows
    return read_table(path, required, optional, *how)


def _table(source: Any, scenario: Description) -> Table:
    options = scenario.arrivals
    named = [options.predicted_column, options.date_column, options.lot_column, options.start_column]
    required = [options.time_column, *filter(None, named), *("end", "batch") * bool(options.start_column)]
    optional = ["predicted", "issued", "least", "lot", "date"]
    (required if len(scenario.products) > 1 or options.product_column != "product" else optional).append(
        options.product_column
    )
    try:
        if isinstance(source, str | os.PathLike):
            table = table_in(Path(source), required, optional, options, scenario.names)
        else:
            table = table_of(source, required, optional, options.where)
    except MissingColumnError as error:
        raise InputError(f"{error} Name other columns with --time-column, --product-column and the like") from None
    if not table.lines:
        raise InputError(f"{table.path}: there are no lots under the header")
    return table


def _products(table: Table, rows: np.ndarray, scenario: Description) -> np.ndarray:
    if scenario.arrivals.product_column not in table.columns:
        return np.zeros(len(rows), np.int64)
    column, known = table.columns[scenario.arrivals.product_column], scenario.indices
    cells = column if len(rows) == len(column) else [column[row] for row in rows]
    codes = Counter(map(_code, known))  # a spreadsheet makes 0042 a number
    known = {_code(name): j for name, j in known.items() if codes[_code(name)] == 1} | known
    keys = {cell: name_key(name_in(cell)) for cell in dict.fromkeys(cells)}
    index = {cell: known.get(key, known.get(_code(key), -1)) for cell, key in keys.items()}
    if unknown := [cell for cell in index if index[cell] < 0]:
        name, others = name_in(unknown[0]), [repr(name_in(cell)[:40]) for cell in unknown[1:]]
        problem = f"unknown product {name[:60]!r}; {suggest(name, scenario.names)}" if name else "the product is empty."
        if others:
            shown = ", ".join(others[:_NAMES_SHOWN] + ["..."] * (len(others) > _NAMES_SHOWN))
            problem += f" {len(others):,} more are unknown: {shown}."
        remedy = "Correct or delete the rows, select others with --where, or add the products to the scenario"
        raise table.error(int(rows[cells.index(unknown[0])]), f"{problem} {remedy}")
    return np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))


def _code(name: str) -> str:
    return re.sub(r"^0*(\d+?)(\.0+)?$", r"\1", name)


def codes_of(cells: list[Any]) -> tuple[np.ndarray, list[str]]:
    """A number for each cell, the same for the same name; and the names, as first spelled."""
    numbers, names, index = dict[str, int](), list[str](), dict[Any, int]()
    for cell in dict.fromkeys(cells):
        index[cell] = numbers.setdefault(name_key(name_in(cell)), len(numbers))
        names += [name_in(cell)] * (len(numbers) > len(names))
    return np.fromiter(map(index.__getitem__, cells), np.int32, len(cells)), names


def _not_repeats(
    table: Table, column: str, products: np.ndarray, times: np.ndarray, repeats: str | None, notes: list[str]
) -> np.ndarray:
    """Which rows count. A lot may come back, but a row for each of its events would count it several times."""
    lots, names = codes_of(table.columns[column])
    order, again = np.lexsort((times, lots)), np.zeros(len(lots), bool)
    again[order[1:]] = (np.diff(lots[order]) == 0) & (np.diff(products[order]) == 0)
    again &= np.array([bool(name) for name in names])[lots]
    if not again.any() or repeats == "keep":
        return np.ones(len(lots), bool)
    first, remedy = (
        int(again.argmax()),
        "select one event with --where COLUMN=VALUE, or add --repeats first or --repeats keep",
    )
    if repeats is None and again.mean() >= _EVENTS:
        raise table.error(
            first,
            f"lot {names[lots[first]][:60]!r} repeats with the same product, as in {again.sum():,} rows; {remedy}",
        )
    fate = "They were left out" if repeats else f"They count as lots; to change that, {remedy}"
    notes.append(
        f"Rows in which a lot repeats with the same product: {again.sum():,}, from line {table.lines[first]}. {fate}."
    )
    return ~again if repeats else np.ones(len(lots), bool)


def _series(
    table: Table, lot: str, time: str, predicted: str, times: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each visit, and the forecasts. A row without a time goes on with the visit above it."""
    arrivals, given = times[time], ~np.isnan(times["issued"])
    for bad in np.flatnonzero(
        (given == np.isnan(times[predicted])) | (np.isnan(arrivals) & (np.arange(len(given)) == 0))
    ):
        raise table.error(int(bad), f"a forecast needs {predicted} and issued, and the first row of a lot its {time}")
    above = np.maximum.accumulate(np.where(np.isnan(arrivals), 0, np.arange(len(arrivals))))
    keys = arrivals[above] + 1j * codes_of(table.columns[lot])[0][above]
    _, rows, visits = np.unique(keys, return_index=True, return_inverse=True)
    revisions = np.zeros(given.sum(), REVISION)
    revisions["lot"], revisions["issued"], revisions["predicted"] = (
        visits[given],
        times["issued"][given],
        times[predicted][given],
    )
    if "least" in table.columns:
        cells = ["0" if is_blank(cell) else cell for cell in table.columns["least"]]
        least = parse_numbers(cells, None, table.delimiter, lambda row, message: table.error(row, f"least: {message}"))
        revisions["least"] = np.maximum(least[given], 0)
    return rows, revisions


def _actual(table: Table, rows: np.ndarray, time: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    for bad in np.flatnonzero(~((time <= start) & (start <= end))):
        raise table.error(int(rows[bad]), "a lot needs a start that is not before its arrival, and an end after that")
    actual = np.zeros(len(rows), ACTUAL)
    actual["wait"], actual["duration"], actual["batch"] = (
        start - time,
        end - start,
        codes_of(table.columns["batch"])[0][rows],
    )
    return actual
