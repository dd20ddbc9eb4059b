"""Frozen, validated values read from TOML or JSON, with errors that name the file and the key."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.text import read_text

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

_PROBLEMS_SHOWN = 5
_DEEP_KEY = re.compile(
    r"""
    \.
    (?:
        [ \t]*+
        (?: [\w-]++ | "[^"\n]{0,99}+" | '[^'\n]{0,99}+' )   # a part of a dotted key, bare or quoted
        [ \t]*+ \.
    ){100}
    """,
    re.VERBOSE,
)


def _code_as_text(value: object) -> object:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    return value


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_not_boolean), Field(allow_inf_nan=False)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Name = Annotated[str, BeforeValidator(_code_as_text)]  # a code of digits needs no quotes
# The bounds keep products and squares of times and rates far from overflow.
Positive = Annotated[Number, Field(gt=0), Field(ge=1e-12, le=1e12)]
NotNegative = Annotated[Number, Field(ge=0, le=1e12)]


class Checked(BaseModel):
    """A frozen model that refuses unknown keys and suggests the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: object) -> object:
        if isinstance(data, Mapping):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            for key in data:
                if key not in known and key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), known)}")
        return data

    def replace(self, **changes: object) -> Self:
        """Return a checked copy with some fields changed."""
        model = type(self)
        return check(model, dict(self) | changes, source=model.__name__.lower())


Model = TypeVar("Model", bound=Checked)


def check(model: type[Model], data: object, source: str, context: object = None) -> Model:
    """Validate `data`, raising an InputError that starts with `source`. `context` goes to the model's validators."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        problems = error.errors()
        # A list whose items all fail is also reported as too short, which would only confuse.
        causes = [problem for problem in problems if problem["type"] != "too_short"]
        shown = (causes or problems)[:_PROBLEMS_SHOWN]
        raise InputError(f"{source}: " + "; ".join(map(_describe, shown))) from None


def _describe(problem: "ErrorDetails") -> str:
    """One of pydantic's findings, in the terms of the user's file."""
    key = _key_path(problem["loc"])
    value = problem["input"]
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if problem["type"] == "missing":
        message = "is required"
    elif problem["type"] == "too_short" and value == "":
        message = "is blank"
    elif problem["type"] == "literal_error" and key == "format":
        is_newer = type(value) is int and value > 1
        remedy = "upgrade furnace-gym" if is_newer else "write format = 1, without quotes"
        message = f"{value!r} is not a format that this release reads; {remedy}"
    elif problem["type"] != "value_error" and isinstance(value, str | int | float):
        message += f", not {value!r}"
    return f"{key}: {message}" if key else message


def _key_path(location: tuple[int | str, ...]) -> str:
    """Where a key is, such as products[1].capacity. The items of a list count from 1."""
    parts = [f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location]
    return "".join(parts).lstrip(".")


def read_document(path: Path) -> dict[str, Any]:
    """Read a TOML file, or a JSON object, in any usual encoding and with any line ends."""
    text = read_text(path)
    try:
        if text.lstrip().startswith("{"):
            return json.loads(text, object_pairs_hook=_without_repeats)
        _refuse_deep_keys(text)
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _refuse_deep_keys(text: str) -> None:
    """tomllib would take quadratic time over them."""
    deep_key = _DEEP_KEY.search(text)
    if deep_key:
        line = text.count("\n", 0, deep_key.start()) + 1
        raise ValueError(f"a key has over 100 dotted parts (at line {line})")


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    counts = Counter(key for key, _ in pairs)
    for key, count in counts.items():
        if count > 1:
            raise ValueError(f"the key {key!r} is given twice")
    return dict(pairs)
