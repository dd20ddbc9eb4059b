"""Named columns from CSV, TSV and Excel files, as people really save them."""

import csv
import io
from array import array
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

from furnace_gym.envs.reading.containers import OLE, ZIP, unpacked
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import matches, name_key
from furnace_gym.envs.reading.text import detect_encoding, read_bytes
from furnace_gym.envs.reading.workbooks import Rows as Rows
from furnace_gym.envs.reading.workbooks import sheets

MAX_ROWS = 20_000_000
MAX_BYTES = 2 << 30
_HEADER_WITHIN = 100  # rows
_DELIMITERS = ",;\t|"
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman")
_CLOCK_WORDS = ("上午", "下午", "午前", "午後", "오전", "오후", "年")
_SHARED_CELLS = 200_000


class MissingColumnError(InputError):
    """No row holds all the headers that are needed."""


@dataclass(frozen=True)
class Table:
    """The cells of the wanted columns, and the line that each row came from."""

    path: Path
    columns: dict[str, list[Any]]
    lines: Sequence[int]
    delimiter: str | None
    header: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on the reading, for the user

    def error(self, row: int, message: str) -> InputError:
        """An error about one row."""
        return InputError(f"{self.path}, line {self.lines[row]}: {message}")


def read_table(
    path: Path,
    required: Sequence[str],
    optional: Sequence[str] = (),
    encoding: str | None = None,
    sheet: str | None = None,
    words: Iterable[str] = (),
    everything: bool = False,
    where: Sequence[str] = (),
    hidden_rows: str | None = None,
) -> Table:
    """Read the columns under the first row that holds all `required` headers, in any case and with any padding.

    `words` are expected in the file; they tell which legacy code page it is in. With `everything`, the other columns
    are read too, under the `name_key` of their headers. `where` keeps the rows with COLUMN=PATTERN.
    """
    data, notes = unpacked(path, read_bytes(path, MAX_BYTES), MAX_BYTES), list[str]()
    is_text = not data.startswith((ZIP, OLE))
    if is_text:
        encoding = encoding or detect_encoding(data) or _code_page(data, [*required, *words, *_CLOCK_WORDS])
        if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + _HEADER_WITHIN:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows; split the file")
        readings = {delimiter: _text_rows(path, data, encoding, delimiter) for delimiter in _DELIMITERS}
    else:
        readings = sheets(path, data, sheet, hidden_rows, notes)
    return _tabulate(path, readings, is_text, required, optional, everything, where, notes)


def _tabulate(
    path: Path,
    readings: dict[str, Rows],
    is_text: bool,
    required: Sequence[str],
    optional: Sequence[str],
    everything: bool,
    where: Sequence[str],
    notes: list[str],
) -> Table:
    """`readings` are the rows under each delimiter of a text, or of each sheet."""
    filters = _filters(where)
    required = [*required, *filters]
    wanted, seen, found = {name_key(name) for name in required}, [], {}
    for reading, rows in readings.items():
        for line, cells in islice(rows, _HEADER_WITHIN):
            header = [name_key(str(cell)) for cell in cells]
            if wanted <= set(header):
                found[reading] = line, header
                break
            seen.append(header)
        if found and is_text:
            break
    if not found and not any(map(any, seen)):
        raise InputError(f"{path}: the file is empty")
    if not found:
        raise MissingColumnError(f"{path}: {_missing_header(required, seen)}")
    if len(found) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, found))} all have these columns; choose one with --sheet"
        )
    [(reading, (line, header))] = found.items()
    positions = {name: header.index(name_key(name)) for name in (*required, *optional) if name_key(name) in header}
    if everything:
        positions |= {name: k for k, name in enumerate(header) if name and k not in positions.values()}
    for name in positions:
        if header.count(name_key(name)) > 1:
            raise InputError(f"{path}, line {line}: two columns are named {name!r}; rename one")
    delimiter, tests = reading if is_text else None, [(positions[name], test) for name, test in filters.items()]
    columns, lines, left_out = _collect(path, readings[reading], header, positions, delimiter, tests)
    if left_out and not lines:
        raise InputError(f"{path}: none of the {left_out:,} rows has {' and '.join(where)}")
    notes += [f"Rows left out, not having {' and '.join(where)}: {left_out:,}."] * bool(left_out)
    return Table(path, columns, lines, delimiter, tuple(header), tuple(notes))


def _filters(where: Sequence[str]) -> dict[str, Callable[[Any], bool]]:
    """A test of the cell for each column. Several patterns for one column are alternatives."""
    patterns: dict[str, list[str]] = {}
    for condition in where:
        column, equals, pattern = condition.partition("=")
        if not (equals and column.strip()):
            raise InputError(f"where {condition!r}: write COLUMN=VALUE")
        patterns.setdefault(name_key(column), []).append(pattern)
    return {column: lru_cache(4096)(partial(matches, patterns=tuple(each))) for column, each in patterns.items()}


