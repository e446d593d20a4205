"""Tells a file's format from its first bytes, or from the members of its archive."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from proxfed.errors import InputError

Format = Literal["text", "zip", "parquet", "npz", "xlsx", "xls", "ods", "stata", "spss", "sas"]

_FORMATS: dict[bytes, Format] = {
    rb"PAR1[\x00-\x1f]": "parquet",
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\xd0\xcf\x11\xe0": "xls",
    # Up to Stata 12, a file starts with its version and its byte order.
    rb"<stata_dta>|[\x68\x69\x6c\x6e-\x73][\x01\x02]\x01\x00": "stata",
    rb"(?s)\$FL[23]@\(#\)|.{40}ASCII SPSS PORT FILE": "spss",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB(RARY|V8  ) HEADER RECORD": "sas",
}
_SUFFIXES: dict[str, Format] = {".dta": "stata", ".sav": "spss", ".zsav": "spss", ".sas7bdat": "sas", ".xpt": "sas"}
_OTHER_FORMATS = {
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalogue, which has labels but no rows",
    rb"\*\*COMPRESSED\*\*": "a SAS file from PROC CPORT",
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
    # The name only decides what a damaged file is called, so text is text under any name.
    by_name = _SUFFIXES.get(path.suffix.lower(), "text") if b"\0" * 4 in start else "text"
    return next((found for signature, found in _FORMATS.items() if re.match(signature, start)), by_name)


def format_of_archive(members: Sequence[str]) -> Format:
    if "xl/workbook.xml" in members:
        return "xlsx"
    if "content.xml" in members and "mimetype" in members:
        return "ods"
    return "npz" if members and all(name.endswith(".npy") for name in members) else "zip"
