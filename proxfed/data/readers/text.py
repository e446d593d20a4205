"""Unpacks a data file into text, within limits."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path

from proxfed.decoding import Text, decode, opened
from proxfed.errors import InputError

MAX_BYTES = 1 << 30
MAX_LINE_BYTES = 16 << 20
OTHER_FORMATS_REMEDY = "this version reads LIBSVM and CSV; save it as CSV"

_OTHER_FORMATS = {
    rb"PAR1[\x00-\x1f]": "a Parquet file",
    rb"PK\x03\x04|PK\x05\x06": "a zip archive (xlsx, npz or zip)",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x89HDF": "an HDF5 file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"(?s).{257}ustar[\x00 ][0 ]": "a tar archive",
    rb"\s*(\[\s*)?\{\s*\"": "a JSON file",
    rb"(?i)\s*<(!doctype|html|\?xml)": "an HTML or XML page",
}


def read_text(path: Path) -> Text:
    with opened(path) as file:
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        # Peeking, unlike seeking, also works on a pipe.
        unpacked = _unpacked(file, file.peek(6))
        try:
            data = _read_within_limits(unpacked, path)
        except (EOFError, OSError, lzma.LZMAError, zlib.error):
            if unpacked is file:
                raise
            raise InputError(f"{path}: the archive is damaged or cut short; copy or download it again") from None
    return decode(data, path)


def _unpacked(file: io.BufferedReader, magic: bytes) -> io.BufferedIOBase:
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh[1-9]", magic):
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(file)
    return file


def _read_within_limits(file: io.BufferedIOBase, path: Path) -> bytearray:
    data = bytearray()
    line_start = 0
    # No chunk is longer than a line may be, so only the line that runs into a chunk needs measuring.
    while chunk := file.read(min(1 << 20, MAX_LINE_BYTES)):
        if not data:
            _refuse_other_formats(chunk, path)
        line_end = re.search(rb"[\r\n]", chunk)
        if len(data) + (line_end.start() if line_end else len(chunk)) - line_start > MAX_LINE_BYTES:
            line = max(data.count(b"\n"), data.count(b"\r")) + 1
            raise InputError(f"{path}, line {line}: longer than {MAX_LINE_BYTES >> 20} MiB; write one row per line")
        if line_end:
            line_start = len(data) + max(chunk.rfind(b"\n"), chunk.rfind(b"\r")) + 1
        data += chunk
        if len(data) > MAX_BYTES:
            raise _too_large(path)
    return data


def _refuse_other_formats(start: bytes, path: Path) -> None:
    for signature, kind in _OTHER_FORMATS.items():
        if re.match(signature, start):
            raise InputError(f"{path} is {kind}; {OTHER_FORMATS_REMEDY}")


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} holds more than {MAX_BYTES >> 30} GiB of text; split it among several data.sites")
