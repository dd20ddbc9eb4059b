"""The rows of a workbook's sheets, with what its reader would pass over in silence: hidden rows and error cells."""

import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

from furnace_gym.envs.reading.containers import ZIP
from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.names import name_key

Rows = Iterator[tuple[int, Sequence[Any]]]  # with their line numbers

_HIDDEN = re.compile(rb"""<(?:\w+:)?row\b(?=[^<>]*\shidden=["'](?:1|true))[^<>]*\sr=["'](\d+)""")
_ERROR = re.compile(rb"""<(?:\w+:)?c\b(?=[^<>]*\st=["']e["'])[^<>]*\sr=["']([A-Z]+)(\d+)""")


def sheets(path: Path, data: bytes, sheet: str | None, hidden_rows: str | None, notes: list[str]) -> dict[str, Rows]:
    """Each sheet's rows, or the named one's. Hidden rows are refused unless `hidden_rows` is "skip" or "read"."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        known = [each.name for each in workbook.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        names = [name for name in known if sheet is None or name_key(name) == name_key(sheet)]
        cells = {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
        sources = _sheet_sources(data, names)
    except PasswordError:
        raise InputError(f"{path} is protected by a password; save it again without one") from None
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # the reader's own panics are no Exceptions
        raise InputError(f"{path}: not a readable workbook ({error}); save it again as xlsx or CSV") from None
    if not names:
        raise InputError(f"{path}: no sheet is named {sheet!r}; {suggest(str(sheet), known)}")
    if not sources:
        notes.append("Hidden rows are read, and error cells are blank, in this kind of workbook; xlsx shows both.")
    return {name: _checked(path, cells[name], sources.get(name, b""), hidden_rows, notes) for name in names}


def _sheet_sources(data: bytes, names: list[str]) -> dict[str, bytes]:
    """The XML of the sheets of an xlsx file; nothing for other kinds."""
    if not data.startswith(ZIP) or "xl/workbook.xml" not in (archive := zipfile.ZipFile(io.BytesIO(data))).namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): str(PurePosixPath("/xl", link.get("Target", "")))[1:] for link in links}
    return {
        sheet.attrib["name"]: archive.read(targets[link])
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and sheet.attrib["name"] in names
    }


def _checked(path: Path, rows: list[list[Any]], source: bytes, hidden_rows: str | None, notes: list[str]) -> Rows:
    for letters, number in _ERROR.findall(source):
        column = sum((letter - ord("A") + 1) * 26**k for k, letter in enumerate(reversed(letters))) - 1
        if int(number) <= len(rows) and column < len(rows[int(number) - 1]):
            rows[int(number) - 1][column] = "#ERROR"
    hidden = {
        line
        for line in map(int, _HIDDEN.findall(source))
        if line <= len(rows) and any(cell != "" for cell in rows[line - 1])
    }
    yield from ((line, row) for line, row in enumerate(rows, 1) if hidden_rows != "skip" or line not in hidden)
    if hidden and hidden_rows is None:  # only now is it known that this sheet is the one
        raise InputError(
            f"{path}, line {min(hidden)}: the row is hidden, as by a filter ({len(hidden):,} in all); "
            "add --hidden-rows skip or --hidden-rows read"
        )
