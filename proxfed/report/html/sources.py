"""From the folders that a user names to the sections of a report."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from proxfed.errors import InputError, listing
from proxfed.report.comparison.folder import holds_a_comparison, read_comparison
from proxfed.report.comparison.results import Pricing, Results, Series
from proxfed.report.stored import read_run


def read_sections(folders: Sequence[Path]) -> list[tuple[str, Results]]:
    """(title, results) for each comparison, and then one for all single runs together."""
    for folder in folders:
        _refuse_other(folder)
    names = _short_names(folders)
    sections = [(name, read_comparison(folder)) for name, folder in names if holds_a_comparison(folder)]
    pricing = Pricing()
    if runs := [Series(name, [read_run(folder)], pricing) for name, folder in names if not holds_a_comparison(folder)]:
        title = runs[0].label if len(runs) == 1 else f"{len(runs)} runs"
        sections.append((title, Results(runs, pricing, is_contest=False)))
    return sections


def _refuse_other(folder: Path) -> None:
    def is_ours(path: Path) -> bool:
        return holds_a_comparison(path) or any((path / name).exists() for name in ("summary.json", "status.json"))

    try:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; name one that `proxfed run` or `proxfed compare` wrote")
        if not is_ours(folder):
            within = sorted(path for path in folder.iterdir() if path.is_dir() and is_ours(path))
            remedy = f"name those in it: {listing(within, 3)}" if within else "name the --out of such a command"
            raise InputError(f"{folder} holds neither a run nor a comparison; {remedy}")
    except OSError as error:
        raise InputError(f"cannot read {folder} ({error.strerror}); check the path") from None


def _short_names(folders: Sequence[Path]) -> list[tuple[str, Path]]:
    """Each folder once, with as little of its path as tells it from the others."""
    unique = {folder.resolve(): folder for folder in folders}
    counts, shared = Counter(path.name for path in unique), os.path.commonpath(list(unique))
    return [
        (path.name if counts[path.name] == 1 else os.path.relpath(path, shared), folder)
        for path, folder in unique.items()
    ]
