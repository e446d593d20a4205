import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from proxfed.config.syntax import MAX_BYTES, dump_yaml, parse_value, read_yaml
from proxfed.errors import InputError

seeded = settings(max_examples=150, derandomize=True, deadline=None, database=None)


def read(folder, content, encoding="utf-8"):
    (folder / "run.yaml").write_bytes(content.encode(encoding))
    return read_yaml(folder / "run.yaml")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-4", 1e-4),
        ("1e3", 1000.0),
        ("1_000", 1000),
        ("-.5", -0.5),
        ("010", 10),
        ("-.inf", -math.inf),
        ("true", True),
        ("False", False),
        ("", None),
        ("null", None),
        ("'1e3'", "1e3"),
        ("[0, null]", [0, None]),
        *[(text, text) for text in ["no", "yes", "on", "off", "1:30", "2024-01-02", "nets:build", "=", "C:\\data"]],
    ],
)
def test_values(tmp_path, text, value):
    for parsed in (parse_value(text, "--set a"), read(tmp_path, f"a: {text}")["a"]):
        assert (parsed, type(parsed)) == (value, type(value))


def test_keys_stay_as_typed_and_in_order(tmp_path):
    assert list(read(tmp_path, "01: a\n1: b\ntrue: c\nnull: d\n1e3: e\n")) == ["01", "1", "true", "null", "1e3"]


def test_anchors_and_merges_give_independent_copies(tmp_path):
    data = read(tmp_path, "a: &a {x: 1, y: [2]}\nb: &b {x: 3, z: 4}\nc: {z: 5, <<: [*a, *b]}\nd: {<<: *a, x: 6}\n")
    assert data["c"] == {"x": 1, "y": [2], "z": 5}
    assert data["d"] == {"x": 6, "y": [2]}
    assert data["d"]["y"] is not data["a"]["y"]


@pytest.mark.parametrize("content", ["", "# nothing\n", "---\n"])
def test_an_empty_file_is_an_empty_mapping(tmp_path, content):
    assert read(tmp_path, content) == {}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_line_ends_and_harmless_tabs(tmp_path, encoding):
    assert read(tmp_path, "# für\xa0alle\r\na:\t\r\n  b:\t1\t# one\r\n", encoding) == {"a": {"b": 1}}


def test_a_value_in_a_legacy_code_page_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 1, column 4: .*save the file as UTF-8"):
        read(tmp_path, "a: zürich.csv", "cp1252")


ALIAS_BOMB = "a0: &a0 [1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\nb: 2\na: 3\n", "line 3, column 1: the key 'a' is repeated from line 1"),
        ("a:\n\tb: 1\n", "line 2, column 1: .*indent with spaces"),
        ("seed:0\n", "line 1, column 5: a space is missing"),
        ("seed:0\n\n# next\nb: 1\n", "line 1, column 5: a space is missing"),
        ("a: 1\nseed:0\nb: 1\n", "line 2, column 5: a space is missing"),
        ("model:\n  l2:1e-3\n", "line 2, column 5: a space is missing"),
        ("model: {l2:1e-3}\n", "line 1, column 11: a space is missing"),
        ("a: \u201cb\u201d\n", "line 1, column 4: .*typographic quote"),
        ("a:\xa01\nb: 2\n", "line 1, column 3: .*non-breaking"),
        ("a:\n\xa0\xa0b: 2\n", "line 2, column 1: .*non-breaking"),
        ("a: 1\n---\nb: 2\n", "line 2, column 1: a second document"),
        ("a: [1, 2\nb: 3\n", "line 1, column 4: this bracket is not closed"),
        ("a: 'b\nc: 3\n", "line 1, column 4: this quote is never closed"),
        ('a: "C:\\Users"\n', "line 1, .*single quotes"),
        ('a: "\\UFFFFFFFF"\n', "line 1, .*single quotes"),
        ("a: 1\nb: \x07\n", "line 2, column 4: .*control character"),
        ("a:\n    b: 1\n  c: 2\n", "line 3, column 3: .*indentation"),
        ("- a\n", "line 1, column 1: .*'key: value' lines"),
        ("a: !!python/object/apply:os.getcwd []\n", "line 1, column 4: the tag .* is not allowed"),
        ("a: !!int b\n", "line 1, column 4: the tag '!!int'"),
        ("a: {<<: 1}\n", "merges mappings only"),
        ("a: &a [*a]\n", "alias contains itself"),
        pytest.param("a: " + "[" * 5000, "nested more than 32", id="deep"),
        pytest.param(ALIAS_BOMB, "more than 200,000 values", id="aliases"),
        pytest.param("#" * (MAX_BYTES + 1), "larger than 1 MiB", id="large"),
    ],
)
def test_mistakes(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"run\.yaml.*{message}"):
        read(tmp_path, content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_yaml(tmp_path / "absent.yaml")


def test_a_mistake_in_a_value_says_where():
    with pytest.raises(InputError, match=r"^--set data\.drop, column 1: this bracket is not closed"):
        parse_value("[a, b", "--set data.drop")


TEXT = st.text(max_size=8) | st.sampled_from(
    ["1e3", "1_0", "no", "01", "<<", "~", "a:b", "a:\tb", "\u201ca", "a\xa0", "a  #b", "two  words, " * 30]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=8,
)


@seeded
@given(st.dictionaries(TEXT, VALUES, max_size=4))
def test_what_is_dumped_reads_back(tmp_path_factory, data):
    assert repr(read(tmp_path_factory.getbasetemp(), dump_yaml(data))) == repr(data)


@seeded
@given(st.lists(st.sampled_from([*"a1 \n\t:-[]{},'\"\\#?|>%!\x85", ": ", "&a ", "*a", "<<: ", "!!int ", "---"])))
def test_any_text_gives_a_mapping_or_an_input_error(tmp_path_factory, pieces):
    with contextlib.suppress(InputError):
        assert isinstance(read(tmp_path_factory.getbasetemp(), "".join(pieces)), dict)
