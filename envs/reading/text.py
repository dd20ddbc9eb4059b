"""Reading a file's bytes, and its text however it was saved."""

import codecs
import io
import os
import re
from pathlib import Path

from furnace_gym.envs.reading.errors import InputError

MAX_DOCUMENT_BYTES = 16 << 20
# Bytes that betray another code page, or UTF-8 with a stray byte.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xc5][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """Read a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = b"" if size > limit else file.read(size or limit + 1)  # a pipe reports no size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: the file is larger than the limit of {limit >> 20} MB")
    return data


def detect_encoding(data: bytes) -> str | None:
    """Return the Unicode encoding of `data`, or None if it must be in a legacy code page."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    if head.count(0) > len(head) // 8:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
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
        for number, line in enumerate(data.splitlines(), 1):
            if _NOT_WESTERN.search(line) and not line.lstrip().startswith(b"#"):
                raise InputError(f"{path}, line {number}: the text's encoding is unclear; save the file as UTF-8")
    try:
        text = io.TextIOWrapper(io.BytesIO(data), encoding or "cp1252", "strict" if encoding else "replace").read()
    except UnicodeError:
        raise InputError(f"{path}: cannot be read as text; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\xa0", " ")
