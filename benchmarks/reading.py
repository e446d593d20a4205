"""Time and peak memory of reading a file at two sizes, beside pandas for CSV and scikit-learn for LIBSVM.

python benchmarks/reading.py [--rows N]... [--repeats N] [KIND]...

Each reading has a process of its own. It first reads a file of 20,000 rows, which loads the reader's libraries and
kernels; that time is shown as the start. The figures are the medians of the repeats.
"""

import argparse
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

SIZES = [100_000, 1_000_000]
FIRST_ROWS = 20_000
NUMERIC_COLUMNS = 10


def frame_of(rows: int, mixed: bool = True, gaps: bool = False):
    import pandas as pd

    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"x{column}": rng.normal(size=rows).round(4) for column in range(NUMERIC_COLUMNS)})
    if gaps:
        frame = frame.mask(rng.random(frame.shape) < 0.02)
    if not mixed:
        return frame.assign(label=rng.normal(size=rows).round(4))
    return frame.assign(ward=rng.choice(["north", "south", "east"], rows), label=rng.choice(["ill", "well"], rows))


def write_libsvm(rows: int, path: Path, number: str = "%g") -> None:
    values = frame_of(rows, mixed=False).to_numpy() / 3
    pattern = " ".join(["%d", *(f"{3 * column + 1}:{number}" for column in range(NUMERIC_COLUMNS))])
    np.savetxt(path, np.column_stack([values[:, -1] > 0, values[:, :-1]]), fmt=pattern)


def write_npz(rows: int, path: Path) -> None:
    np.savez(path, **{name: np.array(values.tolist()) for name, values in frame_of(rows).items()})


def proxfed(path: Path) -> int:
    from proxfed.data.readers import read_file
    from proxfed.data.table import ReadOptions

    return len(read_file(path, ReadOptions(missing="mean")))


def pandas(path: Path) -> int:
    import pandas as pd

    return len(pd.read_csv(path))


def scikit_learn(path: Path) -> int:
    from sklearn.datasets import load_svmlight_file

    return len(load_svmlight_file(str(path))[1])


# By kind: what writes the file, and the peer.
KINDS = {
    "numbers.csv": (lambda rows, path: frame_of(rows, mixed=False).to_csv(path, index=False), pandas),
    "mixed.csv": (lambda rows, path: frame_of(rows, gaps=True).to_csv(path, index=False), pandas),
    "short.libsvm": (write_libsvm, scikit_learn),
    "long.libsvm": (lambda rows, path: write_libsvm(rows, path, "%.17g"), scikit_learn),
    "rows.parquet": (lambda rows, path: frame_of(rows).to_parquet(path), None),
    "rows.npz": (write_npz, None),
    "rows.xlsx": (lambda rows, path: frame_of(rows).to_excel(path, index=False), None),
}


def write(kind: str, rows: int, path: Path) -> None:
    KINDS[kind][0](rows, path)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def measure(read: Callable[[Path], int], first: Path, path: Path, rows: int) -> list[float]:
    """Seconds of the processor for the start and for the file, seconds on the clock, and the process's peak."""
    began = time.process_time()
    read(first)
    started, clock = time.process_time(), time.perf_counter()
    assert read(path) == rows
    return [started - began, time.process_time() - started, time.perf_counter() - clock, peak_megabytes()]


def main(kinds: list[str], sizes: list[int], repeats: int) -> None:
    if "rows.xlsx" in kinds and not importlib.util.find_spec("openpyxl"):
        print("xlsx is left out, since writing it needs openpyxl")
        kinds.remove("rows.xlsx")
    print(f"{'':14}{'rows':>10}{'file, MB':>10}  {'':22}{'start, s':>10}{'CPU, s':>10}{'clock, s':>10}{'peak, MB':>10}")
    # A child starts with its parent's peak, so the parent does not write the files either.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for kind, rows in ((kind, rows) for kind in kinds for rows in sizes):
            with tempfile.TemporaryDirectory() as folder:
                first, path = Path(folder, f"first-{kind}"), Path(folder, kind)
                pool.submit(write, kind, FIRST_ROWS, first).result()
                pool.submit(write, kind, rows, path).result()
                readers = [each for each in (proxfed, KINDS[kind][1]) if each]
                runs = [
                    [pool.submit(measure, read, first, path, rows).result() for read in readers] for _ in range(repeats)
                ]
                case = f"{kind:14}{rows:10,}{path.stat().st_size / 1e6:10.1f}"
            figures = dict(zip((read.__name__ for read in readers), np.median(runs, axis=0), strict=True))
            if len(readers) > 1:
                figures["ratio"] = figures["proxfed"] / figures[readers[1].__name__]
            for name, values in figures.items():
                print(f"{case}  {name:22}" + "".join(f"{value:10.2f}" for value in values), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--rows", type=int, action="append")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    main(arguments.kinds or list(KINDS), arguments.rows or SIZES, arguments.repeats)
