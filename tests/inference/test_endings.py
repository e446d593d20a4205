"""Runs with model.inference that are refused, cut short or penalised, and what they write."""

import csv
import html
import re

import numpy as np
import pytest

import proxfed
from proxfed.cli import commands
from proxfed.config.load import load_config
from proxfed.errors import InputError
from proxfed.protocol.messages import Likelihood
from proxfed.protocol.requests import decode_request
from proxfed.report.html.forest import forest_figure
from proxfed.report.html.page import PageSection, page_html
from proxfed.report.html.sources import read_sections
from proxfed.transport.in_process import DirectLinks
from tests.departure import lose_client_2_after_round_5
from tests.inference.studies import (
    FIGURES,
    generated,
    keys_of,
    study,
    table_of,
    with_files,
)
from tests.support import make_clients, model_of, outcome, read_json, train

IN_PROCESS = {"backend": "inprocess"}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"model": {"loss": "hinge"}, "algorithm": {"name": "fedsmpm"}}, "the loss hinge"),
        ({"model": {"torch": "tests.models.nets:mlp"}}, "model.torch"),
        ({"algorithm": {"name": "fedavg"}}, "which fedavg does not reach"),
        ({"algorithm": {"name": "personalized"}}, "which personalized does not reach"),
        ({"algorithm": {"batch_size": 2}}, "algorithm.batch_size"),
        ({}, "up to 1,000 coefficients, and this model has 1,001"),
    ],
)
def test_inference_is_refused_where_it_cannot_hold(keys, words):
    with pytest.raises(InputError, match=re.escape(words)) as refusal:
        train(keys | {"model": {"inference": True} | keys.get("model", {})}, make_clients([9, 9], features=1000))
    assert "model.inference" in str(refusal.value)


def assert_is_not_final(record, words):
    summary, table = record.summary(), table_of(record)
    assert (summary["status"], summary["inference"]["converged"]) == ("limit", False)
    assert words in summary["inference"]["notes"][0]
    assert table.drop(columns="estimate").isna().all(axis=None)
    assert np.allclose(table.estimate[model_of(record)["features"]], model_of(record)["coef"], rtol=1e-12)


def test_a_run_that_ends_at_a_limit_gives_no_errors(tmp_path):
    record, _ = study(generated("logistic"), tmp_path, "logistic", method="lbfgs", stop={"rounds": 3})
    assert_is_not_final(record, "reached stop.rounds = 3")


def test_a_run_that_lost_a_site_gives_no_errors(tmp_path, monkeypatch):
    lose_client_2_after_round_5(monkeypatch)
    runtime = {"workers": 3, "drop_after": 1}
    record, _ = study(generated("logistic"), tmp_path, "logistic", method="lbfgs", runtime=runtime)
    assert_is_not_final(record, "the run lost 'c'")


def test_sums_that_lack_a_site_make_no_table(tmp_path, monkeypatch):
    class Deaf(DirectLinks):
        def send(self, link, frame, most_answer_bytes):
            if not (link == 1 and isinstance(decode_request(frame)[0].request, Likelihood)):
                super().send(link, frame, most_answer_bytes)

        def heard(self, link):
            return 0.0 if link == 1 else super().heard(link)

    monkeypatch.setattr("proxfed.launch.in_process.DirectLinks", Deaf)
    record, _ = study(generated("logistic"), tmp_path, "logistic", runtime={"workers": 3, "round_timeout": 0.1})
    summary = record.summary()
    assert (summary["status"], summary["inference"]["coefficients"]) == ("limit", [])
    assert "no sums came from client 'b'" in summary["reason"]


@pytest.mark.parametrize("penalty", [{"l2": 0.1}, {"l1": 0.05}, {"bounds": [-0.1, 0.1]}])
def test_a_penalty_keeps_its_estimates_and_says_that_the_errors_do_not_hold(tmp_path, penalty):
    frame = generated("logistic").drop(columns="arm")
    record, _ = study(frame, tmp_path, "logistic", model=penalty)
    plain, _ = study(frame, tmp_path, "logistic", model={"inference": False, "l2": 0} | penalty)
    (note,) = record.summary()["inference"]["notes"]
    assert f"penalised by model.{next(iter(penalty))}, so the errors" in note
    assert np.allclose(table_of(record).estimate[["age", "year"]], model_of(plain)["coef"], rtol=1e-12)


def test_the_sums_count_in_the_bytes(tmp_path):
    frame = generated("logistic").drop(columns="arm")
    keys = {"method": "lbfgs", "wire": {"bits": 32}}
    records = [
        study(frame, tmp_path, "logistic", model={"inference": each, "l2": 0.1}, **keys)[0] for each in (True, False)
    ]
    with_table, without = (record.summary()["communication"] for record in records)
    assert with_table["uplink_bytes"] == without["uplink_bytes"]
    # From each of three sites: one triangle at the origin, and two at the model.
    assert with_table["total_bytes"] - without["total_bytes"] > 3 * 3 * 6 * 8


def test_resuming_gives_the_table_of_a_run_that_was_never_stopped(tmp_path):
    frame, out = generated("poisson"), tmp_path / "out"
    keys = with_files(keys_of(frame, "poisson", "lbfgs", runtime=IN_PROCESS), frame, tmp_path)
    whole = train(keys)
    proxfed.run(keys | {"stop": {"rounds": 3}}, out=out)
    for _ in range(2):
        assert commands.resume(out, ["stop.rounds=1000"]) == 0
        assert outcome(out) == outcome(whole)
        assert read_json(out / "summary.json")["inference"] == whole.summary()["inference"]


def test_the_file_the_terminal_the_result_and_the_page_agree_and_keep_text_as_text(tmp_path, capsys):
    name = r"=1+<b>[red]$\x$"
    frame, out = generated("logistic").rename(columns={"age": name}), tmp_path / "out"
    keys = with_files(keys_of(frame, "logistic", runtime=IN_PROCESS), frame, tmp_path)
    assert commands.run(load_config(keys), "study", out, overwrite=False) == 0
    header, *lines = csv.reader((out / "coefficients.csv").read_text().splitlines())
    rows = proxfed.run(keys).coefficients
    assert header == ["term", *FIGURES]
    assert [line[0] for line in lines] == ["intercept", f"'{name}", "year", "arm=low", "arm=placebo"]
    assert [list(map(float, line[1:])) for line in lines] == [[row[key] for key in FIGURES] for row in rows]
    assert rows[-1]["ratio"] == pytest.approx(np.exp(rows[-1]["estimate"]))

    ((title, results),) = read_sections([out])
    printed, page = capsys.readouterr().out, page_html([PageSection(title, results, [])])
    figure = forest_figure(results.series[0].inference, 6.5, "black")
    figure.draw_without_rendering()
    interval = "{ratio_lower:.3g} to {ratio_upper:#.3g}".format(**rows[-1])
    assert all(words in printed for words in (name, interval))
    assert all(words in page for words in (html.escape(name), interval))
    assert figure.axes[0].get_yticklabels()[0].get_text() == name
    assert figure.axes[0].lines[-1].get_xdata().tolist() == [row["ratio"] for row in rows[1:]]
