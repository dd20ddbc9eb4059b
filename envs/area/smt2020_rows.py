"""The rows of an SMT2020 data set's tables, with errors that name the file and the line."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key
from furnace_gym.envs.reading.numbers import decimal_shown, parse_numbers
from furnace_gym.envs.reading.tables import Table, read_table
from furnace_gym.envs.reading.text import read_bytes
from furnace_gym.envs.reading.units import seconds_in

Found = TypeVar("Found")
COMMENT = "~"  # begins a row that is switched off
_LONGEST_QUOTE = 60  # characters of a cell that an error repeats
_LONGEST_BLANK = 4096  # bytes
_BLANK_BYTES = b"\0\t\n\r \xbb\xbf\xef\xfe\xff"  # white space and byte-order marks, in any encoding
_TRAILING_ZEROS = re.compile(r"(?<=\d)[.,]0+$")


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    """One row of a table. Indexing gives a column's text; a column that the table lacks is blank."""

    table: Table
    index: int
    decimal: str | None = None  # the table's decimal mark, if its numbers show it

    def __getitem__(self, column: str) -> str:
        if column not in self.table.columns:
            return ""
        return str(self.table.columns[column][self.index]).strip()

    def number(self, column: str, default: float | None = None) -> float:
        """A number above 0; or, with a default for a blank, at least 0."""
        if not self[column] and default is not None:
            return float(default)
        complaint = f"{column} is not a number, or can be read two ways; write it like 2016.5"
        cells = [self[column]]
        value = parse_numbers(cells, decimal_shown(cells) or self.decimal, None, lambda *_: self.error(complaint))[0]
        if value < 0 or (value == 0 and default is None):
            raise self.error(f"{column} must be above 0")
        return float(value)

    def minutes(self, column: str, unit_column: str, default: float | None = None) -> float:
        """A time, in the unit that another column gives."""
        value = self.number(column, default)
        if value == 0:  # which needs no unit
            return value
        try:
            return value * seconds_in(self[unit_column]) / 60
        except InputError as error:
            raise self.error(f"{unit_column}: {error}") from None

    def name(self, column: str) -> str:
        """The cell in the form in which names are compared. A step's name is often a number, and 7.0 is then 7."""
        return _TRAILING_ZEROS.sub("", name_key(self[column]))

    def words(self, column: str) -> list[str]:
        """The `name_key`s in a cell that holds a list."""
        return [name_key(word) for word in re.split("[;|]", self[column]) if word.strip()]

    def means(self, column: str, word: str) -> bool:
        """Whether the cell says this, in any case."""
        return name_key(self[column]) == name_key(word)

    def whole(self, column: str, least: int, most: int, default: int | None = None) -> int:
        """A whole number within bounds."""
        if self[column]:
            default = 0  # so that `number` lets a 0 through, and the bounds judge it
        value = self.number(column, default)
        if not (value.is_integer() and least <= value <= most):
            raise self.error(f"{column} {self[column]} is not supported; give a whole number from {least} to {most:,}")
        return int(value)

    def choice(self, column: str, *words: str) -> str:
        """Which of the words the cell says. An empty word allows a blank."""
        for word in words:
            if self.means(column, word):
                return word
        allowed = " or ".join(word or "a blank" for word in words)
        raise self.error(f"{column} {self[column][:_LONGEST_QUOTE]!r} is not supported; give {allowed}")

    def lookup(self, column: str, known: Mapping[str, Found], home: str) -> Found:
        """What the cell names in another file, `home`. `known` is keyed by `name_key`."""
        name = self[column]
        if name_key(name) not in known:
            raise self.error(f"{column} {name[:_LONGEST_QUOTE]!r} is not in {home}; {suggest(name, known)}")
        return known[name_key(name)]

    def error(self, message: str) -> InputError:
        """An error about this row."""
        return self.table.error(self.index, message)


def rows_of(
    folder: Path, name: str, required: str, optional: str = "", strict: bool = False, needed: bool = True
) -> list[Row]:
    """The rows of a file. `required` and `optional` are the names of its columns, with spaces between.

    With `strict`, a value in any column but these and IGNORE is refused. Unless it is `needed`, the file may be missing
    or empty.
    """
    path = find_file(folder, name)
    if not needed and (path is None or _is_blank_file(path)):
        return []
    if path is None:
        raise InputError(f"{folder} has no {name}; give the folder of one SMT2020 data set")
    table = read_table(path, required.split(), optional.split(), everything=True)
    decimal = _decimal_mark(table.columns.values())
    rows = [Row(table, index, decimal) for index in _rows_in_force(table)]
    if not strict:
        return rows
    supported = {*required.split(), *optional.split(), "ignore"}
    for column in table.columns.keys() - supported:
        for row in rows:
            if row[column]:
                raise row.error(f"the column {column.upper()[:_LONGEST_QUOTE]} is not supported; leave it blank")
    return rows


def _is_blank_file(path: Path) -> bool:
    return path.stat().st_size < _LONGEST_BLANK and not read_bytes(path, _LONGEST_BLANK).strip(_BLANK_BYTES)


def _rows_in_force(table: Table) -> list[int]:
    """The indices of the rows that are no comments."""
    leftmost = next((cells for name, cells in table.columns.items() if name_key(name) == table.header[0]), None)
    if leftmost is None:
        return list(range(len(table.lines)))
    return [index for index, cell in enumerate(leftmost) if not str(cell).lstrip().startswith(COMMENT)]


def _decimal_mark(columns: Iterable[list[object]]) -> str | None:
    """The decimal mark of a table's numbers, if some show it and none shows the other."""
    cells = {cell for column in columns for cell in column if isinstance(cell, str) and ("," in cell or "." in cell)}
    marks = {decimal_shown([cell]) for cell in cells} - {None}
    return marks.pop() if len(marks) == 1 else None


def find_file(folder: Path, name: str) -> Path | None:
    """The file of this name in any case, or with the ending that the testbed gives to tool.txt.1l."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    spellings = (name.lower(), f"{name.lower()}.1l")
    return min((path for path in folder.iterdir() if path.name.lower() in spellings), default=None)


def by_name(rows: list[Row], column: str) -> dict[str, Row]:
    """The rows by the `name_key` of a column that names each once."""
    found: dict[str, Row] = {}
    for row in rows:
        key = name_key(row[column])
        if not row[column] or key in found:
            raise row.error(f"{column} {row[column][:_LONGEST_QUOTE]!r} is blank or given twice")
        found[key] = row
    return found
