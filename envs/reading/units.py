"""Units of time, for files that give dates or mix units."""

from furnace_gym.envs.reading.errors import InputError

_SECONDS: dict[str, float] = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86_400),
}


def seconds_in(unit: str) -> float:
    """The length of a unit of time."""
    try:
        return _SECONDS[unit.strip().lower()]
    except KeyError:
        raise InputError(f"cannot convert times to or from the unit {unit!r}; use s, min, h or day") from None
