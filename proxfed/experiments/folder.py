"""Writing an experiment's folder."""

import csv
import io
import itertools
import json
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from proxfed.errors import InputError, RunError
from proxfed.experiments.base import Trial
from proxfed.locking import lock_folder

FORMAT = 1
_MANIFEST, _DRAFT, _LOCK = "experiment.json", ".proxfed-draft", ".lock"


def unused_path(wanted: Path) -> Path:
    numbered = (wanted.with_name(f"{wanted.name}-{number}") for number in itertools.count(2))
    return next(path for path in itertools.chain([wanted], numbered) if not path.exists())


@contextmanager
def drafting(folder: Path, overwrite: bool, facts: Mapping[str, Any]) -> Iterator[Path]:
    """A place to write, whose files move into `folder` only if all goes well. So a failure costs no earlier result."""
    with ExitStack() as stack:
        draft = _claim(folder, overwrite, stack)
        try:
            yield draft
            _publish(draft, folder, facts)
        except OSError as error:
            raise RunError(f"cannot write to {folder} ({error.strerror}); make room, or choose another --out") from None


def write_tables(draft: Path, trials: Sequence[Trial]) -> None:
    def keys(trial: Trial) -> dict[str, Any]:
        return {"label": trial.label, "seed": trial.seed, **trial.case}

    (draft / "results.csv").write_bytes(_csv([{**keys(trial), **trial.numbers} for trial in trials]).encode())
    points = [{**keys(trial), **point} for trial in trials for point in trial.curve]
    (draft / "curves.csv").write_bytes(_csv(points).encode())


def _claim(folder: Path, overwrite: bool, stack: ExitStack) -> Path:
    def refuse_if_taken() -> None:
        if not overwrite and any(entry.name not in (_DRAFT, _LOCK) for entry in folder.iterdir()):
            raise InputError(f"--out: {folder} is not empty; choose another folder, or write there with --overwrite")

    draft = folder / _DRAFT
    try:
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        refuse_if_taken()
        stack.enter_context(lock_folder(folder))
        # Another command may have finished just before the lock was taken.
        refuse_if_taken()
        if is_new:
            stack.callback(_remove_if_unused, folder)
        # A command that was killed leaves its draft.
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
    except OSError as error:
        raise InputError(f"--out: cannot use {folder} ({error.strerror}); choose another place") from None
    stack.callback(shutil.rmtree, draft, ignore_errors=True)
    return draft


def _remove_if_unused(folder: Path) -> None:
    with suppress(OSError):
        if [entry.name for entry in folder.iterdir()] == [_LOCK]:
            (folder / _LOCK).unlink()
            folder.rmdir()


def _publish(draft: Path, folder: Path, facts: Mapping[str, Any]) -> None:
    """Takes the place of the files that an earlier experiment listed as its own, and leaves all others alone."""
    names = sorted(str(path.relative_to(draft)) for path in draft.rglob("*") if path.is_file())
    stale = _earlier_files(folder) - {folder / name for name in names}
    (draft / _MANIFEST).write_text(json.dumps({"format": FORMAT, **facts, "files": names}, indent=2) + "\n", "utf-8")
    for name in [*names, _MANIFEST]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (draft / name).replace(folder / name)
    for path in stale:
        path.unlink()
        with suppress(OSError):
            for parent in path.relative_to(folder).parents[:-1]:
                (folder / parent).rmdir()


def _earlier_files(folder: Path) -> set[Path]:
    try:
        listed = {folder / name for name in json.loads((folder / _MANIFEST).read_bytes())["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    return {path for path in listed if path.is_file() and path.resolve().is_relative_to(folder.resolve())}


def _csv(rows: Sequence[Mapping[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(key for row in rows for key in row)), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()
