"""A reader of files, in its released form."""

import io
from pathlib import Path

from furnace_gym.envs.reading.containers import Limits, read_unpacked


def unpacked(path: Path, data: bytes, limit: int) -> bytes:
    """The bytes of a workbook or of a text, which may have come compressed. There may be at most `limit` of them."""
    return read_unpacked(path, io.BytesIO(data), Limits(size=limit, rows=limit))
