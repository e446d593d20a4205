"""`proxfed init`: a commented config for the user's files, which is tried on them before it is written."""

import os
import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from proxfed.cli.init_wording import Proposal, config_text, summary
from proxfed.data.counts import loss_for, may_be_counts
from proxfed.data.readers import read_file
from proxfed.data.schema.agreement import agree
from proxfed.data.schema.description import describe
from proxfed.data.survey import Survey, survey
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError, suggestion
from proxfed.report.terminal import console, printable, warn

_LOSSES = ("auto", "logistic", "least_squares", "poisson", "cox")
# Up to here, one core has finished a run before Ray has started.
_MOST_CELLS_IN_PROCESS = 5_000_000


def write_config(
    paths: Sequence[Path],
    label: str | None,
    out: Path,
    overwrite: bool,
    inference: bool = False,
    loss: str = "auto",
    time: str | None = None,
) -> None:
    _check_files(paths, out, overwrite)
    loss = _checked_loss(loss.lower(), time)
    sources = dict(zip(_site_names(paths), (_seen_from(out, path) for path in paths), strict=True))
    proposal = _tried(paths, sources, survey(paths, label, time, for_study=inference), loss, inference)
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(config_text(proposal), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--out: cannot write {out} ({error.strerror}); name another file") from None
    for warning in proposal.found.warnings:
        warn(warning)
    if len({each.labels for each in proposal.descriptions}) > 1 and len(proposal.schema.task.classes) > 2:
        warn("the files do not all have the same labels; check that they are coded alike, or set data.positive")
    for line in summary(proposal):
        console().print(printable(line))
    console().print(printable(f"\nwrote {out}; read it, then train with: proxfed run {shlex.quote(str(out))}"))


def _check_files(paths: Sequence[Path], out: Path, overwrite: bool) -> None:
    files = [os.path.realpath(path) for path in paths]
    if len(set(files)) < len(files):
        raise InputError("a file is named twice; give each site's file once")
    if os.path.realpath(out) in files:
        raise InputError(f"--out: {out} is one of the data files; name another")
    if os.path.lexists(out) and not overwrite:
        raise InputError(f"{out} exists already; name another file with --out, or replace it with --overwrite")


def _checked_loss(loss: str, time: str | None) -> str:
    if loss not in _LOSSES:
        raise InputError(f"--loss: init does not know {loss!r}; {suggestion(loss, _LOSSES)}")
    if time is None and loss == "cox":
        raise InputError("--loss cox needs the length of follow-up; name its column with --time")
    if time is not None and loss not in ("auto", "cox"):
        raise InputError(f"--time is for a Cox regression, not for --loss {loss}; remove one of them")
    return loss if time is None else "cox"


def _tried(paths: Sequence[Path], sources: dict[str, str], found: Survey, loss: str, inference: bool) -> Proposal:
    options = _read_options(found)
    described, labels, cells = {}, [], 0
    for path in paths:
        table = read_file(path, options)
        described[str(path)] = describe(table, loss)
        labels.append(table.labels)
        cells += table.features.size
    schema, pooled = agree(described, loss, (), options), np.concatenate(labels)
    is_open = loss == "auto" and may_be_counts(pooled)
    if is_open and schema.task.classes and (loss := loss_for(str(found.label or ""), pooled)) != "auto":
        described = {name: replace(each, labels=None) for name, each in described.items()}
        schema = agree(described, loss, (), options)
    is_small = cells <= _MOST_CELLS_IN_PROCESS
    return Proposal(sources, found, schema, list(described.values()), loss, is_open, inference, is_small)


def _read_options(found: Survey) -> ReadOptions:
    return ReadOptions(
        label=found.label,
        drop=tuple(found.drop_reasons),
        missing=found.missing,
        purpose="site",
        categories=tuple((str(name), tuple(levels)) for name, levels in found.categories.items()),
        time=found.time,
    )


def _site_names(paths: Sequence[Path]) -> list[str]:
    """The parts of the paths that tell the files apart, without the extensions if that is enough."""
    stems = [path.name.split(".")[:-1] or [path.name] for path in paths]
    for parts in (stems, [[*path.absolute().parent.parts[1:], *path.name.split(".")] for path in paths]):
        common = set.intersection(*map(set, parts))
        names = ["-".join(part for part in each if part not in common) for each in parts]
        if len(set(names)) == len(names) and all(name and name.isprintable() for name in names):
            return names
    return [f"site-{number}" for number in range(1, len(paths) + 1)]


def _seen_from(config: Path, path: Path) -> str:
    """Relative if the two are near each other, so that their folder can be moved."""
    file = path.parent.resolve() / path.name
    relative = os.path.relpath(file, config.parent.resolve())
    # In a config, ~ starts a home folder.
    return str(file) if relative.startswith(("../../", "~")) else relative
