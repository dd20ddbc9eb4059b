"""Reading a user's log of lot arrivals. Every row becomes a lot or an error."""

from pathlib import Path
from typing import Any

import numpy as np

from furnace_gym.envs.area.arrival_log import ArrivalLog
from furnace_gym.envs.area.description import Description
from furnace_gym.envs.reading.dates import elapsed_seconds, is_compact_date, parse_dates
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key
from furnace_gym.envs.reading.numbers import Complain, is_number, parse_numbers
from furnace_gym.envs.reading.tables import MissingColumnError, Table, read_table
from furnace_gym.envs.reading.units import seconds_in

# Dates that were saved as numbers: their unit, their range, and what they are called.
_DATE_NUMBERS = (
    ("day", 36_526, 60_000, "a spreadsheet's day numbers"),
    ("s", 9e8, 3e9, "Unix times"),
    ("ms", 9e11, 3e12, "Unix times"),
)
_MAX_DISORDER = 5000  # places by which predictions may, on average, differ from the true order


def read_log(path: Path, scenario: Description) -> ArrivalLog:
    """Read `path` with the options of the scenario's `[arrivals]` table."""
    options = scenario.arrivals
    predicted_column = options.predicted_column or "predicted"
    required = [options.time_column, options.product_column, *filter(None, [options.predicted_column])]
    try:
        table = read_table(path, required, [predicted_column], options.encoding, options.sheet, scenario.names)
    except MissingColumnError as error:
        remedy = "Name other columns with --time-column, --product-column and --predicted-column"
        raise InputError(f"{error} {remedy}") from None
    count = len(table.lines)
    if count == 0:
        raise InputError(f"{path}: there are no lots under the header")
    products = _products(table, options.product_column, scenario)
    columns = [options.time_column]
    if not all(map(_is_empty, table.columns.get(predicted_column, ()))):
        columns.append(predicted_column)
    # Both columns are read as one, so that they share a date order, a decimal mark and an origin.
    cells = [cell for column in columns for cell in table.columns[column]]

    def complain(index: int, message: str) -> InputError:
        message = "the cell is empty; fill it in, or delete the row" if _is_empty(cells[index]) else message
        return table.error(index % count, f"{columns[index // count]}: {message}")

    times = _times(cells, count, table.delimiter, scenario, complain)
    log = ArrivalLog.of(times[:count], products, len(scenario.products), times[count:] if len(columns) > 1 else None)
    if (
        log.has_predictions
        and np.abs(np.argsort(log.lots["predicted"], kind="stable") - np.arange(count)).mean() > _MAX_DISORDER
    ):
        raise InputError(
            f"{path}: {predicted_column} does not follow the true times; it must hold predicted arrival times"
        )
    return log


def _is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _products(table: Table, column: str, scenario: Description) -> np.ndarray:
    cells, known, index = table.columns[column], scenario.indices, {}
    for cell in dict.fromkeys(cells):
        name = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
        if name_key(name) not in known:
            problem = (
                f"unknown product {name[:60]!r}; {suggest(name, scenario.names)}" if name else "the product is empty."
            )
            raise table.error(
                cells.index(cell), f"{problem} Correct or delete the row, or add the product to the scenario"
            )
        index[cell] = known[name_key(name)]
    return np.fromiter(map(index.__getitem__, cells), np.int64, len(cells))


def _times(
    cells: list[Any], count: int, delimiter: str | None, scenario: Description, complain: Complain
) -> np.ndarray:
    """Times in the scenario's unit. Dates are counted from the first arrival."""
    options = scenario.arrivals
    if is_number(cells[0]) and not all(map(is_compact_date, cells[:100])):
        return _in_scenario_unit(parse_numbers(cells, options.decimal, delimiter, complain), scenario, complain)
    if elapsed_seconds(cells[0]) is None:
        stamps = parse_dates(cells, options.date_order, options.timezone, complain)
        return (stamps - stamps[:count].min()) / (1e6 * seconds_in(scenario.time_unit))
    seconds = np.array([elapsed_seconds(cell) for cell in cells], float)
    for bad in np.flatnonzero(np.isnan(seconds)):
        raise complain(int(bad), f"{cells[bad]!r} is not hours:minutes, as the first row's is; write all times one way")
    if seconds.max() < 86_400:
        for bad in np.flatnonzero(np.diff(seconds[:count]) < 0):
            raise complain(int(bad) + 1, "a time of day goes back, which may mean the next day; add the dates")
    return seconds / seconds_in(scenario.time_unit)


def _in_scenario_unit(numbers: np.ndarray, scenario: Description, complain: Complain) -> np.ndarray:
    ours, theirs = scenario.time_unit, scenario.arrivals.log_unit
    if theirs is not None:
        return numbers if theirs == ours else numbers * seconds_in(theirs) / seconds_in(ours)
    for unit, low, high, name in _DATE_NUMBERS:
        if unit != ours and low < numbers.min() and numbers.max() < min(high, 1.1 * numbers.min()):
            raise complain(0, f"these look like {name}; add --log-unit {unit} if so, or --log-unit {ours} if not")
    return numbers
