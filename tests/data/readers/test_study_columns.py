"""Chosen columns, declared levels, and each row's time, offset and weight, however the file was saved."""

import numpy as np
import pandas as pd
import pytest

from proxfed.config.load import load_config
from proxfed.data.readers import read_file
from proxfed.data.schema.agreement import agree, describe
from proxfed.data.schema.declared import columns_only, within_classes
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError
from proxfed.server.plan import read_options
from tests.data.saving import WAYS, save

ROWS = "code,parity,dose,days,w,y\n0117,3+,1.5,10,2,1\n117,0,2.5,20,1,0\n0117,10,3.5,30,0,1\nNA,2,4.5,40,0.5,0\n"


@pytest.fixture
def read(tmp_path):
    def read(keys, text=ROWS, more=""):
        (tmp_path / "rows.csv").write_text(text)
        (tmp_path / "run.yaml").write_text(f"data: {{path: rows.csv, {keys}}}\n{more}")
        options = read_options(load_config(tmp_path / "run.yaml"))
        return within_classes(read_file(tmp_path / "rows.csv", options), options), options

    return read


def encoded(table, options):
    schema = agree({"a": describe(table, "auto")}, "auto", (), options)
    return schema.features().tolist(), schema.align(table).tolist()


@pytest.mark.parametrize("way", WAYS)
def test_every_format_gives_the_same_table(tmp_path, way):
    frame = pd.DataFrame({"note": list("abcd"), "stage": [2, 10, 1, 2], "zip": ["0117", "117", "2", "2"]})
    frame = frame.assign(o=[0.5, -1.25, 0, 2], t=[3, 4, 5, 6.5], w=[1, 2, 0, 1.5], y=[0, 1, 1, 0])
    keys = {"use": ("zip", "stage"), "categories": (("Stage", ()), ("zip", ("2", "117", "0117")))}
    options = ReadOptions(time="t", offset="o", weight="w", **keys)
    table = read_file(save(frame, tmp_path / "rows", way), options)
    assert encoded(table, options) == (
        ["zip=2", "zip=117", "zip=0117", "stage=2", "stage=10"],
        [[0, 0, 1, 1, 0], [0, 1, 0, 0, 1], [1, 0, 0, 1, 0]],
    )
    values = [each.tolist() for each in (table.times, table.offsets, table.weights, table.labels)]
    assert values == [[3, 4, 6.5], [0.5, -1.25, 2], [1, 2, 1.5], [0, 1, 0]]


def test_levels_keep_the_spelling_of_the_config_and_of_the_file(read, tmp_path):
    table, options = read("use: [code, parity], categories: {code: [NA, 117, 0117], parity: }")
    assert encoded(table, options)[0] == "code=NA code=117 code=0117 parity=0 parity=2 parity=10 parity=3+".split()  # noqa: SIM905
    changed = load_config(tmp_path / "run.yaml", ["data.categories.code=[007, 1.50, True]"])
    assert load_config(changed.as_used()).data.categories["code"] == ["007", "1.50", "True"]


def test_a_declared_level_is_found_as_pandas_and_r_write_it(read):
    table, options = read("categories: {n: [1, 2], ok: [false, true]}", "n,ok,y\n2.0,TRUE,0\n1.0,FALSE,1\n")
    assert encoded(table, options)[1] == [[0, 1, 0, 1], [1, 0, 1, 0]]


def test_a_row_of_weight_0_may_be_incomplete(read):
    table, _ = read("weight: w, categories: {a: [x]}", "a,b,w,y\nx,1,1,0\nz,,0,\nx,2,3,1\n")
    assert (len(table), table.total_weight) == (2, 4)


def test_the_digest_covers_the_weights(read):
    digests = {read("use: [dose], weight: w", ROWS.replace(",2,1\n", end))[0].digest() for end in (",2,1\n", ",3,1\n")}
    assert len(digests) == 2


@pytest.mark.parametrize(
    ("keys", "text", "message"),
    [
        ("use: [code], categories: {code: [0117, NA]}", ROWS, r"line 3.*'117' is none of the levels '0117'"),
        ("use: [parity]", ROWS, "'3\\+' is not a finite number.*or to data.categories"),
        ("use: [doze]", ROWS, "data.use.*did you mean 'dose'"),
        ("use: [dose], categories: [partiy]", ROWS, "data.categories.*did you mean 'parity'"),
        ("use: [dose, y]", ROWS, "name the label in data.label"),
        ("use: [dose, w], weight: w", ROWS, "data.use and data.weight both name 'w'"),
        ("use: [dose], offset: w, weight: w", ROWS, "data.offset and data.weight both name 'w'"),
        ("use: [dose], categories: [y]", ROWS, "list its values in data.classes"),
        ("use: [2]", ROWS, "give a name, not a position"),
        ("use: [dose], categories: {code: [a, a]}", ROWS, "different levels"),
        ("use: [dose], classes: [0, 2]", ROWS, "data.classes: some rows have the label 1"),
        ("use: [dose], classes: [yes, yes]", ROWS, "lists a label twice"),
        ("use: [dose], time: days", ROWS, "data.time is for `model.loss: cox`"),
        ("weight: w", "a,w,y\n1,1,0\n2,-1,1\n", "line 3.*the weight '-1' is not between 0 and"),
        ("weight: w", "a,w,y\n1,0,0\n2,0,1\n", "every row has the weight 0"),
        ("weight: w, missing: mean", "a,w,y\n1,1,0\n2,,1\n", "line 3.*the weight is missing"),
        ("offset: o", "a,o,y\n1,1,0\n2,-inf,1\n3,1,1\n", "line 3.*not a finite number.*data.offset"),
        ("offset: o", "a,o,y\n1,2020-01-02,0\n", "data.offset needs numbers"),
        ("weight: w", "1,2,0\n3,4,1\n", "has no header; set data.columns"),
        ("weight: w", "1 1:2\n0 2:1\n", "data.weight is for tables"),
    ],
)
def test_a_mistake_is_named(read, keys, text, message):
    with pytest.raises(InputError, match=message):
        read(keys, text)


def test_declarations_give_the_schema_without_any_value_from_the_rows(read):
    keys = "use: [dose, code], categories: {code: [117, 0117, NA, unseen]}, classes: [1, 0]"
    table, options = read(keys)
    full = describe(table, "logistic")
    told = columns_only(full, options)
    other = describe(read(keys, "code,dose,y\nunseen,7,0\n")[0], "logistic")
    assert told == columns_only(other, options)
    assert agree({"a": told}, "logistic", (), options) == agree({"a": full}, "logistic", (), options)
    table, options = read("use: [code], categories: [code], missing: drop")
    with pytest.raises(InputError, match="list the levels of the column 'code'"):
        columns_only(describe(table, "logistic"), options)


def test_under_secure_sums_no_undeclared_value_is_an_error(read):
    text = "a,y\nx,no\nz,yes\nx,maybe\n"
    table, options = read("categories: {a: [x, w]}, classes: [no, yes]", text, "privacy: {secure: true}")
    assert np.array_equal(encoded(table, options)[1], [[1, 0], [0, 0]])
