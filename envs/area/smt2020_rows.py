"""The rows of an SMT2020 data set's tables, with errors that name the file and the line."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key
from furnace_gym.envs.reading.numbers import parse_numbers
from furnace_gym.envs.reading.tables import Table, read_table
from furnace_gym.envs.reading.units import seconds_in

Found = TypeVar("Found")


@dataclass(frozen=True, eq=False)
class Row:
    """Indexing gives a column's text; a column that the table lacks is blank."""

    table: Table
    index: int

    def __getitem__(self, column: str) -> str:
        return str(self.table.columns[column][self.index]).strip() if column in self.table.columns else ""

    def number(self, column: str, default: float | None = None) -> float:
        """A number above 0; or, with a default for a blank, at least 0."""
        if not self[column] and default is not None:
            return float(default)
        complaint = f"{column} is not a number, or can be read two ways; write it like 2016.5"
        value = parse_numbers([self[column]], None, None, lambda *_: self.error(complaint))[0]
        if value < 0 or (value == 0 and default is None):
            raise self.error(f"{column} must be above 0")
        return float(value)

    def minutes(self, column: str, unit_column: str, default: float | None = None) -> float:
        """A time, in the unit that another column gives."""
        value = self.number(column, default)
        try:
            return value and value * seconds_in(self[unit_column]) / 60
        except InputError as error:
            raise self.error(f"{unit_column}: {error}") from None

    def means(self, column: str, word: str) -> bool:
        """Whether the cell says this, in any case."""
        return name_key(self[column]) == name_key(word)

    def whole(self, column: str, least: int, most: int, default: int | None = None) -> int:
        """A whole number within bounds."""
        value = self.number(column, default) if default is not None or not self[column] else self.number(column, 0)
        if not (value.is_integer() and least <= value <= most):
            raise self.error(f"{column} {self[column]} is not supported; give a whole number from {least} to {most:,}")
        return int(value)

    def choice(self, column: str, *words: str) -> str:
        """Which of the words the cell says. An empty word allows a blank."""
        for word in words:
            if self.means(column, word):
                return word
        allowed = " or ".join(word or "a blank" for word in words)
        raise self.error(f"{column} {self[column][:60]!r} is not supported; give {allowed}")

    def lookup(self, column: str, known: Mapping[str, Found], home: str) -> Found:
        """What the cell names in another file. `known` is keyed by `name_key`."""
        if name_key(self[column]) not in known:
            raise self.error(f"{column} {self[column][:60]!r} is not in {home}; {suggest(self[column], known)}")
        return known[name_key(self[column])]

    def error(self, message: str) -> InputError:
        """An error about this row."""
        return self.table.error(self.index, message)


def rows_of(
    folder: Path, name: str, required: str, optional: str = "", strict: bool = False, needed: bool = True
) -> list[Row]:
    """The rows of a table. With `strict`, a value in any column but these and IGNORE is refused."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    paths = sorted(path for path in folder.iterdir() if path.name.lower() in (name.lower(), f"{name.lower()}.1l"))
    if not needed and not (paths and paths[0].stat().st_size):
        return []
    if not paths:
        raise InputError(f"{folder} has no {name}; give the folder of one SMT2020 data set")
    table = read_table(paths[0], required.split(), optional.split(), everything=strict)
    rows = [Row(table, index) for index in range(len(table.lines))]
    for column in table.columns.keys() - {*required.split(), *optional.split(), "ignore"}:
        for row in rows:
            if row[column]:
                raise row.error(f"the column {column.upper()[:60]} is not supported; leave it blank")
    return rows


def by_name(rows: list[Row], column: str) -> dict[str, Row]:
    """The rows by the `name_key` of a column that names each once."""
    found: dict[str, Row] = {}
    for row in rows:
        if not row[column] or found.setdefault(name_key(row[column]), row) is not row:
            raise row.error(f"{column} {row[column][:60]!r} is blank or given twice")
    return found
