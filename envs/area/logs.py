"""Reading a user's log of lot arrivals. Every row becomes a lot, a forecast of one, a note or an error."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from furnace_gym.envs.area.arrival_log import ACTUAL_IN_FULL, REVISION, ArrivalLog
from furnace_gym.envs.area.description import Arrivals, Description
from furnace_gym.envs.area.log_priorities import (
    PriorityColumns,
    describe_due_dates,
    describe_priorities,
    latest_of_each_visit,
    makes_a_difference,
    named_columns,
    priority_columns,
    read_priorities,
)
from furnace_gym.envs.area.visits import VISIT_COLUMNS
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import indices_by_cell, name_in, name_key
from furnace_gym.envs.reading.numbers import parse_numbers
from furnace_gym.envs.reading.sparse_columns import TimeAxis
from furnace_gym.envs.reading.tables import MAX_ROWS, MissingColumnError, Table, read_table, table_of
from furnace_gym.envs.reading.times import is_blank, read_times

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

LogSource: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | Mapping[str, ArrayLike]"

# Optional columns beside a lot's start, end and batch:
BATCH_ROOM = "batch_room"  # the lots that its batch could have held
BATCH_SETUP = "batch_setup"  # the setup before its batch

_MAX_DISORDER = 5000  # places by which predictions may, on average, differ from the true order
_EVENT_SHARE = 0.3  # if this share of the rows repeat a lot's last product, they are events rather than rework
_NAMES_SHOWN = 80


class _Layout(NamedTuple):
    """The headers of a log's columns, and which of the optional ones hold anything."""

    time: str
    predicted: str
    lot: str
    start: str | None  # if given, this column, "end" and "batch" say what the floor did
    has_predictions: bool
    has_lots: bool
    has_revisions: bool  # a row for each of a lot's forecasts, with the time at which it was "issued"

    @property
    def time_columns(self) -> list[str]:
        columns = [self.time]
        if self.has_predictions:
            columns.append(self.predicted)
        if self.has_revisions:
            columns.append("issued")
        if self.start:
            columns += [self.start, "end"]
        return columns


def read_log(path: LogSource, scenario: Description) -> ArrivalLog:
    """Read a file, a data frame or a mapping of arrays, with the options of the scenario's `[arrivals]` table."""
    options = scenario.arrivals
    table, columns = _read_columns(path, scenario)
    layout = _layout_of(table, options)
    may_be_blank = layout.time_columns if layout.has_revisions else []
    due_cells = table.columns.get(columns.due or "", ())
    times, origin = read_times(table, layout.time_columns, scenario.time_unit, options, may_be_blank, due_cells)
    axis = TimeAxis(layout.time, times[layout.time], origin, scenario.time_unit, options)
    notes = list(table.notes)
    priorities = read_priorities(table, columns, scenario, axis, notes)

    # `rows` are the indices of the rows that stand for lots.
    if layout.has_revisions:
        rows, visit_of_row = _visits(table, layout, times, options.product_column)
        revisions = _revisions(table, layout, times, visit_of_row)
        priorities = latest_of_each_visit(priorities, visit_of_row, times["issued"])
    else:
        rows = np.arange(len(table.lines))
        revisions = None
    products = _product_indices(table, rows, scenario)
    if layout.has_lots and not layout.has_revisions:
        counts = _rows_that_count(table, layout, products, axis.times, scenario, notes)
        rows = rows[counts]
        products = products[counts]
        priorities = priorities[counts]

    arrivals = axis.times[rows]
    if options.log_unit is None:
        _refuse_one_instant(table, layout, arrivals, scenario.time_unit)
    predicted = None
    if layout.has_predictions and not layout.has_revisions:
        predicted = times[layout.predicted][rows]
    actual = None
    if layout.start:
        actual = _what_the_floor_did(table, rows, arrivals, times[layout.start][rows], times["end"][rows])
    notes += describe_priorities(priorities, columns, table, scenario)
    notes += describe_due_dates(priorities["due"] - arrivals, columns.due, table, axis)

    log = ArrivalLog.of(
        arrivals,
        products,
        len(scenario.products),
        predicted,
        revisions,
        actual,
        priorities=priorities if makes_a_difference(priorities, scenario) else None,
        lot_cells=np.array(table.columns[layout.lot], object)[rows] if layout.has_lots else None,
    )
    if predicted is not None:
        _refuse_unrelated_predictions(table, layout, log)
    return replace(log, origin=origin, notes=tuple(notes), depends_on=_keys_that_matter(table, columns, log))


