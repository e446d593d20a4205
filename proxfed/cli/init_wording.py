"""What `proxfed init` writes into the config, and what it prints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from proxfed.config.syntax import dump_value
from proxfed.data.profiles import WHOLE_NUMBER, Key
from proxfed.data.schema.agreement import Description, Schema
from proxfed.data.schema.labels import shown
from proxfed.data.survey import Survey
from proxfed.errors import listing

_SIMULATED_CLIENTS = 10


@dataclass(frozen=True)
class DraftConfig:
    # Each site's file, as the config names it.
    sources: dict[str, str]
    found: Survey
    # The keys of `data` that the user gave, and that are written as they are.
    copied: dict[str, Any]
    schema: Schema
    descriptions: list[Description]
    loss: str
    # The label is whole numbers or a few others, and the user has not said what they are.
    loss_is_guessed: bool
    inference: bool
    is_small: bool
    # The files are not scaled by default, and their values are far from 1.
    needs_scaling: bool


def config_text(proposal: DraftConfig) -> str:
    backend = ("inprocess", "for small files; ray uses all cores")
    if not proposal.is_small:
        backend = ("ray", "inprocess starts sooner, and uses one core")
    sections = {
        "data": [*_sources(proposal), *_rows(proposal), *_columns(proposal), *_optional_columns(proposal)],
        "model": list(_model(proposal)),
        "algorithm": [_line("name: auto", "chooses a method, and says why; `proxfed list` shows them all")],
        "runtime": [_line(f"backend: {backend[0]}", backend[1])],
    }
    body = "\n\n".join("\n".join([f"{name}:", *lines]) for name, lines in sections.items())
    return f"# Written by `proxfed init`. Paths start at this file's folder.\n{body}\n"


def summary(proposal: DraftConfig) -> Iterator[str]:
    found, schema, rows = proposal.found, proposal.schema, [each.rows for each in proposal.descriptions]
    yield f"rows      {sum(rows):,}" + (f", at {len(rows)} sites: {listing(rows)}" if len(rows) > 1 else "")
    chosen = f" ({found.label_reason}; --label names another)" if found.label_reason else ""
    yield f"label     {schema.label_column or 'of each row'}{chosen}: {_task(proposal)}"
    if others := _other_losses(proposal):
        yield "          " + "; ".join(f"if it is {meaning}, add --loss {loss}" for loss, meaning in others.items())
    if found.time is not None:
        yield f"time      {_title(found.time)}"
    yield f"features  {schema.width - proposal.inference * len(schema.categories):,}"
    for column, values in schema.categories.items():
        name = repr(schema.names[column]) if schema.names else f"feature column {column}"
        if proposal.inference:
            yield f"category  {name}: {len(values):,} levels, with {values[0]!r} as the reference"
        elif column in schema.reading.declared_levels(schema.names):
            yield f"category  {name}: an indicator for each of {len(values):,} levels, as they are spelled"
        else:
            yield f"text      {name}: an indicator for each of {len(values):,} values"
    if found.possible_codes:
        names = listing(map(_title, found.possible_codes))
        yield f"numbers   {names}: few values; if they are codes, switch on their lines under data.categories"
    for key, reason in found.drop_reasons.items():
        yield f"dropped   {_title(key)}: {reason}"
    if found.reading.skip_rows:
        yield f"skipped   the rows that start with {listing(map(repr, found.reading.skip_rows))}"
    for name, marks in found.reading.missing_marks:
        meaning = f"missing where it has {listing(map(repr, marks))}" if marks else "only an empty cell is missing"
        yield f"marks     {name!r}: {meaning}"
    if proposal.needs_scaling:
        yield "scaled    each feature, since the values are far from 1"
    if found.missing_reason:
        yield f"missing   {found.missing_reason}"


def _sources(proposal: DraftConfig) -> Iterator[str]:
    if len(sources := proposal.sources) > 1:
        yield _line("sites:", "one client for each file")
        yield from (f"    {dump_value(name)}: {dump_value(path)}" for name, path in sources.items())
        return
    yield f"  path: {dump_value(*sources.values())}"
    # A Cox model has a baseline for each client, so dealing the rows out would change it.
    if proposal.inference or proposal.loss == "cox":
        yield _line("clients: 1", "if a column names the site, write `partition: column` and `by: COLUMN` instead")
    else:
        clients = min(_SIMULATED_CLIENTS, proposal.descriptions[0].rows)
        yield _line(f"clients: {clients}", "the rows are dealt out at random")


def _rows(proposal: DraftConfig) -> Iterator[str]:
    reading = proposal.found.reading
    yield from (f"  {key}: {dump_value(value)}" for key, value in proposal.copied.items())
    if reading.skip_rows:
        yield _line(
            f"skip_rows: {dump_value(list(reading.skip_rows))}", "rows that start with one of these are no data"
        )
    if reading.comments is not None:
        meaning = "comments" if reading.comments else "data"
        yield _line(f"comments: {dump_value(reading.comments)}", f"rows that start with '# ' are {meaning}")


def _columns(proposal: DraftConfig) -> Iterator[str]:
    found = proposal.found
    if found.label is not None:
        counted = "a position from 0" if isinstance(found.label, int) else ""
        yield _line(f"label: {dump_value(found.label)}", counted, found.label_reason, _task(proposal))
    if found.reading.classes:
        yield _line(f"classes: {dump_value(list(map(_plain, found.reading.classes)))}", "as they are spelled")
    elif len(classes := proposal.schema.task.classes) > 2:
        rest = dump_value(list(map(_plain, classes[1:][:9])))
        yield _line(f"# positive: {rest}", "makes two classes: these, and the rest")
    if found.time is not None:
        yield _line(f"time: {dump_value(found.time)}", "until the event, or until follow-up ended")
    if found.drop_reasons:
        yield _line("drop:", "columns to leave out")
        yield from (_line(f"  - {dump_value(key)}", reason) for key, reason in found.drop_reasons.items())
    if found.reading.categories or found.possible_codes:
        yield _line(
            "categories:",
            "each column's levels, or else as the files spell them",
            "the first is the reference" * proposal.inference,
        )
        yield from (f"    {_levels(key, levels)}" for key, levels in found.reading.categories)
        for key, levels in found.possible_codes.items():
            yield _line(f"  # {_levels(key, levels)}", "if these are codes, not quantities")
    if found.reading.missing_marks:
        yield _line("missing_marks:", "what stands for a missing value in a column, beside an empty cell")
        yield from (f"    {dump_value(name)}: {dump_value(list(marks))}" for name, marks in found.reading.missing_marks)
    if found.missing_reason:
        yield _line(f"missing: {found.missing}", found.missing_reason)
    if proposal.needs_scaling:
        yield _line("standardize: true", "the values are far from 1, which would make the run very slow")


def _optional_columns(proposal: DraftConfig) -> Iterator[str]:
    is_table = proposal.found.label is not None
    if is_table and (proposal.inference or proposal.loss == "poisson"):
        yield _line("# offset: COLUMN", "is added to the score, such as the logarithm of the time at risk")
    if not proposal.inference:
        yield _line("# test: 0.2", "holds this share of each client's rows out, to test the model on")
    elif is_table:
        yield _line("# weight: COLUMN", "how many times each row counts")
        if proposal.loss == "auto" and len(proposal.schema.task.classes) == 2:
            yield _line("# time: COLUMN", "the length of follow-up, for a Cox regression; also set model.loss: cox")


def _model(proposal: DraftConfig) -> Iterator[str]:
    if proposal.loss != "auto":
        yield f"  loss: {proposal.loss}"
    for loss, meaning in _other_losses(proposal).items():
        yield _line(f"# loss: {loss}", f"if the label is {meaning}")
    if not proposal.inference:
        yield _line("l2: 1e-3", "the weight of the penalty: more gives a simpler model")
        return
    yield _line("inference: true", "no penalty, and coefficients.csv with standard errors")
    if len(proposal.sources) > 1 and proposal.loss != "cox":
        yield _line("# site_effects: true", "an intercept for each site, if the outcome differs between them")


def _other_losses(proposal: DraftConfig) -> dict[str, str]:
    """What else a label of whole numbers, or of a few others, may be."""
    if not proposal.loss_is_guessed:
        return {}
    if any(doubt.kind == "codes" for each in proposal.descriptions for doubt in each.doubts):
        return {"logistic": "a code for a class"}
    meanings = {"poisson": "a count", "least_squares": "a score"}
    meanings |= {"logistic": "a class"} if proposal.loss != "auto" else {}
    return {loss: meaning for loss, meaning in meanings.items() if loss != proposal.schema.task.loss}


def _task(proposal: DraftConfig) -> str:
    if proposal.loss == "poisson":
        return "a count, so this is a Poisson regression"
    if proposal.loss == "cox":
        return "the event, so this is a Cox regression"
    classes = [dump_value(label) if isinstance(label, str) else shown(label) for label in proposal.schema.task.classes]
    if len(classes) == 2:
        return f"two classes, {classes[0]} and the positive {classes[1]}"
    return f"{len(classes)} classes: {listing(classes)}" if classes else "a number, so this is a regression"


def _levels(key: Key, levels: Sequence[str]) -> str:
    plain = [int(level) if WHOLE_NUMBER.fullmatch(level) and str(int(level)) == level else level for level in levels]
    return f"{dump_value(str(key))}:" + f" {dump_value(plain)}" * bool(levels)


def _line(content: str, *remarks: str) -> str:
    return f"  {content}  # {'; '.join(filter(None, remarks))}"


def _plain(label: float | str) -> float | str:
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _title(key: Key) -> str:
    return repr(key) if isinstance(key, str) else f"column {key} (from 0)"
