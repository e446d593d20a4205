"""A site's say in a study, with the test in the server's place."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from proxfed.aggregation.secure.keys import credentials_for_run
from proxfed.algorithms.problem import Problem
from proxfed.client.consent import sent_log
from proxfed.client.consent.study import AskedStudy
from proxfed.client.consent.terms import Terms
from proxfed.client.site import SiteWorker
from proxfed.config.load import load_config
from proxfed.config.site_policy import SitePolicy, load_site_policy
from proxfed.data.schema.agreement import Schema
from proxfed.data.schema.labels import Labelling
from proxfed.data.schema.scaling import Scaling
from proxfed.data.table import ReadOptions
from proxfed.errors import InputError
from proxfed.launch.job import make_job_for_sites
from proxfed.models.penalty import Penalty
from proxfed.protocol import messages as m
from proxfed.protocol.answers import AnswerFrame
from proxfed.protocol.requests import encode_request
from proxfed.sampling.participation import participation
from proxfed.server.plan import read_options
from proxfed.server.setup.announcement import announcement

CREDENTIALS = credentials_for_run(bytes(32), "abc")[0]
SCHEMA = Schema("table", 2, ("age", "sex"), 0, Labelling((0.0, 1.0)))
PRIVATE = {"secure": True, "colluders": 1, "epsilon": 1.0, "delta": 1e-5, "unit": "row"}


def describe(announced=None, **options):
    options = ReadOptions(**{"label": "event", "drop": ("diagnosis",)} | options)
    return m.Describe(options, loss="auto", announcement={"method": "scaffnew"} if announced is None else announced)


def start(method):
    return m.Start(0, method, Problem(np.zeros(3), 1.0, 0.1, participation(1, None, ()), Penalty()), {})


class Site:
    """It has 30 patients, one of whom has a rare diagnosis."""

    def __init__(self, folder, credentials=None, study=None, text=None, **policy):
        rows = [f"{40 + i},{i % 2},{'flu' if i else 'kuru'},{int(i % 3 == 0)}" for i in range(30)]
        (file := folder / "a.csv").write_text(text or "\n".join(["age,sex,diagnosis,event", *rows]))
        self.said, self._sequence, self._credentials = [], 0, credentials
        terms = Terms(study, SitePolicy(**policy))
        self.worker = SiteWorker("a", file, folder, 10, self.said.append, credentials=credentials, terms=terms)

    def answers(self, request, run=None):
        fingerprint = self._credentials.roster.fingerprint if self._credentials else ""
        roster = m.Roster(run, [0], fingerprint=fingerprint) if run else None
        self._sequence += 1
        self.last = self.worker.answer(encode_request(m.RequestFrame(request, roster=roster), self._sequence))
        return AnswerFrame(self.last).failure() is None

    warnings = property(lambda self: [line for line in self.said if line.startswith("warning")])
    error = property(lambda self: str(self.worker.error))


def test_every_key_of_a_study_changes_its_digest_and_the_place_of_files_does_not():
    def digest(**sections):
        data = {"sites": dict.fromkeys("abc"), "label": "y"} | sections.pop("data", {})
        plan = make_job_for_sites(load_config({"data": data} | sections), roster=CREDENTIALS.roster).plan
        options, announced = read_options(plan.config), announcement(plan.config)
        return AskedStudy.of(m.Describe(options, loss=plan.asked_loss(), announcement=announced)).digest

    newton = {"name": "newton"}
    data = {"label": "z", "use": ["u"], "drop": ["u"], "categories": ["u"], "offset": "u", "weight": "u"}
    data |= {"classes": [0, 1], "positive": [1], "ranges": {"u": [0, 1]}, "missing": "drop", "columns": ["u", "y"]}
    digests = [
        digest(),
        *(digest(data={key: value}) for key, value in data.items()),
        *(digest(data={"time": name}, model={"loss": "cox"}, algorithm=newton) for name in "tu"),
        *(digest(model={key: True}, algorithm=newton) for key in ("site_effects", "inference")),
        *(digest(algorithm={"name": name}) for name in ("newton", "auto")),
        digest(model={"loss": "poisson"}, algorithm=newton),
        digest(data={"classes": [0, 1]}, privacy={"secure": True}),
    ]
    assert len(set(digests)) == len(digests)
    assert digest(data={"sites": {"d": "d.csv"}}, stop={"rounds": 5}) == digests[0]


def test_a_digest_stays_the_same_from_release_to_release():
    assert AskedStudy.of(describe()).digest == "8b40812547dcdb81a17e061655944d90986ce4d14119d486c03da8e65f2c6c18"


def test_the_server_cannot_forge_a_line_of_the_study():
    text = AskedStudy.of(describe({"method": "a\n  privacy  secure sums", "\nlabel": 1}, label="x\n")).text()
    assert len(text.splitlines()) == 7


def test_by_default_a_site_warns_and_answers(tmp_path):
    rows = [",".join([*(str(i * j + i * i) for j in range(15)), str(int(i == 0))]) for i in range(10)]
    site = Site(tmp_path, text="\n".join([",".join([*(f"x{j}" for j in range(15)), "event"]), *rows]))
    assert site.answers(describe(drop=()), "0")
    assert site.answers(m.Agree(replace(SCHEMA, width=15, names=None), own_names=True))
    assert site.answers(m.Build(Scaling(), 0.1, 0.1, True))
    assert "fewer than 3 rows have the label 1 (1)" in site.warnings[0]
    assert "10 rows are fewer than 3 for each of the model's 16" in site.warnings[1]
    assert (site := Site(tmp_path)).answers(describe(label="sex", drop=()), "1")
    assert "label was event, and is sex now" in site.warnings[0]
    assert "'kuru' in 'diagnosis' (1)" in site.warnings[1]


@pytest.mark.parametrize(
    ("policy", "allowed", "refused", "message"),
    [
        ({"columns": ["Age", "sex", "event"]}, {}, {"drop": ()}, "uses 'diagnosis'"),
        ({"columns": ["age", "event"]}, {"use": ("age",)}, {"use": ("age",), "label": "sex"}, "uses 'sex'"),
        ({"columns": ["age", "event"]}, {"use": ("age",)}, {"use": ("age",), "weight": "sex"}, "uses 'sex'"),
        ({"min_category_rows": 15}, {}, {"drop": ()}, "'kuru' in 'diagnosis' (1)"),
        ({"min_category_rows": 16}, {"use": ("age",)}, {}, "0 in 'sex' (15)"),
        ({"min_class_rows": 11}, {"label": "sex"}, {}, "the label 1 (10)"),
        ({"min_rows_per_parameter": 16}, {"use": ("age",)}, {}, "fewer than 16 for each of the model's 2"),
    ],
)
def test_a_policy_refuses_before_anything_leaves(policy, allowed, refused, message, tmp_path):
    assert Site(tmp_path, **policy).answers(describe(**allowed), "0")
    site = Site(tmp_path, **policy)
    assert not site.answers(describe(**refused), "1")
    assert message in site.error
    assert AnswerFrame(site.last).failure().message == "its data cannot be used; the site's own output says why"
    # The rows have been read by now, and the server may ask on.
    assert not site.answers(m.Agree(SCHEMA, moments_wanted=True))


def test_the_server_cannot_rename_a_column_past_the_policy(tmp_path):
    text = "\n".join(f"{i},{i % 2}" for i in range(20))
    request = describe(columns=("age", "event"), drop=())
    assert not Site(tmp_path, text=text, columns=["age", "event"]).answers(request, "0")
    assert Site(tmp_path, study=AskedStudy.of(request).digest, text=text, columns=["age", "event"]).answers(
        request, "0"
    )


def test_the_parameters_that_other_sites_add_count_too(tmp_path):
    site = Site(tmp_path, min_rows_per_parameter=10)
    assert site.answers(describe(), "0")
    assert not site.answers(m.Agree(replace(SCHEMA, task=Labelling((0.0, 1.0, 2.0))), moments_wanted=True))
    assert "6 or more parameters" in site.error


@pytest.mark.parametrize(
    ("later", "run", "message"),
    [
        (describe(label="sex"), None, "label was event, and is sex now"),
        (describe(drop=()), "2", "drop was diagnosis"),
        (describe({}), "2", "method was scaffnew"),
        (m.Agree(replace(SCHEMA, task=Labelling((0.0, 1.0), (0.0,)))), None, "positive was not set, and is 0"),
        (m.Agree(replace(SCHEMA, width=3, sites=("a",))), None, "site_effects"),
        (start("gd"), None, "method was scaffnew, and is gd now"),
    ],
)
def test_the_server_is_held_to_the_study(later, run, message, tmp_path):
    site = Site(tmp_path)
    assert site.answers(describe(), "0")
    assert site.answers(describe(), "2")
    assert not site.answers(later, run)
    assert message in site.error


@pytest.mark.parametrize(("positive", "is_kept"), [((1.0, 2.0), True), ((2.0,), False), ((0.0, 1.0, 2.0), False)])
def test_the_positive_labels_are_the_announced_ones(positive, is_kept, tmp_path):
    site = Site(tmp_path)
    assert site.answers(describe({"method": "auto", "positive": ["1", 2, "n/a"]}), "0")
    assert site.answers(m.Agree(replace(SCHEMA, task=Labelling((0.0, 1.0), positive)))) == is_kept


def test_a_waiting_site_follows_a_new_run_with_a_warning_unless_its_study_is_pinned(tmp_path):
    site = Site(tmp_path)
    assert site.answers(describe(), "0")
    assert site.answers(describe(label="sex"), "1")
    assert any("label was event, and is sex now" in line for line in site.warnings)
    pinned = Site(tmp_path, study=AskedStudy.of(describe()).digest)
    assert pinned.answers(describe(), "2")
    assert not pinned.answers(describe(label="sex"), "3")


def test_a_run_keeps_its_study_when_the_site_restarts(tmp_path):
    assert Site(tmp_path).answers(describe(), "0")
    changed = describe(label="sex")
    assert not Site(tmp_path).answers(changed, "0")
    assert not Site(tmp_path, study=AskedStudy.of(describe()).digest).answers(changed, "1")
    assert Site(tmp_path, study=AskedStudy.of(changed).digest).answers(changed, "0")


def test_an_older_server_is_held_to_what_it_first_shows(tmp_path):
    site = Site(tmp_path)
    assert site.answers(describe({}), "0")
    assert "method   not announced" in site.said[0]
    assert site.answers(m.Agree(SCHEMA))
    site = Site(tmp_path)
    assert site.answers(describe({}), "0")
    assert not site.answers(m.Agree(replace(SCHEMA, task=Labelling((0.0, 1.0), other_loss="hinge"))))
    assert Site(tmp_path).answers(describe(), "0")


@pytest.mark.parametrize(
    ("credentials", "announced", "policy", "message"),
    [
        (None, PRIVATE, {}, "--roster is missing"),
        (CREDENTIALS, {"method": "gd"}, {}, "no secure sums"),
        (replace(CREDENTIALS, least_colluders=2), PRIVATE, {}, "privacy.colluders to 2"),
        (CREDENTIALS, PRIVATE, {"min_class_rows": 1}, "pin it with --study"),
    ],
)
def test_these_refusals_need_no_look_at_the_rows(credentials, announced, policy, message, tmp_path):
    site = Site(tmp_path, credentials, **policy)
    (tmp_path / "a.csv").unlink()
    assert not site.answers(describe(announced), "0")
    assert message in site.error


@pytest.mark.parametrize("is_pinned", [False, True])
def test_under_differential_privacy_only_a_pinned_study_is_refused_for_its_rows(is_pinned, tmp_path):
    request = describe(PRIVATE | {"method": "auto", "ranges": {"age": [0, 9]}}, drop=(), tolerant=True)
    request = request._replace(options=replace(request.options, classes=(0.0, 1.0)))
    site = Site(tmp_path, CREDENTIALS, AskedStudy.of(request).digest if is_pinned else None, "age,event\n1,0\n2,1\n")
    assert site.answers(request, "0") != is_pinned
    assert "--min-rows" in (site.error if is_pinned else "".join(site.warnings))


def test_the_log_counts_every_message_and_grows_by_days(tmp_path, monkeypatch):
    (path := tmp_path / "sent.jsonl").write_text("a line that was cut o")
    for day in (1, 1, 2):
        now = SimpleNamespace(isoformat=lambda timespec, day=day: f"2030-01-0{day}T08:00:00+00:00")
        monkeypatch.setattr(sent_log, "datetime", SimpleNamespace(now=lambda _, now=now: now))
        log = sent_log.SentLog(tmp_path, pytest.fail)
        for size in range(1, 1001):
            log.add("update", size, "study")
        log.write()
    foreign, *lines = path.read_text().splitlines()
    assert foreign == "a line that was cut o"
    counts = [(line["messages"], line["bytes"], line["largest"]) for line in map(json.loads, lines)]
    assert counts == [(2000, 1_001_000, 1000), (1000, 500_500, 1000)]


@pytest.mark.parametrize("name", ["sent.jsonl", "study.json"])
def test_a_record_that_cannot_be_read_is_not_replaced(name, tmp_path):
    (tmp_path / name).mkdir()
    with pytest.raises(InputError, match=name):
        Site(tmp_path).worker.hello()


@pytest.mark.parametrize(
    ("text", "message"),
    [("min_class_row: 5", "min_class_rows"), ("columns:", "columns has no value"), ("min_class_rows: few", "whole")],
)
def test_a_slip_in_a_policy_is_not_passed_over(text, message, tmp_path):
    (path := tmp_path / "policy.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_site_policy(path)
