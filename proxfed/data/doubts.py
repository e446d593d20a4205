"""Guesses of a reader that may have lost information. A doubt names a column and no cell, so it may leave a site."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from proxfed.decoding import quoted

_WORDING = {
    "zeros": "the column {} has numbers with leading zeros, which are not kept; if they are codes, "
    "add it to data.categories",
    "case": "the column {} has values that differ only in letter case, and they count as one; to tell them apart, "
    "add it to data.categories, and else spell them alike",
    "label": "the column {} has labels that differ only in letter case or leading zeros, and they count as one; to "
    "tell them apart, list them in data.classes, in quotes, and else spell them alike",
    "site": "the column {} has names that differ only in letter case, and they count as one site; rename them",
    "codes": "the label {} has only a few values, and is taken for a quantity; if they are codes, set model.loss to "
    "logistic, and else to least_squares",
    "mark": "the column {} has a code that is also a usual mark of a missing cell, and is taken for that; list the "
    "column's true marks in data.missing_marks, or [] for none",
    "thousands": "the points in the column {} are read as decimal points, though each has three digits after it; if "
    "they mark thousands, save the file without them",
    "comments": "whole rows are skipped as comments, since the column {} starts with '# ' in them; set data.comments "
    "to false if they are data, and else to true",
    "garbled": "the column name {} looks garbled: its file is in an unknown code page, and is read as Windows-1252; "
    "save the file as UTF-8",
    "garbled text": "some values in the column {} look garbled, since their file is in an unknown code page; save "
    "it as UTF-8",
    "value labels": "the column {} has value labels for only some of its values, and is read as numbers; if they are "
    "codes, add it to data.categories, and if some mean a missing answer, list those in data.missing_marks",
}


class Doubt(NamedTuple):
    # A key of `_WORDING`.
    kind: str
    # The column's name, or else its position.
    column: str


def doubt_warnings(doubts: Iterable[Doubt], loss: str) -> Iterator[str]:
    """Each once. A kind that only a later release knows is passed over."""
    for kind, column in dict.fromkeys(doubts):
        if kind in _WORDING and (kind != "codes" or loss == "auto"):
            yield _WORDING[kind].format(quoted(column))
