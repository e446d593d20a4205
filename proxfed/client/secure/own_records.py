"""What a client keeps in its own folder under secure sums, because the server may not see it."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from proxfed import storage
from proxfed.data.schema.labels import Labelling
from proxfed.data.sites.differences import warnings_for_site
from proxfed.data.sites.table import SiteTable
from proxfed.errors import InputError
from proxfed.models.metrics import Fit

FIGURES, COLUMNS = "figures.json", "columns.json"
FORMAT = 1


def require_same_rows(folder: Path, reading: bytes, digest: str) -> None:
    """A run goes on only with the rows that it began with. `reading` stands for the way in which they were read.

    Only rows that were read alike are compared. A refusal would otherwise show whether an option changes them.
    """
    path = folder / f"rows-{reading.hex()[:16]}.checksum"
    try:
        if not path.exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            storage.replace_file(path, digest.encode())
        known = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot keep the checksum of the rows in {folder} ({error.strerror}); mend that") from None
    if known != digest.encode():
        raise InputError("its rows are not those that the run began with; restore the data, or start a new run")


def write_columns(folder: Path, name: str, own: SiteTable, pooled: SiteTable) -> list[str]:
    """Returns the warnings about columns that differ from those of the other sites."""
    warnings = warnings_for_site(name, own, pooled)
    _write(folder / COLUMNS, {"warnings": warnings, "own": asdict(own), "pooled": asdict(pooled)})
    return warnings


def write_figures(folder: Path, fits: Mapping[str, Fit], task: Labelling) -> None:
    """How the final model fits the site's own training and test rows."""
    _write(folder / FIGURES, {split: {"rows": fit.rows} | fit.figures(task) for split, fit in fits.items()})


def _write(path: Path, content: dict[str, Any]) -> None:
    storage.replace_file(path, json.dumps({"format": FORMAT} | content, indent=2).encode() + b"\n", private=True)
