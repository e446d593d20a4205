"""What a column's cells are taken for, and what is said where that is a guess."""

import numpy as np
import pandas as pd
import pytest

from proxfed.data.doubts import Doubt, doubt_warnings
from proxfed.data.readers import read_file
from proxfed.data.readers.cell_by_cell import read_cell_by_cell
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError

MEASURED = [f"{value:.1f}" for value in np.linspace(1.3, 90, 12)]


@pytest.fixture
def read(tmp_path):
    def read(cells, labels=("no", "yes"), separator=",", reader=read_file, **options):
        rows = [(str(20 + row * 7 % 11), cell, labels[row % len(labels)]) for row, cell in enumerate(cells)]
        (tmp_path / "data").write_text("\n".join(map(separator.join, [("age", "x", "y"), *rows])), encoding="utf-8")
        return reader(tmp_path / "data", ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    ("cells", "options", "kind", "remedy"),
    [
        (["0117", "117", "3893"], {}, "zeros", {"categories": (("x", ()),)}),
        (["0117", "117", "V45", "V45", "V45"], {}, "zeros", {"categories": (("x", ()),)}),
        (["AA", "Aa", "aa"], {}, "case", {"categories": (("x", ()),)}),
        (["AABB", "AaBb", "aabb"], {}, "case", {"categories": (("x", ()),)}),
        (["EU", "NA", "APAC"], {"missing": "mean"}, "mark", {"missing_marks": (("X", ()),)}),
    ],
)
def test_a_guess_that_merges_values_is_doubted_and_its_remedy_works(read, cells, options, kind, remedy):
    doubts = read(cells * 8, **options).remarks.doubts
    assert doubts == (Doubt(kind, "x"),)
    (warning,) = doubt_warnings(doubts * 2, "auto")
    assert f"data.{next(iter(remedy))}" in warning
    assert not any(cell in warning for cell in cells)
    table = read(cells * 8, **remedy)
    assert (len(table.categories[1]), table.remarks.doubts) == (3, ())


@pytest.mark.parametrize(
    "cells",
    [
        ["Male", "male", "FEMALE"],
        ["M", "m", "F", "f"],
        ["No", "no", "yes", "NA"],
        ["01", "02", "12"],
        [f"{value:03d}" for value in range(5, 200, 7)],
        ["none", "none", "none", "1", "2"],
        ["electric", "electric", "electric", "1.6", "2.0"],
        ["5 mg", "2.5 mg", "placebo"],
        ["1.200", "250.000", "2.350"],
        ["1.234", "950", "0.5"],
    ],
)
def test_ordinary_columns_raise_no_doubt(read, cells):
    assert read(cells * (1 if len(cells) > 9 else 6), missing="mean").remarks.doubts == ()


@pytest.mark.parametrize("labels", [("A", "a", "B", "b"), ("0117", "117", "3893")])
def test_labels_keep_their_spelling_where_the_classes_say_so(read, labels):
    assert read(["1", "2"] * 12, labels).remarks.doubts == (Doubt("label", "y"),)
    assert read(["1", "2"] * 12, labels, classes=labels).labels[: len(labels)].tolist() == list(labels)


@pytest.mark.parametrize("options", [{}, {"categories": (("x", ()),)}])
@pytest.mark.parametrize("cells", [MEASURED, [f"{value} H" for value in MEASURED], [str(n) for n in range(70, 77)]])
@pytest.mark.parametrize("word", ["<0.5", ".", "< LOD"])
def test_measurements_among_words_are_no_categories(read, word, cells, options):
    with pytest.raises(InputError, match=f"line 2, .*beside '{word}' .*measurements"):
        read([word] * 18 + cells, **options)


def test_nor_are_they_classes(read):
    with pytest.raises(InputError, match=r"beside 'negative' .*measurements"):
        read(["1"] * 30, ["negative"] * 18 + MEASURED, purpose="site")


@pytest.mark.parametrize("reader", [read_file, lambda path, options: read_cell_by_cell(path, options, print)])
@pytest.mark.parametrize("column", ["x", "*"])
def test_listed_marks_are_missing_and_so_is_na_among_numbers(read, column, reader):
    marks = ((column, (".", "Infinity", "-999")),)
    table = read(
        [".", "inf", "-999.0", "NA", "", "2.5"],
        reader=reader,
        missing="mean",
        missing_marks=marks,
        classes=("no", "yes"),
    )
    np.testing.assert_array_equal(table.features[:, 1], [np.nan] * 5 + [2.5])


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1.5", ".", "2"], {}, "line 3, .*data.missing_marks"),
        (["1.5", "Infinity", "2"], {"missing": "drop"}, "line 3, .*data.missing_marks"),
        (["EU", "NA", "EU"], {"by": "x"}, "line 3, .*if it is a value, .*data.missing_marks"),
        (["1", "2"], {"missing_marks": (("xx", ()),)}, "data.missing_marks: .*did you mean 'x'"),
        (["950", "1.200", "2.350"], {"separator": ";"}, "line 3, .*decimals or thousands"),
        (["950", "1.200", "2.350"], {"separator": "\t"}, "line 3, .*decimals or thousands"),
    ],
)
def test_refusals_name_the_remedy(read, cells, options, message):
    with pytest.raises(InputError, match=message):
        read(cells, **options)


def test_points_that_may_all_mark_thousands(read):
    assert read(["1.200", "2.350"], separator=";").remarks.doubts == (Doubt("thousands", "x"),)


def test_values_in_an_unknown_code_page(tmp_path):
    (tmp_path / "data").write_bytes(("age,x,y\n" + "1,\u5317\u4eac,0\n2,\u4e0a\u6d77,1\n" * 3).encode("gbk"))
    assert read_file(tmp_path / "data", ReadOptions()).remarks.doubts == (Doubt("garbled text", "x"),)


def test_na_can_name_a_site(read):
    assert read(["EU", "NA"], by="x", missing_marks=(("x", ()),)).groups.tolist() == ["EU", "NA"]


def test_a_category_of_parquet_is_one_but_not_its_label_or_measurements(tmp_path):
    frame = pd.DataFrame({"code": ["0117", "117", "3893"] * 4, "crp": MEASURED, "y": ["0", "1"] * 6})
    frame.astype("category").to_parquet(tmp_path / "data")
    table = read_file(tmp_path / "data", ReadOptions())
    assert (table.categories, table.labels.dtype) == ({0: ("0117", "117", "3893")}, np.float64)