def _keys_that_matter(table: Table, columns: PriorityColumns, log: ArrivalLog) -> tuple[str, ...]:
    """The scenario keys, beyond its names, that decided how this log was read. If they change, it is read again."""
    keys = []
    has_plain_weights = columns.weight in table.columns and log.priorities is None
    if columns.lot_class in table.columns or has_plain_weights:
        keys.append("lot_classes")
    if _lists_every_visit(table):
        keys.append("next")
    return tuple(keys)


def table_in(
    path: Path, required: list[str], optional: list[str], options: Arrivals, words: Iterable[str] = ()
) -> Table:
    """`read_table`, with the options that say how to read the file."""
    return read_table(
        path,
        required,
        optional,
        encoding=options.encoding,
        sheet=options.sheet,
        words=words,
        where=options.where,
        hidden_rows=options.hidden_rows,
    )


def codes_of(cells: Sequence[object]) -> tuple[np.ndarray, list[str]]:
    """A number for each cell, the same for the same name; and the names, as first spelled."""
    names: list[str] = []
    code_of_key = {}
    code_of_cell = {}
    for cell in dict.fromkeys(cells):  # each distinct cell once
        name = name_in(cell)
        key = name_key(name)
        if key not in code_of_key:
            code_of_key[key] = len(names)
            names.append(name)
        code_of_cell[cell] = code_of_key[key]
    return _looked_up(cells, code_of_cell, np.int32), names


def _looked_up(cells: Sequence[object], numbers: dict[object, int], dtype: type[np.integer]) -> np.ndarray:
    return np.fromiter(map(numbers.__getitem__, cells), dtype, len(cells))


def _read_columns(source: LogSource, scenario: Description) -> tuple[Table, PriorityColumns]:
    """The columns that a log may have, and the headers of its priorities. One that the user has named is required."""
    options = scenario.arrivals
    required = [options.time_column]
    optional = ["predicted", "issued", "least", "lot", "date"]
    for named in (options.predicted_column, options.date_column, options.lot_column, options.start_column):
        if named:
            required.append(named)
    if options.start_column:
        required += ["end", "batch"]
        optional += [BATCH_ROOM, BATCH_SETUP]
    if len(scenario.products) > 1 or options.product_column != "product":
        required.append(options.product_column)
    else:
        optional.append(options.product_column)
    columns = priority_columns(options, taken=required)
    required += named_columns(options)
    optional += [header for header in columns if header is not None]

    try:
        if isinstance(source, str | os.PathLike):
            table = table_in(Path(source), required, optional, options, words=scenario.names + scenario.class_names)
        else:
            table = table_of(source, required, optional, options.where)
    except MissingColumnError as error:
        raise InputError(f"{error} Name other columns with --time-column, --product-column and the like") from None
    if not table.lines:
        raise InputError(f"{table.path}: there are no lots under the header")
    return table, columns


def _layout_of(table: Table, options: Arrivals) -> _Layout:
    def holds_anything(column: str) -> bool:
        return not all(map(is_blank, table.columns.get(column, ())))

    predicted = options.predicted_column or "predicted"
    lot = options.lot_column or "lot"
    has_predictions = holds_anything(predicted)
    has_lots = holds_anything(lot)
    return _Layout(
        time=options.time_column,
        predicted=predicted,
        lot=lot,
        start=options.start_column,
        has_predictions=has_predictions,
        has_lots=has_lots,
        has_revisions=has_predictions and has_lots and holds_anything("issued"),
    )


def _product_indices(table: Table, rows: np.ndarray, scenario: Description) -> np.ndarray:
    """The index in the scenario of the product in each of the rows."""
    if scenario.arrivals.product_column not in table.columns:
        return np.zeros(len(rows), np.int64)
    cells = table.columns[scenario.arrivals.product_column]
    if len(rows) != len(cells):
        cells = [cells[row] for row in rows]

    index_of_cell, unknown = indices_by_cell(cells, scenario.names)
    if unknown:
        first_row = int(rows[cells.index(unknown[0])])
        raise table.error(first_row, _describe_unknown(unknown, scenario))
    return _looked_up(cells, index_of_cell, np.int64)


