"""`proxfed init`: a commented config for the user's files, which is tried on them before it is written."""

import os
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from proxfed.config.syntax import dump_value
from proxfed.data.readers import read_file
from proxfed.data.schema.agreement import Schema, agree
from proxfed.data.schema.description import Description, describe
from proxfed.data.schema.labels import shown
from proxfed.data.survey import Survey, survey
from proxfed.errors import InputError, listing
from proxfed.report.terminal import console, printable, warn

_SIMULATED_CLIENTS = 10
_REST = """
model:
  l2: 1e-3  # the weight of the penalty: more gives a simpler model, in fewer rounds

algorithm:
  name: scaffnew  # `proxfed list` shows the others

runtime:
  backend: ray  # inprocess starts sooner, and uses one core
"""


def write_config(paths: Sequence[Path], label: str | None, out: Path, overwrite: bool) -> None:
    files = [os.path.realpath(path) for path in paths]
    if len(set(files)) < len(files):
        raise InputError("a file is named twice; give each site's file once")
    if os.path.realpath(out) in files:
        raise InputError(f"--out: {out} is one of the data files; name another")
    if os.path.lexists(out) and not overwrite:
        raise InputError(f"{out} exists already; name another file with --out, or replace it with --overwrite")
    found = survey(paths, label)
    options = replace(found.options, purpose="site")
    described = {str(path): describe(read_file(path, options), "auto") for path in paths}
    schema, descriptions = agree(described, "auto", (), options), list(described.values())
    sources = dict(zip(_site_names(paths), (_seen_from(out, path) for path in paths), strict=True))
    text = "\n".join(_data_section(sources, found, schema, descriptions)) + "\n" + _REST
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"--out: cannot write {out} ({error.strerror}); name another file") from None
    for fault in found.faults:
        warn(fault)
    if len({each.labels for each in descriptions}) > 1 and len(schema.task.classes) > 2:
        warn("the files do not all have the same labels; check that they are coded alike, or set data.positive")
    for line in _summary(found, schema, descriptions):
        console().print(printable(line))
    console().print(printable(f"\nwrote {out}; read it, then train with: proxfed run {shlex.quote(str(out))}"))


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


def _data_section(
    sources: dict[str, str], found: Survey, schema: Schema, descriptions: list[Description]
) -> Iterator[str]:
    options = found.options
    yield "# Written by `proxfed init`. Paths start at this file's folder."
    yield "data:"
    if len(sources) > 1:
        yield "  sites:  # one client for each file"
        yield from (f"    {dump_value(name)}: {dump_value(path)}" for name, path in sources.items())
    else:
        yield f"  path: {dump_value(*sources.values())}"
        yield _line(f"clients: {min(_SIMULATED_CLIENTS, descriptions[0].rows)}", "the rows are dealt out at random")
    if options.label is not None:
        counted = "a position from 0" if isinstance(options.label, int) else ""
        yield _line(f"label: {dump_value(options.label)}", counted, found.label_reason, _task(schema))
    if len(classes := schema.task.classes) > 2:
        yield _line(
            f"# positive: {dump_value(list(map(_plain, classes[1:][:9])))}", "makes two classes: these, and the rest"
        )
    if found.drop_reasons:
        yield "  drop:  # columns to leave out"
        yield from (_line(f"  - {dump_value(key)}", reason) for key, reason in found.drop_reasons.items())
    if found.missing_reason:
        yield _line(f"missing: {options.missing}", found.missing_reason)
    yield _line("# test: 0.2", "holds this share of each client's rows out, to test the model on")


def _line(content: str, *remarks: str) -> str:
    return f"  {content}  # {'; '.join(filter(None, remarks))}"


def _plain(label: float | str) -> float | str:
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _task(schema: Schema) -> str:
    classes = [dump_value(label) if isinstance(label, str) else shown(label) for label in schema.task.classes]
    if len(classes) == 2:
        return f"two classes, {classes[0]} and the positive {classes[1]}"
    return f"{len(classes)} classes: {listing(classes)}" if classes else "a number, so this is a regression"


def _summary(found: Survey, schema: Schema, descriptions: list[Description]) -> Iterator[str]:
    rows = [each.rows for each in descriptions]
    yield f"rows      {sum(rows):,}" + (f", at {len(rows)} sites: {listing(rows)}" if len(rows) > 1 else "")
    chosen = f" ({found.label_reason}; --label names another)" if found.label_reason else ""
    yield f"label     {schema.label_column or 'of each row'}{chosen}: {_task(schema)}"
    yield f"features  {schema.width:,}"
    for column, values in schema.categories.items():
        name = repr(schema.names[column]) if schema.names else f"feature column {column}"
        yield f"text      {name}: an indicator for each of {len(values):,} values"
    for key, reason in found.drop_reasons.items():
        yield f"dropped   {key!r}: {reason}" if isinstance(key, str) else f"dropped   column {key} (from 0): {reason}"
    if found.missing_reason:
        yield f"missing   {found.missing_reason}"
