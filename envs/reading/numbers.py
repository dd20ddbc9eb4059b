"""Columns of numbers, with a decimal point or a decimal comma and with or without grouped thousands."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from furnace_gym.envs.reading.errors import InputError

Complain = Callable[[int, str], InputError]  # makes the error for a cell, from its index and a message

_GROUPING = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(?!\d))")
_STYLES = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group}]\d{{2,3}})*[{group}]\d{{3}}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", "."))
}


def _tidy(cell: str) -> str:
    return _GROUPING.sub("", cell.strip().lstrip("'").replace("\u2212", "-"))


def is_number(cell: Any) -> bool:
    """Whether a cell is a number in some style."""
    if isinstance(cell, str):
        return any(style.fullmatch(_tidy(cell)) for style in _STYLES.values())
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def parse_numbers(cells: list[Any], decimal: str | None, delimiter: str | None, complain: Complain) -> np.ndarray:
    """Read finite numbers. All the text cells together must show which mark is the decimal one."""
    values = None
    if decimal != "," and delimiter not in (";", None):
        try:
            values = np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            values = None
    if values is None:
        texts = {i: _tidy(cell) for i, cell in enumerate(cells) if isinstance(cell, str)}
        for i, cell in enumerate(cells):
            if i not in texts and not is_number(cell):
                raise complain(i, f"{cell} is not a number, as the first row's is; write all times one way")
        mark = _decimal_mark(texts, decimal, delimiter, complain)
        table = str.maketrans({".": None, ",": "."} if mark == "," else {",": None})
        values = np.array([float(texts[i].translate(table) if i in texts else cell) for i, cell in enumerate(cells)])
    for bad in np.flatnonzero(~(np.abs(values) < 1e15)):
        raise complain(int(bad), f"{cells[bad]!r} is not a usable number; correct it")
    return values


def _decimal_mark(texts: dict[int, str], decimal: str | None, delimiter: str | None, complain: Complain) -> str:
    marks = [decimal] if decimal else list(_STYLES)
    misfits = {
        mark: next((i for i, text in texts.items() if not _STYLES[mark].fullmatch(text)), None) for mark in marks
    }
    fitting = [mark for mark in marks if misfits[mark] is None]
    if not fitting:
        i = max(i for i in misfits.values() if i is not None)
        raise complain(i, f"{texts[i]!r} is not a number in the style of the rows above; correct it")
    if len(fitting) == 1:
        return fitting[0]
    usual = "," if delimiter == ";" else "."
    for i, text in texts.items():
        if {".", ","} - {usual} & set(text):
            raise complain(
                i, f"{text!r} could hold a decimal mark or thousands; say which with --decimal . or --decimal ,"
            )
    return usual
