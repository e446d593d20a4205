"""What all data files share: compression, encodings, limits, and never a traceback."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import issparse

from proxfed import decoding, memory
from proxfed.data.readers import read_file, unpacking
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError

CSV = "größe,b,y\n1.5,2,0\n3,-4,1\n"
COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress]


def read(folder, data, **options):
    (folder / "data").write_bytes(data)
    return read_file(folder / "data", ReadOptions(**options))


def assert_is_the_sample(table):
    assert table.names == ("größe", "b")
    assert table.features.tolist() == [[1.5, 2], [3, -4]]
    assert table.labels.tolist() == [0, 1]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression_is_found_from_the_content(tmp_path, compress):
    assert_is_the_sample(read(tmp_path, compress(CSV.encode())))


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_a_truncated_archive_is_refused(tmp_path, compress):
    with pytest.raises(InputError, match="damaged or cut short"):
        read(tmp_path, compress(CSV.encode())[:-5])


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends_read_the_same(tmp_path, encoding, line_end):
    assert_is_the_sample(read(tmp_path, CSV.replace("\n", line_end).encode(encoding)))


def test_a_stray_byte_leaves_the_rest_as_it_is(tmp_path):
    assert_is_the_sample(read(tmp_path, CSV.encode() + b"# caf\xe9\n"))


def test_labels_in_a_legacy_code_page_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3, column 2 .*save the file as UTF-8"):
        read(tmp_path, "a,y\n1,gut\n2,böse\n".encode("cp1252"))


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_a_zip_archive_of_one_file_is_that_file(tmp_path):
    assert_is_the_sample(read(tmp_path, zipped(**{"study/a.csv": CSV, "__MACOSX/study/._a.csv": "\0"})))


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (b"\xd0\xcf\x11\xe0", {}, "the workbook is damaged or cut short, or has a password"),
        (b"\x80\x04\x95", {}, "a pickle"),
        (zipped(a=CSV, b=CSV), {}, "a zip archive of a, b; unpack it"),
        (zipped(a=CSV)[:-9], {}, "damaged"),
        (b"PAR1\x15\x04", {}, "damaged"),
        (CSV.encode(), {"format": "xlsx"}, "data.format: .* is not xlsx"),
    ],
    ids=range(6),
)
def test_other_formats_are_named(tmp_path, data, options, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data, **options)


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "no such file"), (".", "is a folder"), ("x" * 300, "cannot be read"), ("a\0", "not a valid path")],
)
def test_a_path_that_is_no_readable_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / name, ReadOptions())


@pytest.mark.parametrize(
    "pack", [*COMPRESSORS, lambda data: zipped(a=data), lambda data: zipped(**{"xl/workbook.xml": data})]
)
def test_a_compression_bomb_is_refused_before_its_rows_are_parsed(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 10_000)
    monkeypatch.setattr(unpacking, "ALWAYS_UNPACKED", 200_000)
    # A reader that came as far as the short row would report that.
    with pytest.raises(InputError, match="unpacks to over"):
        read(tmp_path, pack(b"1,2\n" * 45_000 + b"3\n" + b"1,2\n" * 20_000))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(a=data)])
def test_the_size_of_an_ordinary_file_is_not_limited(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(unpacking, "ALWAYS_UNPACKED", 1000)
    assert len(read(tmp_path, pack("".join(f"{row},{row % 7}\n" for row in range(1000)).encode()))) == 1000


@pytest.mark.parametrize("row", [b"1,2\n", b"1 1:2\n"])
def test_rows_that_pass_the_memory_are_refused(tmp_path, monkeypatch, row):
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(memory, "spare_bytes", lambda: 10_000)
    assert len(read(tmp_path, row * 200)) == 200
    with pytest.raises(InputError, match=r"needs more than the .* GB of memory"):
        read(tmp_path, row * 1000)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(a=data)])
def test_a_pipe_is_read_though_it_can_be_opened_only_once(pack):
    reading, writing = os.pipe()
    os.write(writing, pack(CSV.encode()))
    os.close(writing)
    assert_is_the_sample(read_file(Path(f"/dev/fd/{reading}"), ReadOptions()))
    os.close(reading)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_text_is_the_same_wherever_the_chunks_end(encoding):
    data = "é,a\r\r\nb\r\n\rc€\rd\n\r\r\re\x1a".encode(encoding)
    for size in range(4, len(data)):
        chunks = [data[start : start + size] for start in range(0, len(data), size)]
        blocks = list(decoding.text_blocks(chunks, Path()))
        assert b"".join(block.data for block in blocks).decode() == "é,a\nb\n\nc€\nd\n\n\n\ne"
        assert blocks[-1].stop == 9


def test_the_line_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_LINE_BYTES", 10)
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 10)
    assert len(read(tmp_path, b"1,2\n1,23456789\n3,4\n")) == 3
    with pytest.raises(InputError, match="line 2: longer than"):
        read(tmp_path, b"1,2\n1,234567890\n3,4\n")


PIECES = [*'012,,;|\t  \n\n\n"#?:.-ab\xa0\x0c\u00b2', "1e999", "nan", " 1:1", " 0:0", "qid:", "sep=", "1,2\n", "a,b\n"]
COLUMN = st.sampled_from([None, None, None, 0, 1, -1, "a", ""])


@settings(max_examples=500, derandomize=True, deadline=None, database=None)
@given(
    data=st.one_of(
        st.lists(st.sampled_from(PIECES), max_size=30).map(lambda pieces: "".join(pieces).encode()),
        st.builds(bytes.__add__, st.sampled_from([b"", b"\x1f\x8b\x08", b"BZh9", b"\xff\xfe"]), st.binary()),
    ),
    options=st.fixed_dictionaries(
        {"missing": st.sampled_from(["error", "drop"])},
        optional={
            "format": st.sampled_from(["csv", "libsvm"]),
            "label": COLUMN,
            "by": COLUMN,
            "columns": st.sampled_from([None, (), ("a", "b")]),
        },
    ),
)
def test_any_bytes_give_a_table_or_an_input_error(tmp_path_factory, data, options):
    with contextlib.suppress(InputError):
        table = read(tmp_path_factory.getbasetemp(), data, **options)
        assert table.features.shape[0] == len(table.labels) > 0
        assert np.isfinite(table.features.data if issparse(table.features) else table.features).all()
