"""The rows of a workbook's sheets, with what its reader would pass over in silence: hidden rows and error cells."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

from furnace_gym.envs.reading.containers import ZIP
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

Rows = Iterator[tuple[int, Sequence[object]]]  # each row's line number, and its cells

MAX_CELLS = 100_000_000  # of a sheet, from A1 to its last row and column; the reader keeps the empty ones too
_LAST_CELL = re.compile(rb"""<(?:\w+:)?dimension\s+ref=["'](?:\w+:)?(?P<column>[A-Z]+)(?P<line>\d+)""")
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["'](?P<column>[A-Z]+)(?P<line>\d+)[^<>]*(?<!/)>""")
_HIDDEN_ROW = re.compile(
    rb"""
    <(?:\w+:)?row\b
    (?=[^<>]*\shidden=["'](?:1|true))    # it is hidden; attributes may come in any order
    [^<>]*\sr=["'](?P<line>\d+)
    """,
    re.VERBOSE,
)
_ERROR_CELL = re.compile(
    rb"""
    <(?:\w+:)?c\b
    (?=[^<>]*\st=["']e["'])              # its type is "error"
    [^<>]*\sr=["'](?P<column>[A-Z]+)(?P<line>\d+)
    """,
    re.VERBOSE,
)


def sheets(path: Path, data: bytes, sheet: str | None, hidden_rows: str | None, notes: list[str]) -> dict[str, Rows]:
    """Each sheet's rows, or the named one's. Remarks for the user are added to `notes`.

    Hidden rows are refused unless `hidden_rows` is "skip" or "read".
    """
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        known = [each.name for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        wanted = [name for name in known if sheet is None or name_key(name) == name_key(sheet)]
        xml = _xml_of_sheets(data, wanted)
        for name, text in xml.items():
            _refuse_far_cells(path, name, text)
        cells: dict[str, list[list[Any]]] = {
            name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in wanted
        }
    except PasswordError:
        raise InputError(f"{path} is protected by a password; save it again without one") from None
    except (KeyboardInterrupt, MemoryError, InputError):
        raise
    except BaseException as error:  # the reader's own panics are no Exceptions
        raise InputError(f"{path}: not a readable workbook ({error}); save it again as xlsx or CSV") from None
    if not wanted:
        raise InputError(f"{path}: no sheet is named {sheet!r}; {suggest(str(sheet), known)}")
    if not xml:
        notes.append("Hidden rows are read, and error cells are blank, in this kind of workbook; xlsx shows both.")
    return {name: _sheet_rows(path, cells[name], xml.get(name, b""), hidden_rows) for name in wanted}


def _xml_of_sheets(data: bytes, names: list[str]) -> dict[str, bytes]:
    """The XML of the named sheets of an xlsx file; nothing for other kinds."""
    if not data.startswith(ZIP):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(data))
    if "xl/workbook.xml" not in archive.namelist():
        return {}

    # The workbook gives each sheet an id, and a table of links says which file has that id.
    files = {}
    for link in ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels")):
        target = PurePosixPath("/xl", link.get("Target", ""))
        files[link.get("Id")] = str(target).removeprefix("/")

    xml = {}
    workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    for sheet in workbook.iterfind(".//{*}sheet"):
        for attribute, link_id in sheet.items():
            if attribute.endswith("}id") and sheet.attrib["name"] in names:  # an id in any namespace
                xml[sheet.attrib["name"]] = archive.read(files[link_id])
    return xml


def _refuse_far_cells(path: Path, sheet: str, xml: bytes) -> None:
    """A sheet's stated size counts cells that only have a format, so if it is too large the filled ones decide."""
    stated = _LAST_CELL.search(xml)
    if stated and _cells_up_to([stated]) > MAX_CELLS and _cells_up_to(_FILLED_CELL.finditer(xml)) > MAX_CELLS:
        raise InputError(
            f"{path}: the sheet {sheet!r} spans more than the limit of {MAX_CELLS:,} cells; "
            "delete any stray cell far from the table, or save it as CSV"
        )


def _cells_up_to(cells: Iterable[re.Match[bytes]]) -> int:
    """The size of the least range from A1 that holds them."""
    lines = 0
    columns = 0
    for cell in cells:
        lines = max(lines, int(cell["line"]))
        columns = max(columns, _column_index(cell["column"]) + 1)
    return lines * columns


def _sheet_rows(path: Path, rows: list[list[object]], xml: bytes, hidden_rows: str | None) -> Rows:
    _mark_error_cells(rows, xml)
    hidden = _hidden_lines(rows, xml)
    skipped = hidden if hidden_rows == "skip" else set()
    for line, row in enumerate(rows, 1):
        if line not in skipped:
            yield line, row
    # This comes last, because only a sheet that is read to its end is known to be the one that counts.
    if hidden and hidden_rows is None:
        raise InputError(
            f"{path}, line {min(hidden)}: the row is hidden, as by a filter ({len(hidden):,} in all); "
            "add --hidden-rows skip or --hidden-rows read"
        )


def _mark_error_cells(rows: list[list[object]], xml: bytes) -> None:
    """Write #ERROR in cells such as #N/A, which the reader leaves blank."""
    for cell in _ERROR_CELL.finditer(xml):
        row = int(cell["line"]) - 1
        column = _column_index(cell["column"])
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = "#ERROR"


def _column_index(letters: bytes) -> int:
    """0 for A, 25 for Z, 26 for AA, and so on."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1


def _hidden_lines(rows: list[list[object]], xml: bytes) -> set[int]:
    """The line numbers of the hidden rows that hold anything."""
    hidden = set()
    for row in _HIDDEN_ROW.finditer(xml):
        line = int(row["line"])
        if line <= len(rows) and any(cell != "" for cell in rows[line - 1]):
            hidden.add(line)
    return hidden
