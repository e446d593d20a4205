import pytest

from proxfed.data.readers import open_file, read_file
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError


def saved(folder, header, encoding):
    (folder / "data").write_bytes(f"{header}\n1,2,0\n3,4,1\n".encode(encoding))
    return folder / "data"


@pytest.mark.parametrize(
    ("header", "encoding", "page"),
    [
        ("年龄,性别,结果", "gbk", "GBK"),
        ("年齢,性別,結果", "cp932", "Shift JIS"),
        ("возраст,пол,исход", "cp1251", "Windows-1251"),
        ("wiek,waga,płeć", "cp1250", "Windows-1250"),
    ],
)
def test_a_garbled_header_is_noticed_and_a_key_names_its_code_page(tmp_path, header, encoding, page):
    path, label = saved(tmp_path, header, encoding), header.split(",")[-1]
    assert [kind for kind, _ in open_file(path, ReadOptions()).format_doubts] == ["garbled"]
    with pytest.raises(InputError, match=f"'{label}' is garbled, .* in {page}; save the file as UTF-8"):
        read_file(path, ReadOptions(label=label))


@pytest.mark.parametrize(
    ("header", "encoding"),
    [("größe,°C,état", "cp1252"), ("área m²,µg/l,l\u2019âge", "cp1252"), ("年龄,性别,结果", "utf-8")],
)
def test_names_that_are_read_well_raise_no_doubt(tmp_path, header, encoding):
    grid = open_file(saved(tmp_path, header, encoding), ReadOptions(label=header.split(",")[-1]))
    assert (grid.names, list(grid.format_doubts)) == (tuple(header.split(",")), [])
