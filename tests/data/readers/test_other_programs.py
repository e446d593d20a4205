"""The files of Stata, SPSS, SAS, older Excel, LibreOffice and Weka."""

import contextlib
import gzip
import random
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

from proxfed.data.readers import open_file, read_file
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError
from tests.data.saving import patients, save

OPTIONS = ReadOptions(missing="mean")
WARDS = {1: "north", 2: "south", 3: "Zürich"}


def with_gap():
    frame = patients(30)
    frame.loc[3, "dose"] = np.nan
    return frame


def labelled(write):
    def save_labelled(frame, path):
        coded = frame.assign(ward=frame.ward.map({name: code for code, name in WARDS.items()}))
        write(coded, str(path), variable_value_labels={"ward": WARDS})

    return save_labelled


def save_old_stata(frame, path):
    frame.astype({"ward": "category", "dose": "float32"}).to_stata(path, write_index=False, version=114)


def save_xls(frame, path):
    workbook = xlwt.Workbook()
    sheet = workbook.add_sheet("rows")
    for row, cells in enumerate([list(frame), *frame.fillna("").to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row + 1, column + 1, cell)
    workbook.save(str(path))


def save_ods(frame, path, last_rows='"1048000"><table:table-cell table:number-columns-repeated="1024"/>'):
    def cell(value):
        kind = 'value-type="string"' if isinstance(value, str) else f'value-type="float" office:value="{value}"'
        return f"<table:table-cell office:{kind}><text:p>{value}</text:p></table:table-cell>"

    rows = ["".join(map(cell, cells)) for cells in [list(frame), *frame.fillna("").to_numpy().tolist()]]
    content = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    content += f"<table:table-row table:number-rows-repeated={last_rows}</table:table-row>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        sheet = f'<table:table table:name="rows">{content}</table:table>'
        archive.writestr("content.xml", f"<office:document-content>{sheet}</office:document-content>")


def save_arff(frame, path):
    head = "% made up\n@RELATION visits\n@attribute 'age' INTEGER\n@attribute dose real % in mg\n"
    head += "@attribute ward {north, 'south', Zürich}\n@attribute\toutcome\t{ill,well}\n\n@data\n"
    path.write_text(head + frame.to_csv(index=False, header=False, na_rep="?"), encoding="utf-8")


WAYS = {
    "stata": labelled(pyreadstat.write_dta),
    "stata-114": save_old_stata,
    "spss": labelled(pyreadstat.write_sav),
    "spss-zsav": labelled(lambda *given, **named: pyreadstat.write_sav(*given, compress=True, **named)),
    "sas": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "sas-5": lambda frame, path: pyreadstat.write_xport(frame, str(path), file_format_version=5),
    "xls": save_xls,
    "ods": save_ods,
    "arff": save_arff,
}


@pytest.mark.parametrize("way", WAYS)
def test_each_gives_the_table_of_its_csv_file(tmp_path, way):
    expected = read_file(save(with_gap(), tmp_path / "csv"), OPTIONS)
    WAYS[way](with_gap(), path := tmp_path / "data")
    assert read_file(path, OPTIONS).digest() == expected.digest()
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert read_file(path, ReadOptions(way.partition("-")[0], missing="mean")).digest() == expected.digest()


def test_a_portable_spss_file(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"A": [1.5, np.nan], "Y": [0, 1]}), str(tmp_path / "data"))
    np.testing.assert_array_equal(read_file(tmp_path / "data", OPTIONS).features, [[1.5], [np.nan]])


@pytest.mark.parametrize("way", WAYS)
def test_a_damaged_file_gives_a_table_or_a_message(tmp_path, way):
    WAYS[way](with_gap(), path := tmp_path / "data")
    data, rng = path.read_bytes(), random.Random(0)
    for _ in range(15):
        place = rng.randrange(len(data))
        path.write_bytes(data[:place] + rng.choice([b"", rng.randbytes(4) + data[place + 4 :]]))
        with contextlib.suppress(InputError):
            assert len(read_file(path, OPTIONS)) > 0


def test_each_programs_own_missing_values(tmp_path):
    frame = pd.DataFrame({"a": [1, 99, 2], "smokes": [1, 2, -9], "y": [0, 1, 0]})
    labels = {"a": {99: "refused"}, "smokes": {1: "no", 2: "yes", -9: "not asked"}}
    missing = {"a": [99], "smokes": [{"lo": -9, "hi": -1}]}
    pyreadstat.write_sav(frame, str(tmp_path / "spss"), variable_value_labels=labels, missing_ranges=missing)
    frame = pd.DataFrame({"a": [1, "a", 2], "smokes": [1, 2, "b"], "y": [0, 1, 0]})
    labels, missing = {"smokes": {1: "no", 2: "yes", "b": "not asked"}}, {"a": ["a"], "smokes": ["b"]}
    pyreadstat.write_dta(frame, str(tmp_path / "stata"), variable_value_labels=labels, missing_user_values=missing)
    for name in ("spss", "stata"):
        table = read_file(tmp_path / name, OPTIONS)
        np.testing.assert_array_equal(table.features, [[1, 0], [np.nan, 1], [2, np.nan]])
        assert table.categories == {1: ("no", "yes")}


