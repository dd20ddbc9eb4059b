"""A log's columns of weights, classes and due dates.

A column with the usual header is used unless it cannot be meant: exports have other columns of those names too. One
that the user has named must be readable. The notes say what became of each.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, UNSTATED_CLASS
from furnace_gym.envs.area.description import Arrivals, Description
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import indices_by_cell, name_in, name_key
from furnace_gym.envs.reading.sparse_columns import (
    TimeAxis,
    has_no_value,
    holds_no_amounts,
    holds_no_deadlines,
    read_amounts,
    read_deadlines,
)
from furnace_gym.envs.reading.tables import Table

_NO_COLUMN = ("", "none")  # as an option's value, these have the column ignored


class PriorityColumns(NamedTuple):
    """The headers to look for. None stands for a column that is not to be read."""

    weight: str | None
    lot_class: str | None
    due: str | None


def named_columns(options: Arrivals) -> list[str]:
    """The headers that the user has given, which must be there."""
    given = (options.weight_column, options.class_column, options.due_column)
    return [header for header in given if header is not None and name_key(header) not in _NO_COLUMN]


def priority_columns(options: Arrivals, taken: Iterable[str]) -> PriorityColumns:
    """The headers that the options give, or the usual ones unless they are `taken` for something else."""
    taken_keys = {name_key(header) for header in (*taken, *named_columns(options))}

    def header(given: str | None, usual: str) -> str | None:
        if given is None:
            return None if usual in taken_keys else usual
        return None if name_key(given) in _NO_COLUMN else given

    return PriorityColumns(
        weight=header(options.weight_column, "weight"),
        lot_class=header(options.class_column, "class"),
        due=header(options.due_column, "due"),
    )


def read_priorities(
    table: Table, columns: PriorityColumns, scenario: Description, axis: TimeAxis, notes: list[str]
) -> np.ndarray:
    """A PRIORITY record for each row. Remarks on the columns that are ignored are added to `notes`."""
    priorities = np.zeros(len(table.lines), PRIORITY)
    priorities["weight"] = np.nan
    priorities["due"] = np.nan
    priorities["lot_class"] = UNSTATED_CLASS
    if columns.weight in table.columns and _gives_weights(table, columns.weight, scenario, notes):
        priorities["weight"] = read_amounts(table, columns.weight, axis)
        priorities["lot_class"] = NO_CLASS
    if columns.lot_class in table.columns and _gives_classes(table, columns.lot_class, scenario, notes):
        priorities["lot_class"] = _class_indices(table, columns.lot_class, scenario)
    if columns.due in table.columns and _gives_due_dates(table, columns.due, scenario, axis, notes):
        priorities["due"] = read_deadlines(table, columns.due, axis)
    return priorities


def _gives_weights(table: Table, column: str, scenario: Description, notes: list[str]) -> bool:
    is_expected = scenario.arrivals.weight_column or scenario.lot_classes
    if is_expected or not holds_no_amounts(table, column):
        return True
    notes.append(f"The column {column!r} was ignored, since it holds no numbers.")
    return False


def _gives_classes(table: Table, column: str, scenario: Description, notes: list[str]) -> bool:
    if scenario.lot_classes:
        return True
    if scenario.arrivals.class_column:
        raise InputError(f"{table.path}: class_column needs lot_classes in the scenario, to give each class a weight")
    notes.append(f"The column {column!r} was ignored, since the scenario has no lot_classes.")
    return False


def _gives_due_dates(table: Table, column: str, scenario: Description, axis: TimeAxis, notes: list[str]) -> bool:
    is_expected = scenario.arrivals.due_column or scenario.column("tardiness_cost").any()
    if is_expected or not holds_no_deadlines(table, column, axis):
        return True
    notes.append(f"The column {column!r} was ignored, since it holds no times like those of {axis.column!r}.")
    return False


def _class_indices(table: Table, column: str, scenario: Description) -> np.ndarray:
    """The index in `lot_classes` of each row's class, or NO_CLASS."""
    cells = table.columns[column]
    index_of_cell, others = indices_by_cell(cells, scenario.class_names)
    for cell in others:
        if not has_no_value(cell):
            name = name_in(cell)
            raise table.error(
                cells.index(cell),
                f"{column}: {name[:60]!r} is none of the lot_classes; {suggest(name, scenario.class_names)} Add it to "
                "lot_classes, leave the cell blank for an ordinary lot, or ignore the column with --class-column none",
            )
    return np.array([index_of_cell.get(cell, NO_CLASS) for cell in cells], np.int64)


def latest_of_each_visit(priorities: np.ndarray, visit_of_row: np.ndarray, issued: np.ndarray) -> np.ndarray:
    """One record for each visit that has several rows: for each field, the last value that was issued.

    A row without a time of issue is that of the arrival itself, and so comes last.
    """
    order = np.lexsort((issued, visit_of_row))
    _, first_rows = np.unique(visit_of_row, return_index=True)
    by_visit = priorities[first_rows]
    is_given = {
        "weight": ~np.isnan(priorities["weight"]),
        "due": ~np.isnan(priorities["due"]),
        "lot_class": priorities["lot_class"] > NO_CLASS,
    }
    for field, row_gives_it in is_given.items():
        latest_first = order[row_gives_it[order]][::-1]
        visits, places = np.unique(visit_of_row[latest_first], return_index=True)
        by_visit[field][visits] = priorities[field][latest_first[places]]
    return by_visit


def makes_a_difference(priorities: np.ndarray, scenario: Description) -> bool:
    """Whether the lots would run any differently without these. Even plain weights keep classes from being drawn."""
    if scenario.lot_classes and (priorities["lot_class"] != UNSTATED_CLASS).any():
        return True
    has_weights = (np.nan_to_num(priorities["weight"], nan=1.0) != 1).any()
    return bool(has_weights or np.isfinite(priorities["due"]).any())


def describe_priorities(
    priorities: np.ndarray, columns: PriorityColumns, table: Table, scenario: Description
) -> list[str]:
    """A sentence on each column that was used, for the user to check."""
    sentences = []
    lots = len(priorities)
    weights = priorities["weight"][~np.isnan(priorities["weight"])]
    if len(weights):
        sentences.append(
            f"The column {columns.weight!r} gives {len(weights):,} of {lots:,} lots a weight, from {weights.min():g} "
            f"to {weights.max():g}; --weight-column none ignores it."
        )
    if scenario.lot_classes and columns.lot_class in table.columns:
        in_a_class = (priorities["lot_class"] > NO_CLASS).sum()
        sentences.append(
            f"The column {columns.lot_class!r} puts {in_a_class:,} of {lots:,} lots in a class; "
            "--class-column none ignores it."
        )
    if scenario.lot_classes and priorities["lot_class"][0] != UNSTATED_CLASS:
        sentences.append("The shares of lot_classes are not used.")
    return sentences


def describe_due_dates(allowances: np.ndarray, column: str | None, table: Table, axis: TimeAxis) -> list[str]:
    """Sentences on the column of due dates. `allowances` are the times from the lots' arrivals to those, or NaN."""
    given = allowances[~np.isnan(allowances)]
    if column is None or not len(given):
        return []
    sentences = [
        f"The column {column!r} gives {len(given):,} of {len(allowances):,} lots a due date, from {given.min():,.6g} "
        f"to {given.max():,.6g} {axis.unit} after their arrival; --due-column none ignores it."
    ]
    filled = (cell for cell in table.columns[column] if not has_no_value(cell))
    if axis.origin is not None and any(":" not in str(cell) for cell in filled):
        sentences.append("A due date without a time of day is the midnight at which that day begins.")
    return sentences
