"""Weka's ARFF: a declaration of each column, then rows that are dense or sparse."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

from proxfed.data.readers.grid import Batch, Grid, Locator, refuse_size
from proxfed.data.readers.header import checked_names
from proxfed.data.readers.unpacking import DataFile
from proxfed.data.table import ReadOptions
from proxfed.decoding import quoted
from proxfed.errors import InputError

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_ATTRIBUTE = re.compile(rf"@attribute\s++({_QUOTED}|[^\s{{]++)\s*+(\{{|\w++)(.*)", re.IGNORECASE)
# A comment, a value in quotes or without, or one other character.
_TOKEN = re.compile(rf"""%.*|{_QUOTED}|[^\s,{{}}%'"][^,{{}}%\t]*+|\S""")
_SPARSE_ENTRY = re.compile(rf"\s*+([0-9]{{1,9}})\s++({_QUOTED}|[^\s,}}]++)\s*+([,}}])")
_NEEDS_TOKENS = re.compile(r"""['"%{}\t]""")
_TYPES = ("{", "numeric", "real", "integer", "string", "date")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
_WEIGHT = "a row's weight in braces is not read; make it an attribute, and name that in data.weight"


def looks_like_arff(file: DataFile) -> bool:
    lines = (line.strip() for block in file.text() for line in block.lines())
    first = next((line for line in lines if line and not line.startswith("%")), "")
    return re.match(r"@(relation|attribute)(\s|$)", first, re.IGNORECASE) is not None


class ArffGrid(Grid):
    def __init__(self, file: DataFile, options: ReadOptions) -> None:
        self.locator, self._file = Locator(str(file.path)), file
        names: list[str] = []
        # Of the nominal columns, by position.
        self._levels: dict[int, list[str]] = {}
        lines = self._lines()
        for self._data_line, content in lines:
            if content.lower().startswith("@data"):
                break
            if not content.lower().startswith("@relation"):
                names.append(self._declare(self._data_line, content, len(names)))
        self.width, self.categorical = len(names), frozenset(self._levels)
        refuse_size(file.path, len(list(islice(lines, 1))), self.width)
        self.names = checked_names(names, options, lambda problem, _: InputError(f"{file.path}: {problem}"))
        # What a sparse row leaves out.
        self._zeros = [self._levels.get(column, ["0"])[0] for column in range(self.width)]

    def batches(self, columns: Sequence[int]) -> Iterator[Batch]:
        rows = ((line, self._cells(line, content)) for line, content in self._lines() if line > self._data_line)
        while batch := list(islice(rows, self.batch_rows)):
            lines, cells = zip(*batch, strict=True)
            transposed = list(zip(*cells, strict=True))
            yield Batch(lines, [transposed[column] for column in columns])

    def _lines(self) -> Iterator[tuple[int, str]]:
        for block in self._file.text():
            self.guessed |= block.guessed
            for line, content in enumerate(map(str.strip, block.lines()), start=block.start):
                if content and not content.startswith("%"):
                    yield line, content

    def _declare(self, line: int, content: str, position: int) -> str:
        if not (found := _ATTRIBUTE.match(content)):
            raise self.locator.error(
                line, f"{quoted(content)} is neither '@attribute NAME TYPE' nor '@data'; correct it"
            )
        name, kind = _unquoted(found[1]), found[2].lower()
        if kind not in _TYPES:
            problem = f"the attribute {quoted(name)} is {quoted(kind)}, not numeric, nominal, a string or a date"
            raise self.locator.error(line, f"{problem}; save the rows as one flat table")
        if kind == "{":
            self._levels[position] = [_unquoted(each) for each in _tokens(found[3]) if each not in ",}"] or [""]
        return name

    def _cells(self, line: int, content: str) -> list[str]:
        if content.startswith("{"):
            return self._sparse_cells(line, content)
        if _NEEDS_TOKENS.search(content):
            tokens = _tokens(content)
            if stray := {"{", "}", "'", '"'}.intersection(tokens):
                problem = "a quote is not closed; close it" if stray - {"{", "}"} else _WEIGHT
                raise self.locator.error(line, problem)
            cells = [_unquoted(each) for each in tokens if each != ","]
        else:
            cells = list(map(str.strip, content.removesuffix(",").split(","))) if "," in content else content.split()
        if len(cells) != self.width:
            problem = f"there are {self.width} attributes, but this row has {len(cells)} values"
            raise self.locator.error(line, f"{problem}; correct its commas and quotes, or delete it")
        return cells

    def _sparse_cells(self, line: int, content: str) -> list[str]:
        cells, seen = self._zeros.copy(), set()
        end = empty.end() if (empty := re.match(r"\{\s*+\}", content)) else 1
        while content[end - 1] != "}":
            entry = _SPARSE_ENTRY.match(content, end)
            if not entry or (index := int(entry[1])) >= self.width or index in seen:
                remedy = f"write it as {{index value, ...}}, with each index once and from 0 to {self.width - 1}"
                raise self.locator.error(line, f"this is no sparse row; {remedy}")
            seen.add(index)
            cells[index], end = _unquoted(entry[2]), entry.end()
        if _tokens(content[end:]):
            raise self.locator.error(line, _WEIGHT)
        return cells


def _tokens(content: str) -> list[str]:
    return [token.rstrip() for token in _TOKEN.findall(content) if not token.startswith("%")]


def _unquoted(token: str) -> str:
    if token[0] not in "'\"":
        return token
    return re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[1]), token[1:-1])
