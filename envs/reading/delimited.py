"""The rows of delimited text, such as CSV or TSV, and the legacy code page that it may be in."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

from furnace_gym.envs.reading.errors import InputError
from furnace_gym.envs.reading.workbooks import Rows

MAX_COLUMNS = 16_384  # as in a spreadsheet
DELIMITERS = ",;\t|"
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman")
_DATE_WORDS = ("上午", "下午", "午前", "午後", "오전", "오후", "年")  # East Asia's AM, PM and year
_SAMPLE_BYTES = 1 << 20


def likeliest_code_page(data: bytes, words: Iterable[str]) -> str:
    """The legacy encoding in which most of the expected words appear. The first listed wins a tie."""
    spellings = set()
    for word in (*words, *_DATE_WORDS):
        if not word.isascii():
            spellings.update([word, word.lower(), word.upper()])
    sample = data[:_SAMPLE_BYTES]

    def words_found(code_page: str) -> int:
        return sum(word.encode(code_page, "xmlcharrefreplace") in sample for word in spellings)

    return max(_CODE_PAGES, key=words_found)


def delimited_rows(path: Path, data: bytes, encoding: str, delimiter: str) -> Rows:
    """The rows of a text, each with the line on which it begins. Nothing is decoded until they are asked for."""
    try:
        # A byte that does not decode matters only in a wanted cell, which is then reported with its line.
        text = io.TextIOWrapper(io.BytesIO(data), encoding, errors="replace", newline="")
    except LookupError:
        raise InputError(f"unknown text encoding {encoding!r}") from None
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"{path}, line {line}: more than the limit of {MAX_COLUMNS:,} columns")
            spans_lines = reader.line_num > line
            if spans_lines and _has_swallowed_rows(cells, delimiter):
                raise InputError(f"{path}, line {line}: a quote that is not closed swallows the next rows; close it")
            yield line, cells
            line = reader.line_num + 1
    except (csv.Error, UnicodeError) as error:
        raise InputError(f"{path}, line {line}: not readable as a table ({error}); is a quote left open?") from None


def _has_swallowed_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a further line of a quoted cell looks like a row: it has numbers or dates where this row has them."""
    if len(cells) <= 1:
        return False
    numeric_columns = [i for i, cell in enumerate(cells) if cell[:1].isdigit() and len(cell.splitlines()) == 1]
    for cell in cells:
        for line in cell.splitlines()[1:]:
            fields = [field.strip(' "') for field in line.split(delimiter)]
            is_alike = len(fields) >= len(cells) and all(fields[i][:1].isdigit() for i in numeric_columns)
            if is_alike and any(map(str.isdigit, line)):
                return True
    return False
