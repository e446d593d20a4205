import numpy as np
import pandas as pd
import pytest

from proxfed.data.readers import read_file
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError

FEATURES, LABELS = [[1.5, 2], [3, -4]], [0, 1]
ROWS = "1.5,2,0\n3,-4,1\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_text(content, encoding="utf-8")
        return read_file(tmp_path / "data", ReadOptions(**options))

    return read


def contents(table):
    return table.names, table.features.tolist(), table.labels.tolist()


@pytest.mark.parametrize("title", ["", "Heart study\n\n", "# a comment, with commas, in it, too\n"])
@pytest.mark.parametrize("header", ["", "a,b,y\n"])
@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " , ", ",\t"])
def test_separators_headers_and_titles(read, separator, header, title):
    table = read(title + (header + ROWS).replace(",", separator))
    assert contents(table) == (("a", "b") if header else None, FEATURES, LABELS)
    assert table.origin == "table"
    assert table.features.dtype == table.labels.dtype == np.float64
    assert table.features.flags.c_contiguous


@pytest.mark.parametrize(
    "content",
    [
        "Heart study\n  a    b  y\n1.5    2  0\n  3   -4  1",
        '"a" , "b","y"\n"1.5","2" ,"0"\n"3","-4","1" \n',
        "a;b;y\n1,5;2;0\n3;\u22124,000e0;1\n",
        'a,b,y\n"1,5",2,0\n3,-4,1\n',
        "sep=^\na^b^y\n1.5^2^0\n3^-4^1\n",
        "Study,,,,\nExported:,2024,,,\n,,,,\na,b,y,,\n1.5,2,0,,\n\n,,,,\n3,-4,1,,\n",
        "# a b y\n1.5 2 0\n# half way\n3 -4 1\n",
        "# a,b,y\n" + ROWS,
        ",a,b,y\n0,1.5,2,0\n1,3,-4,1\n",
        "Unnamed: 0,a,b,y\n7,1.5,2,0\n2,3,-4,1\n",
    ],
)
def test_other_spellings_of_one_table(read, content):
    assert contents(read(content)) == (("a", "b"), FEATURES, LABELS)


@pytest.mark.parametrize("style", [{}, {"index": False}, {"sep": ";", "decimal": ","}, {"sep": "\t", "quoting": 1}])
def test_what_pandas_writes_is_read_exactly(read, style):
    features = np.random.default_rng(0).normal(size=(150, 4))
    frame = pd.DataFrame(features).assign(kind=["a, b", 'c "d"'] * 75)
    table = read(frame.to_csv(**style), label="kind")
    assert contents(table) == (("0", "1", "2", "3"), features.tolist(), frame["kind"].tolist())


def test_columns_name_a_file_without_header_or_match_its_header(read):
    assert contents(read(ROWS, columns=("a", "b", "y"))) == (("a", "b"), FEATURES, LABELS)
    assert contents(read("B,a,y\n" + ROWS, columns=("a", "b", "y"))) == (("b", "a"), FEATURES, LABELS)


def test_roles_by_name_and_position(read):
    content = "id,Y,a,b,site,note\np1,0,1.5,2,07,\np2,1,3,-4, Bern ,seen twice\n"
    table = read(content, label="y", drop=(0, "note"), by="site")
    assert contents(table) == (("a", "b"), FEATURES, LABELS)
    assert table.groups.tolist() == ["07", "Bern"]


def test_the_default_label_is_the_last_column_without_another_role(read):
    assert contents(read("1.5,2,0,A,x\n3,-4,1,B,y\n", by=3, drop=(4,))) == (None, FEATURES, LABELS)


def test_text_labels_do_not_make_the_first_row_a_header(read):
    assert contents(read("1.5,2, cat\n3,-4,dog\n")) == (None, FEATURES, ["cat", "dog"])


def test_a_named_label_settles_a_header_with_numbers(read):
    assert contents(read("2019,2020,y\n" + ROWS, label="y")) == (("2019", "2020"), FEATURES, LABELS)


@pytest.mark.parametrize("cell", ["", "?", "NA", "n/a", "NaN", " NULL "])
def test_missing_cells(read, cell):
    content = f"a,b,x,y\n1,{cell},5,0\n3,4,{cell},1\n"
    with pytest.raises(InputError, match=r"line 2, column 2 \('b'\): the value is missing.*data.missing"):
        read(content)
    assert contents(read(content, missing="drop", drop=("x",))) == (("a", "b"), [[3, 4]], [1])
    np.testing.assert_array_equal(read(content, missing="mean").features, [[1, np.nan, 5], [3, 4, np.nan]])


