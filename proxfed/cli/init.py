"""`proxfed init`: a commented config for the user's files, which is tried on them before it is written."""

import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from scipy import sparse

from proxfed.cli.init_keys import GivenKeys, given_keys, with_hint
from proxfed.cli.init_wording import DraftConfig, config_text, summary
from proxfed.data.counts import loss_for, may_be_counts
from proxfed.data.doubts import doubt_warnings
from proxfed.data.readers import read_file
from proxfed.data.schema.agreement import agree
from proxfed.data.schema.declared import within_classes
from proxfed.data.schema.description import Description, describe
from proxfed.data.schema.labels import first_spellings, shown
from proxfed.data.survey import Survey, survey
from proxfed.data.table import Table
from proxfed.errors import InputError, listing, suggestion
from proxfed.report.terminal import console, printable, warn

_LOSSES = ("auto", "logistic", "least_squares", "poisson", "cox")
# Up to here, one core has finished a run before Ray has started.
_MOST_CELLS_IN_PROCESS = 5_000_000
# The default penalty suits features whose largest value is within these.
_WELL_SCALED = (0.01, 50)


def write_config(
    paths: Sequence[Path],
    label: str | None,
    out: Path,
    overwrite: bool,
    inference: bool = False,
    loss: str = "auto",
    time: str | None = None,
    overrides: Sequence[str] = (),
) -> None:
    _check_files(paths, out, overwrite)
    loss = _checked_loss(loss.lower(), time)
    sources = dict(zip(_site_names(paths), (_seen_from(out, path) for path in paths), strict=True))
    given = given_keys(overrides, loss, time)
    try:
        proposal = _tried(paths, sources, survey(paths, given.reading, label, inference), given, loss, inference)
    except InputError as error:
        raise with_hint(error) from None
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(config_text(proposal), encoding="utf-8")
    except OSError as error:
        raise InputError(f"--out: cannot write {out} ({error.strerror}); name another file") from None
    for warning in proposal.found.warnings:
        warn(warning)
    # The summary says what else a label with a few values may be.
    doubts = (doubt for each in proposal.descriptions for doubt in each.doubts if doubt.kind != "codes")
    for warning in doubt_warnings(doubts, loss):
        warn(warning)
    is_settled = proposal.found.reading.classes or len(proposal.schema.task.classes) <= 2
    if len({each.labels for each in proposal.descriptions}) > 1 and not is_settled:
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


def _tried(
    paths: Sequence[Path], sources: dict[str, str], found: Survey, given: GivenKeys, loss: str, inference: bool
) -> DraftConfig:
    if loss not in ("auto", "logistic"):
        found.reading = replace(found.reading, classes=())
    options, positive = replace(found.reading, purpose="site"), given.copied.get("positive", ())
    asked = "logistic" if loss == "auto" and (options.classes or positive) else loss
    described, labels, cells, largest = {}, [], 0, 0.0
    for path in paths:
        table = within_classes(read_file(path, options), options)
        described[str(path)] = describe(table, asked)
        labels.append(table.labels)
        cells, largest = cells + table.features.size, max(largest, _largest_unscaled_value(table))
    schema, pooled = agree(described, asked, positive, options), np.concatenate(labels)
    is_open = asked == "auto" and may_be_counts(pooled)
    if is_open and schema.task.classes and (loss := loss_for(str(found.label or ""), pooled)) != "auto":
        described = {name: replace(each, labels=None) for name, each in described.items()}
        schema = agree(described, loss, (), options)
    if len(schema.task.classes) > 2 and not options.classes:
        _refuse_other_codings(described)
    is_open |= asked == "auto" and any(doubt.kind == "codes" for each in described.values() for doubt in each.doubts)
    is_small, needs_scaling = cells <= _MOST_CELLS_IN_PROCESS, not _WELL_SCALED[0] <= (largest or 1) <= _WELL_SCALED[1]
    descriptions = list(described.values())
    return DraftConfig(
        sources, found, given.copied, schema, descriptions, loss, is_open, inference, is_small, needs_scaling
    )


def _largest_unscaled_value(table: Table) -> float:
    """A table is standardised anyway."""
    if table.origin == "table":
        return 0.0
    values = table.features.data if sparse.issparse(table.features) else table.features
    return float(np.nanmax(np.abs(values), initial=0.0))


def _refuse_other_codings(described: Mapping[str, Description]) -> None:
    """Such as 0 and 1 at one site and 1 and 2 at another, or words that have nothing in common."""
    labels = {name: each.labels or () for name, each in described.items()}
    are_two_each = all(len(each) <= 2 for each in labels.values())
    for (first, ours), (second, theirs) in combinations(labels.items(), 2):
        together = len(first_spellings((*ours, *theirs)))
        are_other_words = together == 2 * len(ours) and described[first].text_labels
        if together > len(ours) == len(theirs) > 1 and (are_two_each or are_other_words):
            found = f"{listing(map(shown, ours))} in {first}, but {listing(map(shown, theirs))} in {second}"
            remedy = "code it alike, or if these are different classes, list them all in data.classes"
            raise InputError(f"the label seems to be coded differently: {found}; {remedy}")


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
