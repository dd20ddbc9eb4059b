"""A history's columns of weights, classes and due dates."""

import re
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, UNSTATED_CLASS
from furnace_gym.envs.area.description import MAX_LOT_CLASSES, Arrivals, LotClass
from furnace_gym.envs.area.log_priorities import PriorityColumns
from furnace_gym.envs.area.logs import codes_of
from furnace_gym.envs.history.account import Account, listed, rounded
from furnace_gym.envs.reading.sparse_columns import (
    TimeAxis,
    has_no_value,
    holds_no_amounts,
    holds_no_deadlines,
    read_amounts,
    read_deadlines,
)
from furnace_gym.envs.reading.tables import Table

PRIORITY_HEADER = "priority"  # is taken for the classes, if no column has their usual header
HOT_WEIGHT = 5.0  # assumed, where a history has classes but no weights
_HOT = re.compile(r"(?<![a-z])(?<!no[nt].)(super)?(hot|rush|urgent|high|expedite|bullet|rocket)", re.IGNORECASE)
_LEAST_LOTS = 30  # of a class, to tell from their waits that they go first
_SHORT_WAIT = 0.7  # as a share of the ordinary lots' mean


class Priorities(NamedTuple):
    """What a history says of its lots' importance."""

    records: np.ndarray  # a PRIORITY for each step
    classes: list[str]

    def of(self, steps: np.ndarray) -> "Priorities":
        """Those of some steps, given as indices or as a mask."""
        return Priorities(self.records[steps], self.classes)


def read_priorities(
    table: Table, columns: PriorityColumns, axis: TimeAxis, options: Arrivals, notes: list[str]
) -> Priorities | None:
    """Those of each of the table's rows, or None if it has no such column. One that cannot be meant is ignored."""
    class_column = columns.lot_class
    if class_column not in table.columns and options.class_column is None:
        class_column = PRIORITY_HEADER
    if not {columns.weight, class_column, columns.due} & table.columns.keys():
        return None

    records = np.zeros(len(table.lines), PRIORITY)
    records["weight"] = np.nan
    records["due"] = np.nan
    records["lot_class"] = UNSTATED_CLASS
    classes: list[str] = []
    ignored = []
    if columns.weight in table.columns:
        if options.weight_column or not holds_no_amounts(table, columns.weight):
            records["weight"] = read_amounts(table, columns.weight, axis)
            records["lot_class"] = NO_CLASS
        else:
            ignored.append(f"{columns.weight!r} was ignored, since it holds no numbers")
    if class_column in table.columns:
        codes, names = codes_of(table.columns[class_column])
        if len(names) <= MAX_LOT_CLASSES:
            is_blank = np.array([has_no_value(name) for name in names])
            records["lot_class"] = np.where(is_blank[codes], NO_CLASS, codes)
            classes = names
        else:
            ignored.append(f"{class_column!r} was ignored, since it has over {MAX_LOT_CLASSES} values")
    if columns.due in table.columns:
        if options.due_column or not holds_no_deadlines(table, columns.due, axis):
            records["due"] = read_deadlines(table, columns.due, axis)
        else:
            ignored.append(f"{columns.due!r} was ignored, since it holds no times like those of {axis.column!r}")
    notes += [f"The column {reason}." for reason in ignored]
    return Priorities(records, classes)


def fit_priorities(given: Priorities, waits: np.ndarray, account: Account) -> tuple[np.ndarray | None, list[LotClass]]:
    """The log's PRIORITY records, or None if they would change nothing; and the scenario's lot classes."""
    records = given.records.copy()
    weights = np.nan_to_num(records["weight"], nan=1.0)
    has_weights = bool((weights != 1).any())
    if has_weights:
        account.add_finding(
            f"Weights other than 1 for {(weights != 1).sum():,} lots, up to {weights.max():g}, from their column; "
            "--weight-column none ignores it."
        )
    else:
        records["weight"] = np.nan
    classes = _lot_classes(records, given.classes, waits, account)
    due_dates = np.isfinite(records["due"]).sum()
    if due_dates:
        account.add_finding(
            f"Due dates for {due_dates:,} lots, from their column. They are only reported on, until you give the "
            "products a tardiness_cost."
        )
    return records if has_weights or classes or due_dates else None, classes


def _lot_classes(records: np.ndarray, names: list[str], waits: np.ndarray, account: Account) -> list[LotClass]:
    """A class for each name but the commonest, whose lots are the ordinary ones. The records are numbered to match."""
    codes = records["lot_class"].copy()
    present, counts = np.unique(codes, return_counts=True)
    ordinary = present[counts.argmax()]
    records["lot_class"] = np.minimum(codes, NO_CLASS)
    classes: list[LotClass] = []
    for code in present[(present > NO_CLASS) & (present != ordinary)]:
        members = codes == code
        goes_first = (
            members.sum() >= _LEAST_LOTS and waits[members].mean() < _SHORT_WAIT * waits[codes == ordinary].mean()
        )
        weight = HOT_WEIGHT if goes_first or _HOT.search(names[code]) else 1.0
        if not np.isnan(records["weight"][members]).all():
            weight = rounded(np.nanmean(records["weight"][members]), digits=4)
        records["lot_class"][members] = len(classes)
        classes.append(LotClass(name=names[code][:200], share=np.floor(1e4 * members.mean()) / 1e4, weight=weight))
    if classes:
        described = listed([f"{each.name} ({each.share:.1%}, weight {each.weight:g})" for each in classes])
        account.add_finding(
            f"Lot classes, from their column: {described}. Where no column gives weights, hot lots are assumed to "
            f"weigh {HOT_WEIGHT:g}; correct that under lot_classes."
        )
    return classes