def _collect(
    path: Path,
    rows: Rows,
    header: list[str],
    positions: dict[str, int],
    delimiter: str | None,
    tests: list[tuple[int, Callable[[Any], bool]]],
) -> tuple[dict[str, list[Any]], Sequence[int], int]:
    columns: dict[str, list[Any]] = {name: [] for name in positions}
    targets = [(columns[name].append, position) for name, position in positions.items()]
    lines, width, first = array("q"), len(header), min(positions.values())
    left_out, shared = 0, dict[Any, Any]()
    named = max(k for k, name in enumerate(header) if name) + 1 if delimiter == "," else width
    for line, cells in rows:
        if len(cells) < width:
            cells = [*cells, *[""] * (width - len(cells))]
        elif len(cells) > named and any(str(cell).strip() for cell in cells[named:]):
            raise InputError(
                f"{path}, line {line}: more cells than the header has; quote any that contain {delimiter!r}"
            )
        lead = cells[first]
        if isinstance(lead, str) and not lead[:1].isdigit():
            if not any(str(cell).strip(" \t\xa0\x1a\ufeff") for cell in cells):
                continue
            if (
                len(lead) >= len(header[first])
                and name_key(lead) == header[first]
                and [*map(name_key, map(str, cells))] == header
            ):
                continue  # the header again, from joined exports
        if tests and not all(test(cells[position]) for position, test in tests):
            left_out += 1
            continue
        if len(shared) > _SHARED_CELLS:
            shared.clear()
        for append, position in targets:  # names and times recur, and one copy of each saves much memory
            cell = cells[position]
            append(shared.setdefault(cell, cell) if delimiter else cell)
        lines.append(line)
    if len(lines) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows; split the file")
    return columns, lines, left_out


def _missing_header(required: Sequence[str], seen: list[list[str]]) -> str:
    wanted = {name_key(name) for name in required}
    likeliest = max(seen, key=lambda row: (len(wanted & set(row)), sum(map(bool, row))))
    missing = next(name for name in required if name_key(name) not in likeliest)
    return f"no column is named {missing!r}; {suggest(missing, (cell[:40] for cell in likeliest if cell))}"


def _code_page(data: bytes, words: list[str]) -> str:
    """The legacy encoding in which most of the expected words appear."""
    spellings = {form for word in words if not word.isascii() for form in (word, word.lower(), word.upper())}
    sample = data[: 1 << 20]
    return max(
        _CODE_PAGES, key=lambda page: sum(word.encode(page, "xmlcharrefreplace") in sample for word in spellings)
    )


def _text_rows(path: Path, data: bytes, encoding: str, delimiter: str) -> Rows:
    try:
        # A byte that does not decode matters only in a wanted cell, which is then reported with its line.
        text = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline="")
    except LookupError:
        raise InputError(f"unknown text encoding {encoding!r}") from None
    reader, line = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > line and _swallowed_rows(cells, delimiter):
                raise InputError(f"{path}, line {line}: a quote that is not closed swallows the next rows; close it")
            yield line, cells
            line = reader.line_num + 1
    except (csv.Error, UnicodeError) as error:
        raise InputError(f"{path}, line {line}: not readable as a table ({error}); is a quote left open?") from None


def _swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a further line of a quoted cell looks like a row: it has numbers or dates where this row has them."""
    numeric = [k for k, cell in enumerate(cells) if cell[:1].isdigit() and len(cell.splitlines()) == 1]
    for line in (line for cell in cells for line in cell.splitlines()[1:]):
        fields = [field.strip(' "') for field in line.split(delimiter)]
        alike = len(fields) >= len(cells) > 1 and all(fields[k][:1].isdigit() for k in numeric)
        if alike and any(map(str.isdigit, line)):
            return True
    return False


def table_of(frame: Any, required: Sequence[str], optional: Sequence[str], where: Sequence[str] = ()) -> Table:
    """The same from a data frame, or a mapping of arrays. Its lines are the rows, counted from 0."""
    import pandas as pd

    try:
        frame = pd.DataFrame(frame)
    except ValueError as error:
        raise InputError(f"arrivals: {error}") from None
    frame, path = frame.reset_index() if frame.index.name and frame.index.name not in frame else frame, Path("arrivals")
    cells = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    rows = chain([(-1, list(frame.columns))], enumerate(cells))
    return _tabulate(path, {"": rows}, False, required, optional, False, where, [])
