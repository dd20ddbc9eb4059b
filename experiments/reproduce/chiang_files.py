"""Reading the instances of Chiang, Cheng and Fu (2010), and the best results that are known for them.

Line 1 of an instance is furnaces, lots per family and capacity. Line 2 is the number of families and their process
times. Then each family has a block, with a line for each lot: ready time, due date, weight.
"""

import csv
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from furnace_gym.envs.area.arrival_log import NO_CLASS, PRIORITY, ArrivalLog
from furnace_gym.envs.area.description import MAX_LOOKAHEAD
from furnace_gym.envs.area.scenario import IN_MEMORY, Scenario
from furnace_gym.envs.reading.errors import InputError, whole_number
from furnace_gym.envs.reading.text import read_text

RESULTS_FILE = "results.csv"
_LARGEST_NUMBER = 1e12


class _Line(NamedTuple):
    place: str  # the file and the line's number, for messages
    numbers: list[float]


def instance_files(folder: Path) -> list[Path]:
    """The folder's instances, in order of name."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name the one that holds the instances' .txt files")
    files = [path for path in folder.iterdir() if path.suffix.lower() == ".txt" and not path.name.startswith(".")]
    if not files:
        raise InputError(f"{folder} holds no instances, which are .txt files")
    return sorted(files)


def read_instance(path: Path) -> Scenario:
    """The instance as a scenario with every lot in sight, whose only cost is weighted tardiness."""
    lines = _read_lines(path)
    if len(lines) < 2:
        raise InputError(f"{path} is no instance: it needs a line of sizes, a line of process times, and lots")
    sizes, times, *lots = lines
    _require_numbers(sizes, 3, "furnaces, lots per family and capacity")
    furnaces, lots_per_family, capacity = (_count(sizes, number) for number in sizes.numbers)
    whole_number(f"{sizes.place}: lots per family", lots_per_family, 1, MAX_LOOKAHEAD)
    families = _count(times, times.numbers[0])
    _require_numbers(times, 1 + families, "the number of families and their process times")
    if len(lots) != families * lots_per_family:
        raise InputError(f"{path} has {len(lots)} lots, but announces {families} families of {lots_per_family}")

    products = [
        {"name": f"F{j + 1}", "process_time": time, "capacity": capacity, "holding_cost": 0, "tardiness_cost": 1}
        for j, time in enumerate(times.numbers[1:])
    ]
    keys = {
        "name": path.name,
        "furnaces": furnaces,
        "products": products,
        "forecast": {"lookahead": lots_per_family},
        "arrivals": {"log": IN_MEMORY},
    }
    return Scenario.of(keys, str(path), _log_of(lots, families))


def _log_of(lots: list[_Line], families: int) -> ArrivalLog:
    for lot in lots:
        _require_numbers(lot, 3, "a lot's ready time, due date and weight")
        ready, _, weight = lot.numbers
        if ready < 0 or weight < 0:
            raise InputError(f"{lot.place}: neither a ready time nor a weight may be negative")
    ready_times, due_dates, weights = np.array([lot.numbers for lot in lots]).T
    priorities = np.zeros(len(lots), PRIORITY)
    priorities["weight"] = weights
    priorities["due"] = due_dates
    priorities["lot_class"] = NO_CLASS
    products = np.repeat(np.arange(families), len(lots) // families)
    return ArrivalLog.of(ready_times, products, families, priorities=priorities)


def _read_lines(path: Path) -> list[_Line]:
    """The lines that are not blank."""
    lines = []
    for number, text in enumerate(read_text(path).splitlines(), 1):
        place = f"{path}, line {number}"
        if words := text.split():
            lines.append(_Line(place, [_number(place, word) for word in words]))
    return lines


def _number(place: str, word: str) -> float:
    try:
        number = float(word)
    except ValueError:
        number = math.nan
    if not abs(number) <= _LARGEST_NUMBER:
        raise InputError(f"{place}: {word[:40]!r} is not a number of at most {_LARGEST_NUMBER:g}")
    return number


def _require_numbers(line: _Line, count: int, meaning: str) -> None:
    if len(line.numbers) != count:
        raise InputError(f"{line.place}: expected {count} numbers ({meaning}), but found {len(line.numbers)}")


def _count(line: _Line, number: float) -> int:
    if number < 1 or not number.is_integer():
        raise InputError(f"{line.place}: a count must be a positive whole number, not {number:g}")
    return int(number)


def read_best_known(folder: Path) -> dict[str, float]:
    """The least known tardiness, by the name of each instance's file. The folder need not have any."""
    path = folder / RESULTS_FILE
    if not path.exists():
        return {}
    lines = [line for line in read_text(path).splitlines() if line.strip()]
    delimiter = ";" if lines and ";" in lines[0] else ","
    try:
        header, *rows = [[cell.strip() for cell in row] for row in csv.reader(lines or [""], delimiter=delimiter)]
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from error
    columns = [name.lower() for name in header]
    if not {"instance", "best_known"} <= set(columns):
        raise InputError(f"{path} needs the columns instance and best_known")

    best_known = {}
    for row in rows:
        cells = dict(zip(columns, row, strict=False))
        if not cells.get("best_known"):
            continue
        name = cells.get("instance", "")
        place = f"{path}, best_known of {name}"
        best_known[name] = _number(place, cells["best_known"].replace(",", "."))
        if best_known[name] < 0:
            raise InputError(f"{place}: tardiness cannot be negative")
    return best_known
