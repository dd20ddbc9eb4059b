"""The rows of an SMT2020 data set's tables, with errors that name the file and the line."""

from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.names import name_key
from furnace_gym.envs.reading.numbers import parse_numbers
from furnace_gym.envs.reading.tables import Table, read_table
from furnace_gym.envs.reading.units import seconds_in

Found = TypeVar("Found")


@dataclass(frozen=True)
class Row:
    table: Table
    index: int

    def __getitem__(self, column: str) -> str:
        return str(self.table.columns[column][self.index]).strip() if column in self.table.columns else ""

    def number(self, column: str, default: float | None = None) -> float:
        if not self[column] and default is not None:
            return default
        complaint = f"{column} is not a number, or can be read two ways; write it like 2016.5"
        value = parse_numbers([self[column]], None, None, lambda *_: self.error(complaint))[0]
        if value < 0 or (value == 0 and default is None):
            raise self.error(f"{column} must be above 0")
        return float(value)

    def minutes(self, column: str, unit_column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        try:
            return value and value * seconds_in(self[unit_column]) / 60
        except InputError as error:
            raise self.error(f"{unit_column}: {error}") from None

    def means(self, column: str, word: str) -> bool:
        return name_key(self[column]) == name_key(word)

    def error(self, message: str) -> InputError:
        return self.table.error(self.index, message)


def rows_of(folder: Path, name: str, required: str, optional: str = "") -> list[Row]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    paths = sorted(path for path in folder.iterdir() if path.name.lower() in (name.lower(), f"{name.lower()}.1l"))
    if not paths:
        raise InputError(f"{folder} has no {name}; give the folder of one SMT2020 data set")
    table = read_table(paths[0], required.split(), optional.split())
    return [Row(table, index) for index in range(len(table.lines))]
