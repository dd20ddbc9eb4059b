"""What kind of file some bytes are: compressed files are opened, and formats that we do not read are named."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from furnace_gym.envs.reading.errors import InputError

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip.open, rb"BZh\d1AY": bz2.open, rb"\xfd7zXZ": lzma.open}
_FOREIGN = {  # by how they begin
    rb"PAR1": "a Parquet file",
    rb"ARROW1|FEA1": "an Arrow file",
    rb"%PDF-": "a PDF",
    rb"SQLite format": "an SQLite database",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "an archive of a kind that we do not open",
    rb"(?s).{257}ustar": "a tar archive",
    rb"\x80[\x02-\x05]": "a Python pickle",
}
_FOREIGN_TEXT = {
    r"<.*?<log[ >]|<log[ >]": "an XES event log",
    r"MIME-Version|(?:<.*?)?<(?:html|table|!doctype html)[ >]": "an HTML page",
    r"<[?!]?[a-z][^<>]*>\s*<": "an XML file",
    r"""\[?\s*\{\s*"|\[\s*\[""": "a JSON file",
}


def unpacked(path: Path, data: bytes, limit: int) -> bytes:
    """The bytes of a workbook or of a text, which may have come compressed."""
    try:
        for mark, opener in _COMPRESSED.items():
            if re.match(mark, data):
                data = opener(io.BytesIO(data)).read(limit + 1)
        if data.startswith(ZIP):
            data = _unzipped(path, data, limit)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, NotImplementedError) as error:
        raise InputError(
            f"{path}: the compressed file is damaged, or of a kind that we do not open ({error})"
        ) from None
    if len(data) > limit:
        raise InputError(f"{path}: unpacks to more than the limit of {limit >> 20} MB")
    if data.startswith(OLE) and "EncryptedPackage".encode("utf-16-le") in data:
        raise InputError(f"{path} is protected by a password; save it again without one")
    head = data[:4096].replace(b"\0", b"").decode("ascii", "ignore").lstrip()
    kinds = [kind for mark, kind in _FOREIGN.items() if re.match(mark, data[:300])]
    if not data.startswith((ZIP, OLE)):
        kinds += [kind for mark, kind in _FOREIGN_TEXT.items() if re.match(mark, head, re.DOTALL | re.IGNORECASE)]
    if kinds:
        raise InputError(f"{path} is {kinds[0]}, whatever its name says; save or export it as CSV or xlsx")
    return data


def _unzipped(path: Path, data: bytes, limit: int) -> bytes:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        files = [
            part
            for part in archive.infolist()
            if not (part.is_dir() or re.search(r"__MACOSX/|\.DS_Store", part.filename))
        ]
        if sum(part.file_size for part in files) > limit:
            raise InputError(f"{path}: unpacks to more than the limit of {limit >> 20} MB")
        if any(part.flag_bits & 1 for part in files):
            raise InputError(f"{path} is protected by a password; unpack it first")
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return data
        if len(files) != 1:
            raise InputError(f"{path} holds {len(files)} files; unpack it, and give the one to read")
        return archive.read(files[0])
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: not a readable workbook or zip file ({error}); save it again") from None
