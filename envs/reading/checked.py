"""Frozen, validated values read from TOML or JSON, with errors that name the file and the key."""

import json
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from furnace_gym.envs.reading.errors import InputError, suggest
from furnace_gym.envs.reading.text import read_text

_DEEP_KEY = re.compile(r"""\.(?:[ \t]*+(?:[\w-]++|"[^"\n]{0,99}+"|'[^'\n]{0,99}+')[ \t]*+\.){100}""")


def _code_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _not_boolean(value: Any) -> Any:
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
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggest(str(key), cls.model_fields)}")
        return data

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some fields changed."""
        return check(type(self), {**dict(self), **changes}, type(self).__name__.lower())


Model = TypeVar("Model", bound=Checked)


def check(model: type[Model], data: Any, source: str, context: Any = None) -> Model:
    """Validate `data`, raising an InputError that starts with `source`."""
    try:
        return model.model_validate(data, context=context)
    except ValidationError as error:
        problems = error.errors()
        # A list whose items all fail is also reported as too short, which would only confuse.
        problems = [problem for problem in problems if problem["type"] != "too_short"] or problems
        raise InputError(f"{source}: " + "; ".join(map(_describe, problems[:5]))) from None


def _describe(problem: Any) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    message = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    value = problem["input"]
    if problem["type"] == "missing":
        message = "is required"
    elif problem["type"] == "literal_error" and key == "format":
        newer = type(value) is int and value > 1
        message = f"{value!r} is not a format that this release reads; " + (
            "upgrade furnace-gym" if newer else "write format = 1, without quotes"
        )
    elif problem["type"] != "value_error" and isinstance(value, str | int | float):
        message += f", not {value!r}"
    return f"{key}: {message}" if key else message


def read_document(path: Path) -> dict[str, Any]:
    """Read a TOML file, or a JSON object, in any usual encoding and with any line ends."""
    text = read_text(path)
    try:
        if text.lstrip().startswith("{"):
            return json.loads(text, object_pairs_hook=_without_repeats)
        if deep := _DEEP_KEY.search(text):  # tomllib would take quadratic time
            raise ValueError(f"a key has over 100 dotted parts (at line {text.count(chr(10), 0, deep.start()) + 1})")
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key!r} is given twice")
    return dict(pairs)
