"""Units of time, for files that give dates or mix units."""

from furnace_gym.envs.reading.errors import InputError

SECONDS_PER_DAY = 86_400
_SECONDS: dict[str, float] = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), SECONDS_PER_DAY),
}


def seconds_in(unit: str) -> float:
    """The length of a unit of time, in seconds."""
    try:
        return _SECONDS[unit.strip().lower()]
    except KeyError:
        raise InputError(f"cannot convert times to or from the unit {unit!r}; use s, min, h or day") from None
