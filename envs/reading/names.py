"""Names as people type them."""

import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase
from typing import Any


def name_key(name: str) -> str:
    """The form in which names are compared: without case, padding or Unicode variants."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\u200b", "").replace("\ufeff", "").split()).casefold()


def name_in(cell: Any) -> str:
    """The name in a cell. A spreadsheet may have made a code a number, or put an apostrophe before it."""
    text = str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
    return text[1:] if text[:1] == "'" and text[1:2] in set("=+-@0123456789") else text


def matches(cell: Any, patterns: Iterable[str]) -> bool:
    """Whether a cell is one of the names, or fits one as a shell-style pattern, in any case."""
    name = name_key(name_in(cell))
    return any(name == name_key(each) or fnmatchcase(name, name_key(each)) for each in patterns)


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