def test_labels_neither_merge_values_nor_hide_numbers(tmp_path):
    frame = pd.DataFrame({"kind": [1, 2, 3], "pain": [0, 4, 10], "y": [0, 1, 0]})
    labels = {"kind": {1: "other", 2: "Other", 3: "a"}, "pain": {0: "none", 10: "worst"}}
    pyreadstat.write_sav(frame, str(tmp_path / "data"), variable_value_labels=labels)
    table = read_file(tmp_path / "data", OPTIONS)
    assert table.categories == {0: ("a", "other (1)", "other (2)")}
    assert table.features[:, 1].tolist() == [0, 4, 10]
    assert open_file(tmp_path / "data", OPTIONS).format_doubts == [("value labels", 1)]


def test_sas_takes_its_labels_from_the_catalogue_beside_it(tmp_path, monkeypatch):
    frame = pd.DataFrame({"ward": [2, 1], "y": [0, 1]})
    pyreadstat.write_xport(frame, str(tmp_path / "visits.xpt"), variable_format={"ward": "WARD"})
    assert read_file(tmp_path / "visits.xpt", OPTIONS).categories == {}
    (tmp_path / "formats.sas7bcat").write_bytes(b"damaged")
    with pytest.raises(InputError, match="the catalogue of labels is damaged"):
        read_file(tmp_path / "visits.xpt", OPTIONS)
    # pyreadstat cannot write a catalogue.
    catalogue = {}, SimpleNamespace(value_labels={"WARD": WARDS})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **__: catalogue)
    assert read_file(tmp_path / "visits.xpt", OPTIONS).categories == {0: ("north", "south")}


def test_without_pyreadstat_the_extra_is_named(tmp_path, monkeypatch):
    save_old_stata(with_gap(), tmp_path / "data")
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"a file of Stata; .*pip install 'proxfed\[formats\]'"):
        read_file(tmp_path / "data", OPTIONS)


def test_a_name_tells_what_a_damaged_file_was_but_text_stays_text(tmp_path):
    (tmp_path / "a.sav").write_bytes(b"lost" + bytes(200))
    with pytest.raises(InputError, match="the SPSS file is damaged"):
        read_file(tmp_path / "a.sav", OPTIONS)
    assert len(read_file(save(patients(5), tmp_path / "a.dta"), OPTIONS)) == 5


def test_a_repeated_cell_cannot_fill_the_memory(tmp_path):
    cell = '<table:table-cell table:number-columns-repeated="1024" office:value-type="float" office:value="1"/>'
    save_ods(with_gap(), tmp_path / "data", f'"1048000">{cell}')
    with pytest.raises(InputError, match="pass the limit of 50,000,000 cells"):
        read_file(tmp_path / "data", OPTIONS)


ARFF = "@relation r\n@attribute 'a b' numeric\n@attribute c {'x, y','it\\'s',50%}\n@attribute y {no,yes}\n@data\n"


def test_arff_rows_may_be_quoted_or_sparse(tmp_path):
    rows = "1.5, 'it\\'s', yes % first\n?,\"x, y\",no\n{0 2, 2 yes}\n{1 'it\\'s'}\n{}\n3\t'x, y'\tno\n"
    (tmp_path / "data").write_text(ARFF + rows)
    table = read_file(tmp_path / "data", OPTIONS)
    assert (table.names, table.categories) == (("a b", "c"), {1: ("it's", "x, y")})
    np.testing.assert_array_equal(table.features, [[1.5, 0], [np.nan, 1], [2, 1], [0, 0], [0, 1], [3, 1]])
    assert table.labels.tolist() == ["yes", "no", "yes", "no", "no", "no"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ARFF + "1,no\n", "line 6: there are 3 attributes, but this row has 2"),
        (ARFF + "1,'x, y,no\n", "line 6: a quote is not closed"),
        (ARFF + "1,'x, y',no,{2}\n", "line 6: a row's weight"),
        (ARFF + "{0 1}, {2}\n", "line 6: a row's weight"),
        (ARFF + "{3 1}\n", "line 6: this is no sparse row"),
        (ARFF, "has no data rows"),
        ("@relation r\n@attribute bag relational\n", "line 2: the attribute 'bag' is 'relational'"),
        ("@relation r\n@attribute a real\n1\n", "line 3: '1' is neither"),
    ],
    ids=range(8),
)
def test_a_mistake_in_arff_is_reported_with_its_line(tmp_path, content, message):
    (tmp_path / "data").write_text(content)
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "data", OPTIONS)
