"""Arrow and the LIBSVM kernel give what the careful parsers give: the same bits, or the same message."""

import dataclasses
import gzip
import random
import struct
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.sparse import issparse

from proxfed.data.readers import arrow_rows, delimited, libsvm_kernel, open_file, read_file, records, unpacking
from proxfed.data.readers.arrow_cells import ArrowCells
from proxfed.data.readers.splitting import split_cells
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError

HARD_NUMBERS = [
    *["9007199254740993", "9007199254740992", "1e22", "1e23", "8.41e21", "-0", "-0.0", "+1.5", ".5", "-.5e1", "5.e3"],
    *["2.2250738585072011e-308", "4.9e-324", "2.4703282292062327e-324", "1e-999", "1.7976931348623157e308", "0e999"],
    *["1.00000000000000011102230246251565404236316680908203125", "0." + "0" * 120 + "1", "1E+2", "5.", "007", "00.5"],
]
ODD_CELLS = [
    *["", " ", "NA", "#N/A", "nan", "inf", "-Infinity", "1e999", "1_0", "0x10", "1e", "--1", "+-1", "1-2", "1d5", "."],
    *["1.234", "1,234", "-12.345", "0.123", "1.2e3", "1.234,5", "1,234,567", "1.2.3", "\u22121", "\u0661", "<0.5"],
    *[" 1.5", "1.5 ", "\t2", "\xa0", "true", "2024-01-02", "5%", 'a"b', '" ', "a\nb", "# 1", "#", "é", "a, b", "a;b"],
]


def number(rng):
    value = rng.gauss(0, 1) * 10 ** rng.randint(-30, 30)
    return rng.choice([repr(value), f"{value:.5g}", f"{rng.gauss(0, 9):.2f}", rng.choice(HARD_NUMBERS)])


KINDS = [
    number,
    lambda rng: f"{rng.gauss(0, 9):.2f}",
    lambda rng: f"{rng.gauss(0, 9):.3f}",
    lambda rng: rng.choice(["0", "1", "1.0", "02"]),
    lambda rng: rng.choice(["north", "North ", "Zürich", "a, b;c", 'the "old" one', "two\nlines"]),
]


def awkward_table(rng):
    separator, mark = rng.choice([",.", ",.", ";,", ";.", "\t.", "|,", " .", ",,"])
    kinds = [*rng.choices(KINDS, k=rng.randint(1, 4)), rng.choice(KINDS[1:])]
    quotes_all, gaps, oddity = rng.random() < 0.2, rng.choice([0, 0.1]), rng.choice([0, 0, 0.003, 0.01])
    joint = separator + " " * rng.choice([0, 0, 0, 1, 3])
    end = separator * rng.choice([0, 0, 0, 2])

    def line(cells):
        needs_quotes = [quotes_all or any(each in cell for each in separator + '"\n') for cell in cells]
        quoted = ['"' + cell.replace('"', '""') + '"' for cell in cells]
        return joint.join(each[needs] for *each, needs in zip(cells, quoted, needs_quotes, strict=True)) + end

    header = line([f"c{column}" for column in range(len(kinds))])
    lines = [*rng.choice([[], ["A title", ""], [f"sep={separator}"]]), *[header] * (rng.random() < 0.9)]
    for _ in range(rng.randint(200, 260)):
        cells = ["NA" if rng.random() < gaps else kind(rng).replace(".", mark) for kind in kinds]
        lines.append(line([rng.choice(ODD_CELLS) if rng.random() < oddity else cell for cell in cells]))
        if rng.random() < 2 * oddity:
            row, blank = lines[-1], line([rng.choice(["", " ", "\u3000"])] * len(kinds))
            faults = [row + separator + "1", row + '"', f'"1" {separator}' * len(kinds), f'"1"x{row}', "1"]
            lines.append(rng.choice(["", "# note", "#" + row, header, blank, "  " + row, rng.choice(faults)]))
    lines += rng.choice([[], [], [line(["Total", *cells[1:]])]]) + [line([""] * len(kinds))] * rng.choice([0, 0, 50])
    return lines


def awkward_libsvm(rng):
    lines, oddity = [], rng.choice([0, 0.02, 0.05])
    for _ in range(40):
        indices = rng.sample(range(12), rng.randint(0, 5))
        words = [rng.choice(["+1", "-1", number(rng)]), *["qid:3"] * (rng.random() < 0.1)]
        words += [f"{index}:{rng.choice(['0', '1', number(rng)])}" for index in indices]
        if rng.random() < oddity:
            odd = ["qid:a", "qid:", "qid:1", "3:1", "99:1", "9" * 30 + ":1", "2:", ":2", "1:2:3", "1,2", "7", "#"]
            words[rng.randrange(len(words))] = rng.choice([*odd, rng.choice(ODD_CELLS), f"13:{rng.choice(ODD_CELLS)}"])
        lines += [rng.choice([" ", " ", "\t", "  "]).join(words) + rng.choice(["", "", " ", "#é 1:2", "\n"])]
    return lines


def saved(lines, rng, path):
    text = ("\n".join(lines) + rng.choice(["\n", ""])).replace("\n", rng.choice(["\n", "\n", "\r\n", "\r"]))
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]), errors="replace")
    path.write_bytes(gzip.compress(data) if rng.random() < 0.2 else data)
    return path


