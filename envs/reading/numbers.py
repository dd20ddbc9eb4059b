"""Columns of numbers, with a decimal point or a decimal comma and with or without grouped thousands."""

import re
from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from furnace_gym.envs.reading.errors import InputError

Complain = Callable[[int, str], InputError]  # makes the error for a cell, from its index and a message

TOO_LARGE = 1e15
_MINUS_SIGN = "\u2212"
_FROM_FULL_WIDTH = {0xFEE0 + ord(letter): letter for letter in "0123456789.,+-"}  # as East Asian keyboards type them
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[ '\u2019\xa0\u202f\u2009](?=\d{3}(?!\d))")  # as in 1 500 or 1'500


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}} (?:[{thousands}]\d{{2,3}})* [{thousands}]\d{{3}}"  # 1,234,567, or India's 12,34,567
    return re.compile(
        rf"""
        [+-]?
        (?: (?: {grouped} | \d+ ) (?: [{decimal}]\d* )?    # a whole part, and perhaps a fraction
          | [{decimal}]\d+                                 # or a fraction alone
        )
        (?: [eE][+-]?\d+ )?
        """,
        re.VERBOSE,
    )


# By decimal mark: what a number looks like, and the translation to what `float` reads.
_STYLES = {".": _number_pattern(".", thousands=","), ",": _number_pattern(",", thousands=".")}
_TO_PLAIN = {".": str.maketrans("", "", ","), ",": str.maketrans(",", ".", ".")}


def _tidy(cell: str) -> str:
    text = cell.strip().lstrip("'").replace(_MINUS_SIGN, "-")
    if not text.isascii():
        text = text.translate(_FROM_FULL_WIDTH)
    return _THOUSANDS_SPACE.sub("", text)


def is_number(cell: object) -> bool:
    """Whether a cell is a number in some style."""
    if isinstance(cell, str):
        text = _tidy(cell)
        return any(style.fullmatch(text) for style in _STYLES.values())
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def decimal_shown(cells: Sequence[object]) -> str | None:
    """The decimal mark of the first cell that is a number in one style only, if there is one."""
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            marks = [mark for mark, style in _STYLES.items() if style.fullmatch(_tidy(cell))]
            if len(marks) == 1:
                return marks[0]
    return None


def parse_numbers(
    cells: Sequence[object], decimal: str | None, delimiter: str | None, complain: Complain
) -> np.ndarray:
    """Read finite numbers.

    Unless `decimal` is given, all the text cells together must show which mark is the decimal one. The file's
    `delimiter` tells which is to be expected.
    """
    values = None
    expects_point = decimal != "," and delimiter not in (";", None)
    if expects_point:
        values = _plain_numbers(cells)
    if values is None:
        values = _styled_numbers(cells, decimal, delimiter, complain)
    usable = np.abs(values) < TOO_LARGE  # which NaN is not
    if not usable.all():
        i = int(usable.argmin())
        raise complain(i, f"{cells[i]!r} is not a usable number; correct it")
    return values


def _plain_numbers(cells: Sequence[object]) -> np.ndarray | None:
    """The quick way, for the cells of a text file. None unless `float` reads them all."""
    try:
        return np.fromiter(map(float, cast(Sequence[str], cells)), float, len(cells))
    except ValueError:
        return None


def _styled_numbers(
    cells: Sequence[object], decimal: str | None, delimiter: str | None, complain: Complain
) -> np.ndarray:
    texts = {}
    values = np.empty(len(cells))
    for i, cell in enumerate(cells):
        if isinstance(cell, str):
            texts[i] = _tidy(cell)
        elif is_number(cell):
            values[i] = cast(float, cell)
        else:
            raise complain(i, f"{cell} is not a number, as the first row's is; write all times one way")
    to_plain = _TO_PLAIN[_decimal_mark(texts, decimal, delimiter, complain)]
    for i, text in texts.items():
        values[i] = float(text.translate(to_plain))
    return values


def _decimal_mark(texts: dict[int, str], decimal: str | None, delimiter: str | None, complain: Complain) -> str:
    """The mark with which all the texts are numbers. They are keyed by their cells' indices."""
    candidates = [decimal] if decimal else list(_STYLES)
    fitting = []
    misfits = []
    for mark in candidates:
        misfit = _first_misfit(texts, _STYLES[mark])
        if misfit is None:
            fitting.append(mark)
        else:
            misfits.append(misfit)
    if not fitting:
        i = max(misfits)  # the style that held for longest is the one that was meant
        raise complain(i, f"{texts[i]!r} is not a number in the style of the rows above; correct it")
    if len(fitting) == 1:
        return fitting[0]

    usual = "," if delimiter == ";" else "."
    unusual = "." if usual == "," else ","
    for i, text in texts.items():
        if unusual in text:
            raise complain(
                i, f"{text!r} could hold a decimal mark or thousands; say which with --decimal . or --decimal ,"
            )
    return usual


def _first_misfit(texts: dict[int, str], style: re.Pattern[str]) -> int | None:
    for i, text in texts.items():
        if not style.fullmatch(text):
            return i
    return None
