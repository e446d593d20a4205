"""Reads a data file into a `Table`."""

from pathlib import Path

from proxfed.data.readers.arff import ArffGrid, looks_like_arff
from proxfed.data.readers.code_pages import check_code_page
from proxfed.data.readers.delimited import DelimitedText
from proxfed.data.readers.grid import Grid, Locator
from proxfed.data.readers.libsvm import looks_like_libsvm, read_libsvm
from proxfed.data.readers.npz import open_npz
from proxfed.data.readers.rows import RowGrid
from proxfed.data.readers.statistical import StatisticalGrid
from proxfed.data.readers.tabular import read_grid
from proxfed.data.readers.unpacking import DataFile
from proxfed.data.table import ReadOptions, Table
from proxfed.errors import InputError

__all__ = ["open_file", "read_file"]


def read_file(path: Path, options: ReadOptions) -> Table:
    """Whatever is wrong with the file or the options raises `InputError`."""
    content = open_file(path, options)
    return content if isinstance(content, Table) else read_grid(content, options)


def open_file(path: Path, options: ReadOptions) -> Grid | Table:
    """The file's cells. A sparse file has no columns to choose from, so it gives its table at once."""
    content = _content(DataFile(path), options)
    if isinstance(content, Grid):
        check_code_page(content, options)
    return content


def _content(file: DataFile, options: ReadOptions) -> Grid | Table:
    path, found = file.path, file.format
    if options.format not in (None, *(("csv", "libsvm", "arff") if found == "text" else (found,))):
        raise InputError(f"data.format: {path} is not {options.format} but {found}; remove the key")
    if found == "parquet":
        from proxfed.data.readers.parquet import ParquetGrid

        return ParquetGrid(path, file.whole(), options)
    if found in ("xlsx", "xls", "ods"):
        from proxfed.data.readers.xlsx import open_workbook

        return open_workbook(path, file.whole(), options)
    if found == "npz":
        return open_npz(path, file.whole(), options)
    if found != "text":
        return StatisticalGrid(path, found, bytes(file.whole()), options)
    if options.format == "arff" or (options.format is None and looks_like_arff(file)):
        return ArffGrid(file, options)
    if options.format == "libsvm" or (options.format is None and looks_like_libsvm(file, options)):
        return read_libsvm(file, options)
    return RowGrid(Locator(str(path)), DelimitedText(file, options.header), options)
