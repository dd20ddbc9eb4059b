"""The one exception for bad input, and the wording that its messages share."""

import difflib
from collections.abc import Iterable
from numbers import Integral


class InputError(ValueError):
    """Something the user gave is wrong. The message names the cause; the command line exits 2 with it."""


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or list the first few if none is near."""
    names = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:100], names, n=1, cutoff=0.5)
    if near:
        return f"did you mean {names[near[0]]!r}?"
    return "choose from " + ", ".join(list(names.values())[:15]) + (", ..." if len(names) > 15 else ".")


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` if it is an integer within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}")
    return int(value)
