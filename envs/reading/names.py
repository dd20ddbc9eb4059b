"""Names as people type them."""

import unicodedata
from collections.abc import Iterable
from fnmatch import fnmatchcase

_ZERO_WIDTH_SPACE = "\u200b"
_BYTE_ORDER_MARK = "\ufeff"
_FORMULA_OR_NUMBER_STARTS = frozenset("=+-@0123456789")  # before these, an apostrophe only marks a cell as text


def name_key(name: str) -> str:
    """The form in which names are compared: without case, padding or Unicode variants."""
    normal = unicodedata.normalize("NFKC", name)
    visible = normal.replace(_ZERO_WIDTH_SPACE, "").replace(_BYTE_ORDER_MARK, "")
    return " ".join(visible.split()).casefold()


def name_in(cell: object) -> str:
    """The name in a cell. A spreadsheet may have made a code a number, or put an apostrophe before it."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = str(cell).strip()
    if text[:1] == "'" and text[1:2] in _FORMULA_OR_NUMBER_STARTS:
        return text[1:]
    return text


def matches(cell: object, patterns: Iterable[str]) -> bool:
    """Whether a cell is one of the names, or fits one as a shell-style pattern, in any case."""
    name = name_key(name_in(cell))
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in map(name_key, patterns))


def printable(text: str) -> str:
    """The text with spaces in place of its control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
