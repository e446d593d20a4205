"""Tells a file's format from its first bytes, or from the members of its archive."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from proxfed.errors import InputError

Format = Literal["text", "zip", "parquet", "xlsx", "npz"]

_FORMATS: dict[bytes, Format] = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"PK\x03\x04|PK\x05\x06": "zip",
}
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


def format_of(start: bytes, path: Path) -> Format:
    for signature, kind in _OTHER_FORMATS.items():
        if re.match(signature, start):
            raise InputError(f"{path} is {kind}; save it as CSV, xlsx, Parquet or npz")
    return next((found for signature, found in _FORMATS.items() if re.match(signature, start)), "text")


def format_of_archive(members: Sequence[str]) -> Format:
    if "xl/workbook.xml" in members:
        return "xlsx"
    return "npz" if members and all(name.endswith(".npy") for name in members) else "zip"
