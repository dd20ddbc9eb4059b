"""What kind of file some bytes are: compressed files are opened, and formats that we do not read are named."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from furnace_gym.envs.reading.errors import InputError

# Each kind of file is known by how it begins.
ZIP = b"PK\x03\x04"  # zip archives, and xlsx and ods workbooks
OLE = b"\xd0\xcf\x11\xe0"  # xls workbooks, and xlsx ones with a password
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], io.BufferedIOBase]] = {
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

_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}  # of xlsx, and of ods
_MACOS_EXTRAS = re.compile(r"__MACOSX/|\.DS_Store")
_PASSWORD_FLAG = 1  # among the flag bits of a file in a zip archive


def is_workbook(data: bytes) -> bool:
    """Whether the bytes that `unpacked` gave are a workbook, rather than text."""
    return data.startswith((ZIP, OLE))


def unpacked(path: Path, data: bytes, limit: int) -> bytes:
    """The bytes of a workbook or of a text, which may have come compressed. There may be at most `limit` of them."""
    try:
        data = _decompressed(path, data, limit)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, NotImplementedError) as error:
        raise InputError(
            f"{path}: the compressed file is damaged, or of a kind that we do not open ({error})"
        ) from None
    if len(data) > limit:
        raise _too_large(path, limit)
    if data.startswith(OLE) and _ENCRYPTED in data:
        raise InputError(f"{path} is protected by a password; save it again without one")
    kind = _unreadable_kind(data)
    if kind is not None:
        raise InputError(f"{path} is {kind}, whatever its name says; save or export it as CSV or xlsx")
    return data


def _decompressed(path: Path, data: bytes, limit: int) -> bytes:
    for beginning, open_compressed in _COMPRESSED.items():
        if re.match(beginning, data):
            data = open_compressed(io.BytesIO(data)).read(limit + 1)
    if not data.startswith(ZIP):
        return data
    try:
        return _unzipped(path, data, limit)
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: not a readable workbook or zip file ({error}); save it again") from None


def _unzipped(path: Path, data: bytes, limit: int) -> bytes:
    """The one file in a zip archive. A workbook, which is such an archive too, stays as it is."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    files = [part for part in archive.infolist() if not part.is_dir() and not _MACOS_EXTRAS.search(part.filename)]
    if sum(file.file_size for file in files) > limit:
        raise _too_large(path, limit)
    if any(file.flag_bits & _PASSWORD_FLAG for file in files):
        raise InputError(f"{path} is protected by a password; unpack it first")
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return data
    if len(files) != 1:
        raise InputError(f"{path} holds {len(files)} files; unpack it, and give the one to read")
    return archive.read(files[0])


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
