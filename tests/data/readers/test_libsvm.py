import numpy as np
import pytest
from scipy.sparse import csr_array
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

from proxfed.data.readers import read_file
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "data").write_text(content, encoding="utf-8")
        return read_file(tmp_path / "data", ReadOptions(**options))

    return read


def assert_agrees_with_scikit_learn(path):
    table = read_file(path, ReadOptions())
    features, labels = load_svmlight_file(str(path), zero_based=True)
    assert table.features.shape == features.shape
    assert (table.features != csr_array(features)).nnz == 0
    np.testing.assert_array_equal(table.labels, labels)


@pytest.mark.parametrize("zero_based", [True, False])
def test_random_data_agrees_with_scikit_learn(tmp_path, zero_based):
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, 9)) * 10.0 ** rng.integers(-20, 20, (60, 9)) * (rng.random((60, 9)) < 0.2)
    path = tmp_path / "data"
    dump_svmlight_file(features, rng.normal(size=60), str(path), zero_based=zero_based, comment="a, b, c")
    assert_agrees_with_scikit_learn(path)


@pytest.mark.parametrize("name", ["w8a.bz2", "mushrooms.bz2", "a9a.t.bz2"])
def test_real_data_agrees_with_scikit_learn(real_data, name):
    assert_agrees_with_scikit_learn(real_data(name))


def test_comments_qid_unsorted_indices_and_zeros(read):
    table = read("# made up\n+1 qid:7 3:2.5\xa01:\u22121e-1 # first\n\n-1\n2\t2:0\t4:0\n")
    assert (table.origin, table.names) == ("libsvm", None)
    assert isinstance(table.features, csr_array)
    assert table.features.shape == (3, 5)
    assert table.features.indices.tolist() == [1, 3]
    assert table.features.data.tolist() == [-0.1, 2.5]
    assert table.labels.tolist() == [1, -1, 2]


def test_the_format_is_found_after_many_rows_without_features(read):
    assert read("-1 \n" * 5000 + "+1 2:1 \n").features.shape == (5001, 3)


@pytest.mark.parametrize("options", [{"format": "libsvm"}, {"features": 5}])
def test_labels_alone_are_libsvm_if_an_option_says_so(read, options):
    table = read("1\n-1\n", **options)
    assert (table.features.nnz, table.labels.tolist()) == (0, [1, -1])


def test_one_stored_zero_shows_that_index_zero_is_used(read):
    features = read("1 1:3\n1 0:0 1:2\n-1 0:0 2:0\n").features
    assert features.indices.tolist() == [1, 0, 1]
    assert features.data.tolist() == [3, 0, 2]
    assert read("1 0:0\n-1 0:4\n").features.data.tolist() == [4]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 2:1 3:1 2:0", "column 11: '2:0' repeats an index"),
        ("1 2:nan", "column 3: '2:nan' has no finite number"),
        ("1 2:1e999", "column 3: '2:1e999' has no finite number"),
        ("1 2:0,5", "column 3: '2:0,5' has no finite number"),
        ("1 2:", "column 3: '2:' has no finite number"),
        ("1 2:1 7", "column 7: '7' is not index:value"),
        ("1 -2:1", "column 3: '-2:1' is not index:value"),
        ("1 11:1", r"column 3: '11:1' has an index above data.features \(10\)"),
        ("1 " + "9" * 5000 + ":1", "column 3: .* above the limit of 100,000,000"),
        ("1e999 1:1", "column 1: the label '1e999'"),
        ("1,2 1:1", "column 1: the label '1,2'"),
        ("1:1 2:1", "column 1: the label '1:1'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_reported_with_its_place(read, row, message):
    with pytest.raises(InputError, match=f"line 3, {message}"):
        read(f"1 10:1\n\n{row}\n-1 1:1\n", features=10)


@pytest.mark.parametrize("labels", ["1,3", "1, 3", "1, 3, 4"])
def test_a_multi_label_file_is_not_taken_for_a_table(read, labels):
    with pytest.raises(InputError, match=f"line 1, column 1: the label '{labels}' .* multi-label"):
        read(f"{labels} 1:1 2:1\n" * 20)


@pytest.mark.parametrize(("key", "value"), [("label", 0), ("columns", ("a",)), ("drop", (0,)), ("by", "site")])
def test_table_options_are_refused(read, key, value):
    with pytest.raises(InputError, match=f"data.{key} is for tables"):
        read("1 1:1\n", **{key: value})
