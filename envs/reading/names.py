"""Names as people type them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

_ZERO_WIDTH_SPACE = "\u200b"
_BYTE_ORDER_MARK = "\ufeff"
_FORMULA_OR_NUMBER_STARTS = frozenset("=+-@0123456789")  # before these, an apostrophe only marks a cell as text
_NUMERIC_CODE = re.compile(r"^0*(?P<digits>\d+?)(\.0+)?$")  # 42, 0042 or 42.0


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


def indices_by_cell(cells: Iterable[object], names: Sequence[str]) -> tuple[dict[object, int], list[object]]:
    """For each distinct cell, its index among the names; and the cells that are none of them.

    A spreadsheet makes 0042 a number, so 42 finds it too, if it finds no other.
    """
    by_name = {name_key(name): index for index, name in enumerate(names)}
    names_with_code = Counter(_bare_code(name) for name in by_name)
    by_code = {_bare_code(name): index for name, index in by_name.items() if names_with_code[_bare_code(name)] == 1}
    known = by_code | by_name

    index_of_cell = {}
    unknown = []
    for cell in dict.fromkeys(cells):  # each distinct cell once
        key = name_key(name_in(cell))
        if key not in known:
            key = _bare_code(key)
        if key in known:
            index_of_cell[cell] = known[key]
        else:
            unknown.append(cell)
    return index_of_cell, unknown


def _bare_code(name: str) -> str:
    """42 for 0042 or 42.0. A name that is no such code stays as it is."""
    return _NUMERIC_CODE.sub(r"\g<digits>", name)


def matches(cell: object, patterns: Iterable[str]) -> bool:
    """Whether a cell is one of the names, or fits one as a shell-style pattern, in any case."""
    name = name_key(name_in(cell))
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in map(name_key, patterns))


def printable(text: str) -> str:
    """The text with spaces in place of its control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
