"""Reads a data file into a `Table`."""

from pathlib import Path

from proxfed.data.readers.delimited import read_delimited
from proxfed.data.readers.libsvm import looks_like_libsvm, read_libsvm
from proxfed.data.readers.text import OTHER_FORMATS_REMEDY, read_text
from proxfed.data.table import ReadOptions, Table
from proxfed.errors import InputError

__all__ = ["read_file"]


def read_file(path: Path, options: ReadOptions) -> Table:
    """The rows of a LIBSVM or CSV file. Whatever is wrong with the file or the options raises `InputError`."""
    if options.format not in (None, "libsvm", "csv"):
        raise InputError(f"data.format: {path} cannot be read as {options.format}; {OTHER_FORMATS_REMEDY}")
    text = read_text(path)
    if options.format == "libsvm" or (options.format is None and looks_like_libsvm(text, options)):
        return read_libsvm(text, options)
    return read_delimited(text, options)
