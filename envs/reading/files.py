"""Writing files and claiming folders, so that a kill never leaves half a file and two runs never share a folder."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from furnace_gym.envs.reading.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

LOCK_FILE = ".lock"
_FORMULA_STARTS = ("=", "+", "-", "@")
_KINDS_WITHOUT_TEXT = "iufbM"  # NumPy's letters for integers, floats, booleans and dates


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one step: a reader sees the old file or the new one."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def unused_path(path: Path, last_used: bool = False) -> Path:
    """The first of path, path-2, path-3, ... that does not exist, or with `last_used` the one before it."""
    previous = path
    candidate = path
    count = 1
    while os.path.lexists(candidate):
        previous = candidate
        count += 1
        candidate = path.with_name(f"{path.name}-{count}")
    return previous if last_used else candidate


def new_folder(path: Path) -> Path:
    """Create the first of path, path-2, path-3, ... that does not exist. No two callers get the same."""
    require_writable(path.parent)
    while True:
        folder = unused_path(path)
        with suppress(FileExistsError):  # another caller was quicker
            folder.mkdir(parents=True)
            return folder


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a folder against other threads and processes. The system ends the lock with its process, however it dies."""
    from filelock import FileLock, Timeout

    require_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder.resolve() / LOCK_FILE, is_singleton=True)  # a thread may take its own lock again
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder} is in use by a run that is still going; wait for it, or choose another --out. If that run was "
            f"killed on another host, as can happen on a shared disk, delete {folder / LOCK_FILE}"
        ) from None
    except OSError as error:
        warnings.warn(
            f"{folder} cannot be locked ({error.strerror}); make sure that no other run uses it", stacklevel=1
        )
    try:
        yield
    finally:
        if lock.lock_counter <= 1:  # this is the outermost hold, or there is no lock
            with suppress(OSError):
                os.unlink(lock.lock_file)
        lock.release()


def is_empty(folder: Path) -> bool:
    """Whether a folder holds nothing but what a killed run may have left."""
    if not folder.exists():
        return True
    return all(path.suffix == ".partial" or path.name == LOCK_FILE for path in folder.iterdir())


def require_new(path: Path) -> None:
    """Refuse, before any work starts, an output path that exists or cannot be created."""
    if path.exists():
        raise InputError(f"{path} already exists; choose another name, or remove it first")
    require_writable(path.parent)


def require_writable(folder: Path) -> None:
    """Refuse a folder that cannot be created or written to."""
    absolute = folder.absolute()
    nearest = next(path for path in (absolute, *absolute.parents) if path.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"cannot write to {folder}: {nearest} is not a writable folder")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a data frame. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    escaped = table.apply(_escape_column).rename(columns=_escape_formula)
    text = escaped.to_csv(index=False, lineterminator="\r\n")
    if not text.isascii():
        text = "\ufeff" + text  # Excel needs the byte-order mark to read UTF-8
    write_atomically(path, text)


def _escape_column(column: "pd.Series") -> "pd.Series":
    if column.dtype.kind in _KINDS_WITHOUT_TEXT:
        return column
    return column.map(_escape_formula)


def _escape_formula(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell
