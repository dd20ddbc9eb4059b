"""The one exception for bad input, and the wording that its messages share."""

import difflib
import re
from collections.abc import Iterable
from numbers import Integral


class InputError(ValueError):
    """Something the user gave is wrong. The message names the cause; the command line exits 2 with it."""

    def __init__(self, message: object = "", *more: object) -> None:
        # A message quotes the input, which may be megabytes long.
        text = re.sub(r"(\S{200})\S{100,}(\S{50})", r"\1...\2", _shortened(str(message), 20_000))
        super().__init__(_shortened(text, 4000), *more)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}...{text[-most // 2 :]}"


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
