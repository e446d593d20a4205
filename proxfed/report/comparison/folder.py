"""A comparison folder: a run folder for each label and seed, comparison.json that lists them, and the results."""

import contextlib
import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Annotated, Self

from pydantic import BaseModel, Field

from proxfed.checkpoint.store import remove_checkpoints
from proxfed.config.comparison import LinkSection
from proxfed.errors import InputError, RunError
from proxfed.locking import lock_folder
from proxfed.report.comparison.results import Pricing, Results, Series
from proxfed.report.run.folder import FILES, checking_out, holds_a_run, new_folder
from proxfed.report.spreadsheet import csv_bytes
from proxfed.report.stored import StoredRun, read_run, read_versioned
from proxfed.storage import replace_file

FORMAT = 1
MANIFEST = "comparison.json"
_LONGEST_STEM = 60


class Entry(BaseModel):
    label: str
    seed: int
    # The pattern keeps it inside the comparison's folder, whoever wrote the manifest.
    folder: Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9._-]*$")]
    # Of the rows that it trains on, unless those stay at sites.
    data_digest: str | None = None
    # Why it failed. A run that fails early has no summary to say so.
    failure: str | None = None


class Manifest(BaseModel):
    format: int = FORMAT
    alpha: Annotated[float, Field(ge=0, allow_inf_nan=False)]
    link: LinkSection | None
    target: str
    differences: tuple[str, ...]
    runs: Annotated[list[Entry], Field(min_length=1)]
    # Runs that the config no longer asks for. Their folders stay, and count again if it does.
    retired: list[Entry] = []


def holds_a_comparison(folder: Path) -> bool:
    return (folder / MANIFEST).exists()


def read_comparison(folder: Path) -> Results:
    manifest = read_versioned(folder / MANIFEST, Manifest, FORMAT)
    return _results(manifest, {entry.folder: _read(folder, entry) for entry in manifest.runs})


def name_folders(runs: Iterable[tuple[str, int]], earlier: Iterable[Entry]) -> Iterator[str]:
    """For each (label, seed), a name that is safe and distinct on any file system."""
    known = {(entry.label, entry.seed): entry.folder for entry in earlier}
    taken = set(known.values())
    for label, seed in runs:
        stem = re.sub(r"[^a-z0-9._]+", "-", label.lower())[:_LONGEST_STEM].strip("-._") or "run"
        names = (f"{stem}{f'-{number}' * (number > 1)}-seed{seed}" for number in itertools.count(1))
        taken.add(name := known.get((label, seed)) or next(name for name in names if name not in taken))
        yield name


class ComparisonFolder:
    """Nothing is made or changed before `begin`, so bad input costs no earlier comparison."""

    def __init__(self, path: Path, numbered: bool, overwrite: bool) -> None:
        self.path, self._numbered, self._overwrite = path, numbered, overwrite
        self._lock: IO[bytes] | None = None
        self._runs: dict[str, StoredRun] = {}
        self._found: list[Entry] = []
        with checking_out(path):
            if not numbered:
                self._look_inside()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock:
            self._lock.close()

    @property
    def earlier(self) -> list[Entry]:
        """The runs that it goes on from."""
        return [] if self._overwrite else self._found

    def begin(self, manifest: Manifest) -> None:
        wanted, known = {entry.folder for entry in manifest.runs}, {entry.folder for entry in self._found}
        if not self._numbered and not self._overwrite:
            for name in sorted(wanted - known):
                if holds_a_run(self.path / name):
                    remedy = "move it, or replace it with --overwrite"
                    raise InputError(f"--out: {self.path / name} holds a run that is not this comparison's; {remedy}")
        retired = [entry for entry in self.earlier if entry.folder not in wanted]
        self.manifest = manifest.model_copy(update={"retired": retired})
        with self._writing():
            self.path = new_folder(self.path) if self._numbered else self.path
            self.path.mkdir(parents=True, exist_ok=True)
            if self._lock is None:
                self._lock = lock_folder(self.path)
                if holds_a_comparison(self.path):
                    raise InputError(f"--out: another comparison has just taken {self.path}; choose another folder")
            for name in sorted(known | wanted) if self._overwrite else ():
                _remove_run(self.path / name)
        self._runs = {entry.folder: _read(self.path, entry) for entry in manifest.runs}
        self._write()

    def run_of(self, entry: Entry) -> StoredRun:
        return self._runs[entry.folder]

    def note_end(self, entry: Entry, failure: str | None = None) -> None:
        entry.failure = failure
        self._runs[entry.folder] = _read(self.path, entry)
        self._write()

    def results(self) -> Results:
        return _results(self.manifest, self._runs)

    def _look_inside(self) -> None:
        if holds_a_comparison(self.path):
            self._lock = lock_folder(self.path)
            try:
                manifest = read_versioned(self.path / MANIFEST, Manifest, FORMAT)
                self._found = [*manifest.runs, *manifest.retired]
            except InputError:
                if not self._overwrite:
                    self._lock.close()
                    raise
        elif holds_a_run(self.path):
            raise InputError(f"--out: {self.path} holds a single run; choose another folder for the comparison")
        elif not self._overwrite and any((self.path / name).exists() for name in ("results.csv", "medians.csv")):
            raise InputError(f"--out: {self.path} holds other results; choose another folder, or use --overwrite")

    def _write(self) -> None:
        results = self.results()
        with self._writing():
            replace_file(self.path / MANIFEST, (json.dumps(self.manifest.model_dump(), indent=2) + "\n").encode())
            replace_file(self.path / "results.csv", csv_bytes(*results.of_each_run()), durably=False)
            replace_file(self.path / "medians.csv", csv_bytes(*results.medians()), durably=False)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            remedy = "make room, and run the command again with this folder as --out"
            raise RunError(f"cannot write to {self.path} ({error.strerror}); {remedy}") from None


def _read(folder: Path, entry: Entry) -> StoredRun:
    return replace(read_run(folder / entry.folder, entry.seed), failure=entry.failure)


def _results(manifest: Manifest, runs: dict[str, StoredRun]) -> Results:
    pricing = Pricing(manifest.alpha, manifest.link)
    by_label: dict[str, list[StoredRun]] = {}
    for entry in manifest.runs:
        by_label.setdefault(entry.label, []).append(runs[entry.folder])
    series = [Series(label, its_runs, pricing) for label, its_runs in by_label.items()]
    return Results(series, pricing, manifest.target, manifest.differences)


def _remove_run(folder: Path) -> None:
    """Only what a run writes. A folder that holds anything else stays, with that in it."""
    if folder.is_dir():
        with lock_folder(folder):
            remove_checkpoints(folder)
            for name in FILES:
                (folder / name).unlink(missing_ok=True)
            # Windows removes no file that is open.
            with contextlib.suppress(PermissionError):
                (folder / ".lock").unlink()
        for emptied in (folder / "checkpoints", folder):
            with contextlib.suppress(OSError):
                emptied.rmdir()