def _describe_unknown(cells: list[object], scenario: Description) -> str:
    """The message for cells that name no product."""
    name = name_in(cells[0])
    problem = f"unknown product {name[:60]!r}; {suggest(name, scenario.names)}" if name else "the product is empty."
    others = cells[1:]
    if others:
        shown = [repr(name_in(cell)[:40]) for cell in others[:_NAMES_SHOWN]]
        if len(others) > _NAMES_SHOWN:
            shown.append("...")
        problem += f" {len(others):,} more are unknown: {', '.join(shown)}."
    return f"{problem} Correct or delete the rows, select others with --where, or add the products to the scenario"


def _rows_that_count(
    table: Table, layout: _Layout, products: np.ndarray, times: np.ndarray, scenario: Description, notes: list[str]
) -> np.ndarray:
    """Whether each row counts as a lot. Any remark for the user is added to `notes`."""
    counts = np.ones(len(products), bool)
    if scenario.has_returns and _lists_every_visit(table):
        lots, _ = codes_of(table.columns[layout.lot])
        comes_back_as = np.array(scenario.successors)[products]
        counts = ~_goes_on_as(comes_back_as, lots, products, times)
        notes.append(f"Rows left out for being a lot's return, which the scenario's next brings: {(~counts).sum():,}.")
    if not layout.start:
        counts &= _without_repeats(table, layout.lot, products, times, scenario.arrivals.repeats, notes)
    return counts


def _lists_every_visit(table: Table) -> bool:
    """Whether this is a table that `record` wrote. In any other log, each row is a lot that enters from outside."""
    return set(VISIT_COLUMNS).issubset(table.header)


def _without_repeats(
    table: Table, lot_column: str, products: np.ndarray, times: np.ndarray, repeats: str | None, notes: list[str]
) -> np.ndarray:
    """Whether each row is kept.

    A lot may come back, but a row for each of its events would count it several times. `repeats` is the user's choice.
    """
    lots, names = codes_of(table.columns[lot_column])
    has_name = np.array([bool(name) for name in names])[lots]
    is_repeat = has_name & _goes_on_as(products, lots, products, times)
    every_row = np.ones(len(lots), bool)
    if repeats == "keep" or not is_repeat.any():
        return every_row

    first = int(is_repeat.argmax())
    count = is_repeat.sum()
    finding = f"Rows in which a lot repeats with the same product: {count:,}, from line {table.lines[first]}."
    if repeats == "first":
        notes.append(f"{finding} They were left out.")
        return ~is_repeat
    remedy = "select one event with --where COLUMN=VALUE, or add --repeats first or --repeats keep"
    if is_repeat.mean() >= _EVENT_SHARE:
        name = names[lots[first]]
        raise table.error(first, f"lot {name[:60]!r} repeats with the same product, as in {count:,} rows; {remedy}")
    notes.append(f"{finding} They count as lots; to change that, {remedy}.")
    return every_row


