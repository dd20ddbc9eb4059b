"""The one exception for bad input, and the wording that its messages share."""

import difflib
import re
from collections.abc import Iterable
from numbers import Integral, Real

_LONG_WORD = re.compile(r"(?P<start>\S{200})\S{100,}(?P<end>\S{50})")
_LONGEST_SEARCHED = 20_000  # characters of a message in which long words are looked for
_LONGEST_MESSAGE = 4000
_LONGEST_COMPARED = 100  # characters of a word for which a near one is sought
_CHOICES_SHOWN = 15


class InputError(ValueError):
    """Something that you gave is wrong: a file, a key, a row or an argument.

    The message names the cause, with the file and the line or key where there is one, and usually the remedy. It can
    be shown to a user as it is. The command line prints it and exits with status 2. `except ValueError` catches it too.

    Args:
        message: What is wrong. It may quote input that is megabytes long, so it is cut to about 4,000 characters.
        *more: Further values to keep in the exception's `args`.
    """

    def __init__(self, message: object = "", *more: object) -> None:
        text = _shortened(str(message), _LONGEST_SEARCHED)
        text = _LONG_WORD.sub(r"\g<start>...\g<end>", text)
        super().__init__(_shortened(text, _LONGEST_MESSAGE), *more)


def _shortened(text: str, most: int) -> str:
    """The text, without its middle if it has more than `most` characters."""
    if len(text) <= most:
        return text
    half = most // 2
    return f"{text[:half]}...{text[-half:]}"


def suggest(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or list the first few if none is near."""
    spellings = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word.casefold()[:_LONGEST_COMPARED], spellings, n=1, cutoff=0.5)
    if near:
        return f"did you mean {spellings[near[0]]!r}?"
    choices = list(spellings.values())
    ending = ", ..." if len(choices) > _CHOICES_SHOWN else "."
    return "choose from " + ", ".join(choices[:_CHOICES_SHOWN]) + ending


def whole_number(name: str, value: object, least: int, most: int) -> int:
    """Return `value` if it is an integer within the bounds."""
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, not {value!r}")


def number_within(name: str, value: object, least: float, most: float) -> float:
    """Return `value` as a float, if it is a number within the bounds."""
    if isinstance(value, Real) and not isinstance(value, bool) and least <= float(value) <= most:
        return float(value)
    raise InputError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")