def outcome(path, options):
    """Everything about the table, or about the cells that a prediction would get."""
    try:
        if options.purpose == "prediction" and options.format == "csv":
            grid = open_file(path, options)
            batches = grid.batches(range(grid.width))
            rows = [row for batch in batches for row in zip(batch.lines, *batch.columns, strict=True)]
            return rows, grid.empty_lines, grid.guessed
        table = read_file(path, options)
    except InputError as error:
        return str(error)
    return table.digest(), [exactly(getattr(table, field.name)) for field in dataclasses.fields(table)]


def exactly(value):
    if issparse(value):
        return value.shape, *map(exactly, (value.indptr, value.indices, value.data))
    return (value.dtype, value.shape, value.tobytes()) if isinstance(value, np.ndarray) else value


def compare(monkeypatch, path, options, chunk, module, name):
    """Whether the file gave a table, and whether the fast parser `name` took any of it."""
    careful, taken, parser = outcome(path, options), [], getattr(module, name)
    with monkeypatch.context() as patch:
        patch.setattr(unpacking, "CHUNK_BYTES", chunk)
        patch.setattr(delimited, "_BLOCK_LINES", 10)
        for each in (records, arrow_rows):
            patch.setattr(each, "LAST_ROWS", 3)
        patch.setattr(module, name, lambda *given, **named: taken.append(parser(*given, **named)) or taken[-1])
        assert outcome(path, options) == careful
    return not isinstance(careful, str), any(taken)


def test_arrow_reads_awkward_tables_as_the_careful_way_does(tmp_path, monkeypatch, seeds=range(60)):
    results = []
    for seed in seeds:
        rng = random.Random(seed)
        path = saved(awkward_table(rng), rng, tmp_path / str(seed))
        keys = rng.choice([{}, {"by": 1}, {"drop": (0,)}, {"categories": (("c0", ()),)}, {"purpose": "prediction"}])
        options = ReadOptions(**{"format": "csv", "missing": "drop", "purpose": "test", **keys})
        results.append(compare(monkeypatch, path, options, rng.randint(300, 900), arrow_rows, "regular_rows"))
    assert results.count((True, True)) > len(seeds) / 3
    assert results.count((False, True)) > len(seeds) / 10


def test_the_kernel_reads_awkward_libsvm_as_the_patterns_do(tmp_path, monkeypatch, seeds=range(60)):
    results = []
    for seed in seeds:
        rng = random.Random(seed)
        path = saved(awkward_libsvm(rng), rng, tmp_path / str(seed))
        options = ReadOptions("libsvm", rng.choice([None, 50]), purpose=rng.choice(["training", "prediction"]))
        results.append(compare(monkeypatch, path, options, rng.randint(200, 400), libsvm_kernel, "parse_block"))
    assert results.count((True, True)) > len(seeds) / 3
    assert results.count((False, True)) > len(seeds) / 10


def test_cells_are_split_alike_in_bulk_and_one_by_one(seeds=range(300)):
    for seed in seeds:
        rng = random.Random(seed)
        cells = ["".join(rng.choices("0011223.,-+eE ", k=rng.randint(0, 8))) for _ in range(rng.choice([1, 3, 60]))]
        cells += rng.sample(HARD_NUMBERS + ODD_CELLS, 3)
        rng.shuffle(cells)
        bulk, single = ArrowCells(pa.array(["1,5", *cells, "2.5"]))[1:-1].split(), split_cells(cells)
        assert exactly(bulk.numbers) == exactly(single.numbers)
        assert (bulk.others.words, exactly(bulk.others.codes)) == (single.others.words, exactly(single.others.codes))
        assert bulk.examples == single.examples


@pytest.mark.parametrize("pattern", ["{0} 1:1\n", "1,{0}\n"])
def test_numbers_are_rounded_as_python_rounds_them(tmp_path, monkeypatch, pattern):
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 30_000)
    rng = random.Random(0)
    typed = [f"{rng.randrange(10 ** rng.randint(1, 20))}e{rng.randint(-25, 25)}" for _ in range(5000)]
    typed[2500:2500] = HARD_NUMBERS + [number(rng) for _ in range(3000)]
    (tmp_path / "data").write_text("".join(map(pattern.format, typed)))
    labels = read_file(tmp_path / "data", ReadOptions()).labels
    assert labels.tobytes() == struct.pack(f"{len(typed)}d", *map(float, typed))


def test_a_long_table_with_dropped_rows_is_the_frame_that_was_saved(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(15_000, 5)), columns=list("abcdy")).mask(rng.random((15_000, 5)) < 0.02)
    frame.to_csv(tmp_path / "data", index=False)
    table = read_file(tmp_path / "data", ReadOptions(missing="drop"))
    assert np.array_equal(np.column_stack([table.features, table.labels]), frame.dropna())


def test_a_short_file_loads_no_compiled_parser(tmp_path):
    (tmp_path / "a").write_text("1,2\n" * 5000)
    (tmp_path / "b").write_text("1 1:2\n" * 5000)
    program = f"""
import sys, pathlib
from proxfed.data.readers import ReadOptions, read_file
print([len(read_file(path, ReadOptions())) for path in pathlib.Path({str(tmp_path)!r}).iterdir()])
print({{"pyarrow", "numba", "pandas"}} & sys.modules.keys())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split("\n")[:2] == [
        "[5000, 5000]",
        "set()",
    ]