def _goes_on_as(expected: np.ndarray, lots: np.ndarray, products: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Whether each row has the product that is `expected` after its lot's row before it in time."""
    order = np.lexsort((times, lots))
    same_lot = np.diff(lots[order]) == 0
    is_expected = products[order[1:]] == expected[order[:-1]]
    goes_on = np.zeros(len(lots), bool)
    goes_on[order[1:]] = same_lot & is_expected
    return goes_on


def _visits(
    table: Table, layout: _Layout, times: dict[str, np.ndarray], product_column: str
) -> tuple[np.ndarray, np.ndarray]:
    """The first row of each lot's visit, and each row's visit. A row without a time goes on with the visit above it."""
    arrivals = times[layout.time]
    has_time = ~np.isnan(arrivals)
    is_forecast = ~np.isnan(times["issued"])
    has_prediction = ~np.isnan(times[layout.predicted])
    incomplete = is_forecast != has_prediction
    if not has_time[0]:
        incomplete[0] = True
    if incomplete.any():
        problem = f"a forecast needs {layout.predicted} and issued, and the first row of a lot its {layout.time}"
        raise table.error(int(incomplete.argmax()), problem)

    last_row_with_time = np.maximum.accumulate(np.where(has_time, np.arange(len(arrivals)), 0))
    lots, _ = codes_of(table.columns[layout.lot])
    # A visit is a time and a lot. As the two parts of a complex number, they sort and compare as one value.
    visits = arrivals[last_row_with_time] + 1j * lots[last_row_with_time]
    for detail in _details_of_visits(table, layout, times, product_column):
        if not np.isnan(detail[has_time]).any():
            _, visit_numbers = np.unique(visits, return_inverse=True)
            visits = visit_numbers + 1j * detail[last_row_with_time]
    _, first_rows, visit_of_row = np.unique(visits, return_index=True, return_inverse=True)
    return first_rows, visit_of_row


def _details_of_visits(
    table: Table, layout: _Layout, times: dict[str, np.ndarray], product_column: str
) -> Iterator[np.ndarray]:
    """Columns that tell apart two visits of one lot with the same time of arrival. A blank is NaN."""
    if product_column in table.columns:
        products, names = codes_of(table.columns[product_column])
        yield np.array([code if name else np.nan for code, name in enumerate(names)])[products]
    if layout.start:
        yield times[layout.start]
        yield codes_of(table.columns["batch"])[0]


def _revisions(table: Table, layout: _Layout, times: dict[str, np.ndarray], visit_of_row: np.ndarray) -> np.ndarray:
    """A REVISION for each row that is a forecast."""
    is_forecast = ~np.isnan(times["issued"])
    revisions = np.zeros(is_forecast.sum(), REVISION)
    revisions["lot"] = visit_of_row[is_forecast]
    revisions["issued"] = times["issued"][is_forecast]
    revisions["predicted"] = times[layout.predicted][is_forecast]
    if "least" in table.columns:
        revisions["least"] = _amounts(table, "least")[is_forecast]
    return revisions


def _amounts(table: Table, column: str) -> np.ndarray:
    """A column of numbers, in which a blank or a negative one is 0."""

    def complain(row: int, message: str) -> InputError:
        return table.error(row, f"{column}: {message}")

    cells = ["0" if is_blank(cell) else cell for cell in table.columns[column]]
    return np.maximum(parse_numbers(cells, decimal=None, delimiter=table.delimiter, complain=complain), 0)


def _what_the_floor_did(
    table: Table, rows: np.ndarray, arrivals: np.ndarray, starts: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """An ACTUAL_IN_FULL record for each of the rows."""
    in_order = (arrivals <= starts) & (starts <= ends)
    if not in_order.all():
        row = int(rows[in_order.argmin()])
        raise table.error(row, "a lot needs a start that is not before its arrival, and an end after that")
    batches, _ = codes_of(table.columns["batch"])
    actual = np.zeros(len(rows), ACTUAL_IN_FULL)
    actual["wait"] = starts - arrivals
    actual["duration"] = ends - starts
    actual["batch"] = batches[rows]
    if BATCH_ROOM in table.columns:
        actual["room"] = np.minimum(_amounts(table, BATCH_ROOM)[rows], MAX_ROWS)
    if BATCH_SETUP in table.columns:
        actual["setup"] = _amounts(table, BATCH_SETUP)[rows]
    return actual


def _refuse_one_instant(table: Table, layout: _Layout, arrivals: np.ndarray, unit: str) -> None:
    if len(arrivals) > 1 and np.ptp(arrivals) == 0:
        raise InputError(
            f"{table.path}: all {len(arrivals):,} lots come at one instant. Is {layout.time!r} the right column, and "
            f"did a spreadsheet round it? If they really do, add --log-unit {unit}"
        )


def _refuse_unrelated_predictions(table: Table, layout: _Layout, log: ArrivalLog) -> None:
    """Refuse predictions whose order is far from that of the true times, as that of durations would be."""
    predicted_order = np.argsort(log.lots["predicted"], kind="stable")
    disorder = np.abs(predicted_order - np.arange(len(log.lots))).mean()
    if disorder > _MAX_DISORDER:
        raise InputError(
            f"{table.path}: {layout.predicted} does not follow the true times; it must hold predicted arrival times"
        )
