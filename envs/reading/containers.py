"""What kind of file some bytes are: compressed files are opened, and formats that we do not read are named."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, cast

from furnace_gym.envs.reading.errors import InputError

# Each kind of file is known by how it begins.
ZIP = b"PK\x03\x04"  # zip archives, and xlsx and ods workbooks
OLE = b"\xd0\xcf\x11\xe0"  # xls workbooks, and xlsx ones with a password
_COMPRESSED: dict[bytes, Callable[[IO[bytes]], object]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_UNREADABLE_BINARY = {
    "a Parquet file": rb"PAR1",
    "an Arrow file": rb"ARROW1|FEA1",
    "a PDF": rb"%PDF-",
    "an SQLite database": rb"SQLite format",
    "an archive of a kind that we do not open": rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    "a tar archive": rb"(?s).{257}ustar",
    "a Python pickle": rb"\x80[\x02-\x05]",
}
_UNREADABLE_TEXT = {
    "an XES event log": r"<.*?<log[ >]|<log[ >]",
    "an HTML page": r"MIME-Version|(?:<.*?)?<(?:html|table|!doctype html)[ >]",
    "an XML file": r"<[?!]?[a-z][^<>]*>\s*<",
    "a JSON file": r"""\[?\s*\{\s*"|\[\s*\[""",
}
_BINARY_HEAD = 300  # bytes in which a binary format shows
_TEXT_HEAD = 4096  # likewise for a text format
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")  # a part of a workbook that has a password

MAX_LINE_BYTES = 512 << 10
_LINES_ABOVE_ROWS = 100  # for a title and a header
_LINE_END = re.compile(rb"[\r\n]")

_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}  # of xlsx, and of ods
_MACOS_EXTRAS = re.compile(r"__MACOSX/|\.DS_Store")
_PASSWORD_FLAG = 1  # among the flag bits of a file in a zip archive


class Limits(NamedTuple):
    """How large a table may be, once it is unpacked."""

    size: int  # in bytes
    rows: int


def is_workbook(data: bytes) -> bool:
    """Whether the bytes that `read_unpacked` gave are a workbook, rather than text."""
    return data.startswith((ZIP, OLE))


def read_unpacked(path: Path, file: IO[bytes], limits: Limits) -> bytes:
    """The bytes of a workbook or of a text, which may have come compressed.

    They are first measured without being kept, so that a file beyond the limits is refused in little memory.
    """
    try:
        stream = _decompressed(file)
        if _head_of(stream).startswith(ZIP):
            stream = _unzipped(path, _read_within_limits(path, stream, limits), limits.size)
        data = _read_within_limits(path, stream, limits)
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: not a readable workbook or zip file ({error}); save it again") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError, NotImplementedError) as error:
        raise InputError(
            f"{path}: the compressed file is damaged, or of a kind that we do not open ({error})"
        ) from None
    if data.startswith(OLE) and _ENCRYPTED in data:
        raise InputError(f"{path} is protected by a password; save it again without one")
    return data


def _head_of(stream: IO[bytes]) -> bytes:
    head = stream.read(_TEXT_HEAD)
    stream.seek(0)
    return head


def _decompressed(stream: IO[bytes]) -> IO[bytes]:
    for beginning, open_compressed in _COMPRESSED.items():
        if re.match(beginning, _head_of(stream)):
            stream = cast(IO[bytes], open_compressed(stream))
    return stream


def _unzipped(path: Path, data: bytes, limit: int) -> IO[bytes]:
    """The one file in a zip archive. A workbook, which is such an archive too, stays as it is."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = [part for part in archive.infolist() if not part.is_dir() and not _MACOS_EXTRAS.search(part.filename)]
    if sum(file.file_size for file in files) > limit:
        raise _too_large(path, limit)
    if any(file.flag_bits & _PASSWORD_FLAG for file in files):
        raise InputError(f"{path} is protected by a password; unpack it first")
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return io.BytesIO(data)
    if len(files) != 1:
        raise InputError(f"{path} holds {len(files)} files; unpack it, and give the one to read")
    return archive.open(files[0])


def _read_within_limits(path: Path, stream: IO[bytes], limits: Limits) -> bytes:
    head = _head_of(stream)
    kind = _unreadable_kind(head)
    if kind is not None:
        raise InputError(f"{path} is {kind}, whatever its name says; save or export it as CSV or xlsx")
    chunks = iter(partial(stream.read, MAX_LINE_BYTES), b"")
    if not is_workbook(head):
        chunks = _with_lines_checked(path, chunks, limits.rows)
    size = 0
    for chunk in chunks:
        size += len(chunk)
        if size > limits.size:
            raise _too_large(path, limits.size)
    stream.seek(0)
    return stream.read(size)


def _with_lines_checked(path: Path, chunks: Iterator[bytes], most_rows: int) -> Iterator[bytes]:
    """Pass on the chunks of a text, until its lines prove too many or one too long."""
    lines = 0
    unfinished = 0  # the bytes since the last line end
    for chunk in chunks:
        first_end = _LINE_END.search(chunk)
        unfinished += first_end.start() if first_end else len(chunk)
        if unfinished > MAX_LINE_BYTES:
            raise InputError(
                f"{path}, line {lines + 1}: it is longer than the limit of {MAX_LINE_BYTES >> 10} kB; is this a table?"
            )
        if first_end:
            lines += chunk.count(b"\n") or chunk.count(b"\r")
            unfinished = len(chunk) - 1 - max(chunk.rfind(b"\n"), chunk.rfind(b"\r"))
        if lines > most_rows + _LINES_ABOVE_ROWS:
            raise too_many_rows(path, most_rows)
        yield chunk


def too_many_rows(path: Path, limit: int) -> InputError:
    """The error for a table that has more than `limit` rows."""
    return InputError(f"{path}: more than the limit of {limit:,} rows; split the file")


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: unpacks to more than the limit of {limit >> 20} MB")


def _unreadable_kind(data: bytes) -> str | None:
    """What to call the file, if it is of a kind that we recognise and do not read."""
    for kind, binary_beginning in _UNREADABLE_BINARY.items():
        if re.match(binary_beginning, data[:_BINARY_HEAD]):
            return kind
    if is_workbook(data):
        return None
    # Without its zero bytes, the ASCII in UTF-16 or UTF-32 reads like any other.
    head = data[:_TEXT_HEAD].replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    for kind, beginning in _UNREADABLE_TEXT.items():
        if re.match(beginning, head, re.DOTALL | re.IGNORECASE):
            return kind
    return None