def test_rows_without_a_label_can_be_dropped(read):
    assert contents(read("9,9,\n" + ROWS, missing="drop")) == (None, FEATURES, LABELS)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no data rows"),
        ("a,b,y\n", {}, "no data rows"),
        ("y\n1\n2\n", {}, "single column"),
        (ROWS, {"drop": (0, 1)}, "no feature column"),
        ("1,?,0\n", {"missing": "drop"}, "none is left"),
        (ROWS + "1,2,?\n", {"missing": "mean"}, "line 3, column 3: the label is missing"),
        (ROWS + "1,2\n", {}, "line 3: the table has 3 columns, but this row has 2"),
        (ROWS + "1,2,0,4\n", {}, "line 3: the table has 3 columns, but this row has 4"),
        ("1;2;0\n" + ROWS, {}, "line 1: "),
        ("1,x,2,3\n1,x,2,3,4\n" + "1,2,3,4,5\n" * 4, {}, "line 1"),
        ("a,b\n" + ROWS, {}, "line 1: the header has 2 names"),
        (ROWS + '1,2,"0\n3,4,1\n', {}, "line 3: a quote is not closed"),
        ("a,b,y\n" + ROWS + "1,inf,0\n", {}, r"line 4, column 2 \('b'\): 'inf' .*add 'b' to data.drop"),
        (ROWS + "1_0,2,0\n", {}, "line 3, column 1: '1_0' .*add 0 to data.drop"),
        ("id,a,y\np1,1,0\np2,2,1\n", {}, "line 2, column 1 .*add 'id' to data.drop"),
        ("id,a,y\np1,1,0\np2,2,1\nTotal,3,1\n", {"drop": ("id",)}, "line 4, .*row of totals"),
        (ROWS + "1,2,O\n", {}, "line 3, column 3: the label 'O'"),
        ("a,y\n1,$5\n2,$7\n", {}, "line 2, column 2 .*not a plain finite number"),
        ("a;y\n1,234;0\n5;1\n", {}, "line 2, .*'1,234' may mark decimals or thousands"),
        ("a;y\n2,5;0\n1.234;1\n", {}, "line 3, .*'1.234' may mark decimals or thousands"),
        ("a,a,y\n" + ROWS, {}, "line 1, column 2: the name 'a' is repeated"),
        ("a,,y\n" + ROWS, {}, "column 2 has no name"),
        (",b,y\n" + ROWS, {}, "column 1 has no name"),
        ("1,x,0\n" + ROWS, {}, "line 1, column 2: .*whether this line is a header"),
        ("0,1,2\n" + ROWS, {}, "line 1: .*may be a header or a row"),
        ("a,c,y\n" + ROWS, {"columns": ("a", "b", "y")}, "line 1: the header and data.columns differ in 'c'"),
        (ROWS, {"columns": ("a", "y")}, "data.columns has 2 names, but .* has 3 columns"),
        (ROWS, {"columns": ("a", "a", "y")}, "data.columns has 'a' twice"),
        ("a,b,target\n" + ROWS, {"label": "taget"}, "data.label: .*did you mean 'target'"),
        (ROWS, {"by": "site"}, "data.by: .*no header.*data.columns"),
        (ROWS, {"drop": (3,)}, "data.drop: .*from 0 to 2"),
        (ROWS, {"label": 0, "drop": (0,)}, "data.drop holds the label"),
        (ROWS, {"features": 2}, "data.features is for LIBSVM"),
    ],
)
def test_mistakes(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_decimal_commas_beside_many_text_columns(read):
    table = read("p1;x;x;x;2;0,5\np2;x;x;x;3;1,5\n", drop=(0, 1, 2, 3))
    assert contents(table) == (None, [[2], [3]], [0.5, 1.5])


def test_one_clear_decimal_comma_settles_the_others(read):
    assert read("1,234;0\n0,5;1\n").features.tolist() == [[1.234], [0.5]]


@pytest.mark.parametrize(("site", "rows"), [("cleveland", 303), ("hungarian", 261), ("switzerland", 46), ("va", 130)])
def test_heart_disease(real_data, site, rows):
    kept = ("age", "sex", "cp", "trestbps", "chol", "fbs", "restecg", "thalach", "exang", "oldpeak")
    dropped = ("slope", "ca", "thal")
    options = ReadOptions(columns=(*kept, *dropped, "num"), drop=dropped, missing="drop")
    table = read_file(real_data(f"processed.{site}.data"), options)
    assert (table.names, table.features.shape) == (kept, (rows, 10))


def test_mnist(real_data):
    path = real_data("mnist_5k.csv.gz")
    table = read_file(path, ReadOptions())
    np.testing.assert_array_equal(np.column_stack([table.features, table.labels]), np.loadtxt(path, delimiter=","))
