"""One vocabulary for all sites, what stays at a site, and peers of the first release."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import StandardScaler

from proxfed import InputError
from proxfed.checkpoint.format import Agreement
from proxfed.client.client import Client
from proxfed.client.site import SiteWorker
from proxfed.client.worker import Worker
from proxfed.data.readers import read_file
from proxfed.data.schema.agreement import agree
from proxfed.data.table import ReadOptions
from proxfed.models.model_file import ModelLayout
from proxfed.protocol import messages_pb2 as pb
from proxfed.protocol.messages import Describe, RequestFrame, Roster
from proxfed.protocol.requests import encode_request
from proxfed.protocol.schema_codec import pack_schema, unpack_schema
from proxfed.server.setup import validation
from tests.data.saving import patients, save
from tests.support import model_of, relative, train

SHORT = {"stop": {"rounds": 5}}
DESCRIBE = Describe(ReadOptions(), 0, "auto", 0)


def test_sites_that_differ_give_the_pooled_fit(tmp_path):
    frame = patients(120).sort_values("ward", ignore_index=True)
    loud = frame[30:119].assign(ward=" " + frame.ward.str.upper(), outcome=frame.outcome.str.title() + ".")
    sites = {
        "one ward": save(frame[:30], tmp_path / "a", "parquet"),
        "loud": save(loud.rename(columns=str.upper).iloc[:, ::-1].assign(bed="b1"), tmp_path / "b", "european"),
        "one row": save(frame[119:], tmp_path / "c", "xlsx"),
    }
    data = {"sites": sites, "label": "outcome", "drop": ["bed"]}
    model = model_of(train({"data": data, "model": {"l2": 0.05}, "stop": {"grad_norm": 1e-9}}))
    X = pd.get_dummies(frame.drop(columns="outcome").assign(ward=frame.ward.str.lower()), prefix_sep="=")
    fit = LogisticRegression(C=1 / 6, solver="newton-cholesky", tol=1e-13)
    fit.fit(StandardScaler().fit_transform(X), frame.outcome)
    assert (model["features"].tolist(), model["classes"].tolist()) == (list(X), ["ill", "well"])
    assert relative(model["x"], np.append(fit.coef_, fit.intercept_)) < 1e-5


def test_a_site_without_any_value_in_a_text_column_gets_the_pooled_shares(tmp_path):
    known = patients(40)
    sites = {"a": save(patients(20).assign(ward=None), tmp_path / "a"), "b": save(known, tmp_path / "b")}
    model = model_of(train({"data": {"sites": sites, "missing": "mean"}} | SHORT))
    assert model["fill"][2:] == pytest.approx([np.mean(known.ward == ward) for ward in ("north", "south", "Zürich")])


def test_a_data_frame_is_read_as_its_file(tmp_path):
    frame = patients()
    of_file = train({"data": {"sites": {"a": save(frame, tmp_path / "a")}}} | SHORT)
    of_frame = train({"data": {"standardize": True}} | SHORT, [(frame.iloc[:, :-1], frame.outcome)])
    assert np.array_equal(model_of(of_file)["x"], model_of(of_frame)["x"])


@pytest.mark.parametrize(
    ("change", "keys", "message"),
    [
        ({"ward": 3}, {}, "'ward' holds text at client 'a', but numbers at client 'b'"),
        ({}, {"drop": ["weight"]}, "no site has a column 'weight'"),
        ({}, {"drop": ["wards"]}, "did you mean 'ward'"),
    ],
)
def test_mistakes_across_sites(tmp_path, change, keys, message):
    sites = {"a": save(patients(), tmp_path / "a"), "b": save(patients().assign(**change), tmp_path / "b")}
    with pytest.raises(InputError, match=message):
        train({"data": {"sites": sites} | keys})


@pytest.mark.parametrize("joined", [False, True])
@pytest.mark.parametrize(
    ("column", "rows", "distinct"), [("ward", 30, 30), ("outcome", 30, 30), ("patient_id", 3, 3), ("Name", 60, 12)]
)
def test_no_value_of_an_id_column_leaves_its_site(tmp_path, joined, column, rows, distinct):
    frame = patients(rows).assign(**{column: [f"secret-{row % distinct}" for row in range(rows)]})
    path = save(frame, tmp_path / "a")
    worker = SiteWorker("a", path, tmp_path, 1, lambda _: None) if joined else Worker({0: path})
    describe = Describe(ReadOptions(label="outcome"), 0, "auto", 0)
    answer = worker.answer(encode_request(RequestFrame(describe, roster=Roster("0", [0])), 1))
    message = str(worker.error) if joined else pb.ToServer.FromString(answer).failure.message
    assert b"secret" not in answer
    assert f"('{column}')" in message
    assert "like an id" in message


def test_a_server_that_passes_over_text_columns_is_refused(tmp_path):
    client = Client(0, save(patients(), tmp_path / "a"), None)
    as_it_sees = replace(client.describe(DESCRIBE), categories={})
    schema = unpack_schema(pack_schema(agree({"a": as_it_sees}, "auto", (), ReadOptions())))
    with pytest.raises(InputError, match="upgrade proxfed there"):
        client.moments(schema)


def test_a_site_that_cannot_match_another_spelling_of_its_labels_is_refused(tmp_path):
    new = Client(0, save(patients(), tmp_path / "a"), None).describe(DESCRIBE)
    other = replace(new, labels=("ILL", "well"))
    old = replace(other, folds_labels=False)
    with pytest.raises(InputError, match="upgrade proxfed at b"):
        agree({"a": new, "b": old}, "auto", (), ReadOptions())
    schema = agree({"a": new, "b": other}, "auto", (), ReadOptions())
    agreement = Agreement("0", ModelLayout(6, schema), np.zeros(6), [new.digest] * 3, None)
    assert list(validation._changed(agreement, {0: replace(new, folds_labels=False), 1: other, 2: old})) == [2]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["(1.5)", "(2)", "3"] * 4, "line 2, .* minus sign in front"),
        (["3", "1.5-", "2-"] * 4, "line 3, .* minus sign in front"),
        ([f"{70 + row}.5 kg" for row in range(12)], "without units"),
    ],
)
def test_numbers_in_another_notation_are_no_categories(tmp_path, cells, message):
    (tmp_path / "a").write_text("x,w,y\n" + "".join(f"1,{cell},0\n" for cell in cells))
    with pytest.raises(InputError, match=message):
        read_file(tmp_path / "a", ReadOptions())
