"""Reading a file's bytes, and its text however it was saved."""

import codecs
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from furnace_gym.envs.reading.errors import InputError

MAX_DOCUMENT_BYTES = 16 << 20
_CHUNK_BYTES = 1 << 20
_HEAD_BYTES = 4096  # in which UTF-16 without a byte-order mark shows
# Bytes that betray another code page than Windows-1252, or UTF-8 with a stray byte.
_NOT_WESTERN = re.compile(
    rb"""
      [\x80-\xff]{3}            # three bytes in a row that are not ASCII
    | [\xc2-\xc5][\x80-\xbf]    # a Latin letter or sign in UTF-8
    | [\x81\x8d\x8f\x90\x9d]    # a byte that Windows-1252 does not use
    """,
    re.VERBOSE,
)
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file of at most `limit` bytes."""
    with opened(path, limit) as file:
        return file.read()


@contextmanager
def opened(path: Path, limit: int) -> Iterator[IO[bytes]]:
    """Open a file of at most `limit` bytes, so that it can be read more than once."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > limit:
                raise _too_large(path, limit)
            yield file if size else _copy_in_memory(path, file, limit)  # a pipe reports no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _copy_in_memory(path: Path, file: IO[bytes], limit: int) -> io.BytesIO:
    """Copy it in chunks, since one read of `limit` bytes would claim that much memory at once."""
    copy = io.BytesIO()
    while chunk := file.read(_CHUNK_BYTES):
        copy.write(chunk)
        if copy.tell() > limit:
            raise _too_large(path, limit)
    copy.seek(0)
    return copy


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: the file is larger than the limit of {limit >> 20} MB")


def detect_encoding(data: bytes) -> str | None:
    """Return the Unicode encoding of `data`, or None if it must be in a legacy code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_HEAD_BYTES]
    if head.count(0) > len(head) // 8:  # in UTF-16, one of the two bytes of an ASCII character is zero
        zeros_first = head[::2].count(0)
        zeros_second = head[1::2].count(0)
        return "utf-16-le" if zeros_second > zeros_first else "utf-16-be"
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            return None
    return "utf-8"


def read_text(path: Path) -> str:
    """Read a small text file with plain spaces and line ends. What is not Unicode must look like Windows-1252."""
    data = read_bytes(path, MAX_DOCUMENT_BYTES)
    encoding = detect_encoding(data)
    if encoding is None:
        _require_western(path, data)
        reader = io.TextIOWrapper(io.BytesIO(data), "cp1252", errors="replace")
    else:
        reader = io.TextIOWrapper(io.BytesIO(data), encoding, errors="strict")
    try:
        text = reader.read()
    except UnicodeError:
        raise InputError(f"{path}: cannot be read as text; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\xa0", " ")  # a second byte-order mark, and no-break spaces


def _require_western(path: Path, data: bytes) -> None:
    """Refuse text that does not look like Windows-1252. Comments may be in any code page."""
    for number, line in enumerate(data.splitlines(), 1):
        is_comment = line.lstrip().startswith(b"#")
        if not is_comment and _NOT_WESTERN.search(line):
            raise InputError(f"{path}, line {number}: the text's encoding is unclear; save the file as UTF-8")
