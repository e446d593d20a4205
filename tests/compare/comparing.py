"""`proxfed compare` in the tests' own process."""

import csv

from proxfed.cli.comparing import compare
from tests.support import write_config

LOCAL = {
    "data": {"builtin": "diabetes", "clients": 4},
    "model": {"l2": 0.3},
    "stop": {"rel_error": 1e-6},
    "runtime": {"backend": "inprocess"},
}
TWO = {"scaffnew": {"algorithm.name": "scaffnew"}, "fedsmpm": {"algorithm.name": "fedsmpm"}}


def run_comparison(folder, section, *overrides, keys=LOCAL, overwrite=False):
    """The exit status. The comparison is in `folder / "out"`."""
    return compare(write_config(folder, keys | {"compare": section}), overrides, folder / "out", overwrite, None)


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
