"""Named columns from CSV, TSV and Excel files, as people really save them."""

import csv
import io
import zipfile
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.files import detect_encoding, read_bytes
from furnace_gym.envs.reading.names import name_key

MAX_ROWS = 20_000_000
MAX_BYTES = 2 << 30
_HEADER_WITHIN = 100  # rows
_DELIMITERS = ",;\t|"
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

Rows = Iterator[tuple[int, Sequence[Any]]]  # with their line numbers


class MissingColumnError(InputError):
    """No row holds all the headers that are needed."""


@dataclass(frozen=True)
class Table:
    """The cells of the wanted columns, and the line that each row came from."""

    path: Path
    columns: dict[str, list[Any]]
    lines: Sequence[int]
    delimiter: str | None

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
) -> Table:
    """Read the columns under the first row that holds all `required` headers, in any case and with any padding.

    `words` are expected in the file; they tell which legacy code page it is in. With `everything`, the other columns
    are read too, under the `name_key` of their headers.
    """
    data = read_bytes(path, MAX_BYTES)
    if data.startswith(_WORKBOOK_MARKS):
        readings = _sheets(path, data, sheet)
    else:
        encoding = encoding or detect_encoding(data) or _code_page(data, [*required, *words])
        if max(data.count(b"\n"), data.count(b"\r")) > MAX_ROWS + _HEADER_WITHIN:
            raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows; split the file")
        readings = {delimiter: _text_rows(path, data, encoding, delimiter) for delimiter in _DELIMITERS}
    wanted, seen, found = {name_key(name) for name in required}, [], {}
    for reading, rows in readings.items():
        for line, cells in islice(rows, _HEADER_WITHIN):
            header = [name_key(str(cell)) for cell in cells]
            if wanted <= set(header):
                found[reading] = line, header
                break
            seen.append(header)
        if found and not data.startswith(_WORKBOOK_MARKS):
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
    delimiter = None if data.startswith(_WORKBOOK_MARKS) else reading
    return Table(path, *_collect(path, readings[reading], header, positions, delimiter), delimiter)


def _collect(
    path: Path, rows: Rows, header: list[str], positions: dict[str, int], delimiter: str | None
) -> tuple[dict[str, list[Any]], Sequence[int]]:
    columns: dict[str, list[Any]] = {name: [] for name in positions}
    targets = [(columns[name].append, position) for name, position in positions.items()]
    lines, width, first = array("q"), len(header), min(positions.values())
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
        for append, position in targets:
            append(cells[position])
        lines.append(line)
    if len(lines) > MAX_ROWS:
        raise InputError(f"{path}: more than the limit of {MAX_ROWS:,} rows; split the file")
    return columns, lines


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
    """Whether the further lines of a quoted cell look like rows of the table."""
    lines = [line for cell in cells for line in cell.splitlines()[1:]]
    return any(line.count(delimiter) >= len(cells) - 1 > 0 and any(map(str.isdigit, line)) for line in lines)


def _sheets(path: Path, data: bytes, sheet: str | None) -> dict[str, Rows]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if (
            data.startswith(b"PK")
            and sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES
        ):
            raise InputError(f"{path}: unpacks to more than the limit of {MAX_BYTES >> 20} MB")
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in workbook.sheet_names if sheet is None or name_key(name) == name_key(sheet)]
        if not names:
            raise InputError(f"{path}: no sheet is named {sheet!r}; {suggest(str(sheet), workbook.sheet_names)}")
        return {name: enumerate(workbook.get_sheet_by_name(name).to_python(skip_empty_area=False), 1) for name in names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: not a readable workbook ({error}); save it again as xlsx or CSV") from None
