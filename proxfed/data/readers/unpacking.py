"""Unpacks a data file within limits, and tells its format from its first bytes."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO, Literal

from proxfed.decoding import opened
from proxfed.errors import InputError, listing

MAX_BYTES = 1 << 30
MAX_LINE_BYTES = 16 << 20

# zipfile raises the last two for a password and for a method of compression that it lacks.
ARCHIVE_ERRORS = (EOFError, OSError, ValueError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError)

Format = Literal["text", "parquet", "xlsx", "npz"]

_PARQUET = rb"PAR1[\x00-\x1f]"
_ZIP = rb"PK\x03\x04|PK\x05\x06"
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"(?s)PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file",
    rb"\x93NUMPY": "a single NumPy array",
    rb"\x80[\x02-\x05]": "a pickle, which could run code",
    rb"ARROW1\x00": "a Feather file",
    rb"\x89HDF": "an HDF5 file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"(?s).{257}ustar[\x00 ][0 ]": "a tar archive",
    rb"\s*(\[\s*)?\{\s*\"": "a JSON file",
    rb"(?i)\s*<(!doctype|html|\?xml)": "an HTML or XML page",
}


def unpack(path: Path) -> tuple[Format, bytearray]:
    with opened(path) as file:
        if path.stat().st_size > MAX_BYTES:
            raise too_large(path)
        # Peeking, unlike seeking, also works on a pipe.
        unpacked = _decompressed(file, file.peek(6))
        try:
            return _identified(_read_within_limits(unpacked, path), path)
        except InputError:
            raise
        except ARCHIVE_ERRORS as error:
            if unpacked is file and isinstance(error, OSError):
                raise
            raise damaged(path, "archive") from None


def damaged(path: Path, kind: str) -> InputError:
    return InputError(f"{path}: the {kind} is damaged or cut short, or has a password; copy or save it again")


def _identified(data: bytearray, path: Path, may_be_wrapped: bool = True) -> tuple[Format, bytearray]:
    if not re.match(_ZIP, data):
        return "parquet" if re.match(_PARQUET, data) else "text", data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise too_large(path)
        # macOS adds hidden files of its own.
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
        names = [name for name in names if not name.endswith("/")]
        if "xl/workbook.xml" in names:
            return "xlsx", data
        if names and all(name.endswith(".npy") for name in names):
            return "npz", data
        if len(names) != 1 or not may_be_wrapped:
            raise InputError(f"{path} is a zip archive of {listing(names) or 'nothing'}; unpack it, and name one file")
        with archive.open(names[0]) as member:
            return _identified(_read_within_limits(member, path), path, may_be_wrapped=False)


def _decompressed(file: io.BufferedReader, magic: bytes) -> io.BufferedIOBase:
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh[1-9]", magic):
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(file)
    return file


def _read_within_limits(file: io.BufferedIOBase | IO[bytes], path: Path) -> bytearray:
    data = bytearray()
    line_start, is_text = 0, True
    # No chunk is longer than a line may be, so only the line that runs into a chunk needs measuring.
    while chunk := file.read(min(1 << 20, MAX_LINE_BYTES)):
        if not data:
            _refuse_other_formats(chunk, path)
            is_text = not re.match(_PARQUET + b"|" + _ZIP, chunk)
        line_end = re.search(rb"[\r\n]", chunk)
        if is_text and len(data) + (line_end.start() if line_end else len(chunk)) - line_start > MAX_LINE_BYTES:
            line = max(data.count(b"\n"), data.count(b"\r")) + 1
            raise InputError(f"{path}, line {line}: longer than {MAX_LINE_BYTES >> 20} MiB; write one row per line")
        if line_end:
            line_start = len(data) + max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
        data += chunk
        if len(data) > MAX_BYTES:
            raise too_large(path)
    return data


def _refuse_other_formats(start: bytes, path: Path) -> None:
    for signature, kind in _OTHER_FORMATS.items():
        if re.match(signature, start):
            raise InputError(f"{path} is {kind}; save it as CSV, xlsx, Parquet or npz")


def too_large(path: Path) -> InputError:
    return InputError(f"{path} holds more than {MAX_BYTES >> 30} GiB unpacked; split it among several data.sites")
