"""Processor time and peak memory of reading a file, at two sizes. Each file is read in a process of its own.

python benchmarks/reading.py [FORMAT]...
"""

import importlib.util
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv, parquet

from proxfed.data.readers import read_file
from proxfed.data.table import ReadOptions

SIZES = (100_000, 1_000_000)
NUMERIC_COLUMNS = 10

Columns = dict[str, np.ndarray]


def columns_of(rows: int) -> Columns:
    rng = np.random.default_rng(0)
    numbers = {f"x{column}": rng.normal(size=rows).round(4) for column in range(NUMERIC_COLUMNS)}
    return numbers | {"ward": rng.choice(["north", "south", "east"], rows), "label": rng.integers(2, size=rows)}


def write_libsvm(columns: Columns, path: Path) -> None:
    pattern = " ".join(["%d", *(f"{3 * column + 1}:%g" for column in range(NUMERIC_COLUMNS))])
    np.savetxt(path, np.column_stack([columns["label"], *list(columns.values())[:NUMERIC_COLUMNS]]), fmt=pattern)


def write_xlsx(columns: Columns, path: Path) -> None:
    import openpyxl

    workbook = openpyxl.Workbook(write_only=True)
    sheet = workbook.create_sheet()
    sheet.append(list(columns))
    for row in zip(*(values.tolist() for values in columns.values()), strict=True):
        sheet.append(row)
    workbook.save(path)


WRITERS: dict[str, Callable[[Columns, Path], None]] = {
    "csv": lambda columns, path: csv.write_csv(pa.table(columns), path),
    "parquet": lambda columns, path: parquet.write_table(pa.table(columns), path),
    "npz": lambda columns, path: np.savez(path, **columns),
    "libsvm": write_libsvm,
    "xlsx": write_xlsx,
}


def write(form: str, rows: int, path: Path) -> None:
    WRITERS[form](columns_of(rows), path)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def read(path: Path) -> tuple[int, float, float]:
    """The rows, the seconds, and the megabytes by which the peak rose."""
    for reader in ("parquet", "xlsx"):
        importlib.import_module(f"proxfed.data.readers.{reader}")
    memory, start = peak_megabytes(), time.process_time()
    table = read_file(path, ReadOptions())
    return len(table), time.process_time() - start, peak_megabytes() - memory


def main(forms: list[str]) -> None:
    if "xlsx" in forms and not importlib.util.find_spec("openpyxl"):
        print("xlsx is left out, since writing it needs openpyxl")
        forms.remove("xlsx")
    # A child starts with its parent's peak, so the parent does not write the files either.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for form in forms:
            for size in SIZES:
                with tempfile.TemporaryDirectory() as folder:
                    path = Path(folder, f"rows.{form}")
                    pool.submit(write, form, size, path).result()
                    rows, seconds, memory = pool.submit(read, path).result()
                    on_disk = f"{path.stat().st_size / 1e6:6.1f} MB on disk"
                print(f"{form:8}{rows:10,} rows {on_disk} {seconds:6.2f} s {memory:6.0f} MB of memory", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(WRITERS))
