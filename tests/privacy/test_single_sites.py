"""Ways in which a server could make one site's values stand out from its group's sum, or leave unmasked."""

from dataclasses import replace

import numpy as np
import pytest

from proxfed.aggregation.secure.masker import Refused
from proxfed.client.consent.held_study import HeldStudy
from proxfed.client.consent.study import AskedStudy
from proxfed.client.consent.terms import NoConsent, Terms
from proxfed.client.secure.admission import Admission
from proxfed.config.site_policy import SitePolicy
from proxfed.data.schema.labels import Labelling
from proxfed.data.schema.scaling import Moments, Scaling
from proxfed.protocol import messages as m
from proxfed.protocol.answers import AnswerFrame
from proxfed.protocol.requests import encode_request
from tests.privacy.test_consent import CREDENTIALS, PRIVATE, SCHEMA, Site, describe, start
from tests.privacy.test_views import asking, ending, of

SECURE = {"method": "scaffnew", "secure": True, "colluders": 1}


@pytest.mark.parametrize("eta", [[1.0, 1e-30, 1e-30], [[1.0, 1e-30, 1e-30]]])
def test_the_members_of_a_group_take_the_same_step(eta):
    """The others would add zeros."""
    change = asking(m.Start, parameters=lambda start: start.parameters | {"eta": eta})
    assert "different values of a parameter" in ending(change, "fedsmpm")


class Started:
    """A worker that has been set up, with the test in the server's place from then on."""

    def __init__(self):
        def halting(frame):
            self.start = frame.request
            return frame._replace(request=m.Save(), before=[*frame.before, self.start])

        links = []
        ending(of(m.Start, halting), links=links)
        self.worker, self._number = links[0].workers[0], 100
        self.worker.hello()

    def ask(self, *requests):
        for request in requests:
            self._number += 1
            is_masked = isinstance(request, m.Restore | m.Train)
            frame = m.RequestFrame(request, summed=is_masked, number=self._number * is_masked)
            answer = AnswerFrame(self.worker.answer(encode_request(frame, self._number)))
            assert answer.failure() is None
        return answer


@pytest.mark.parametrize("is_lost", [False, True], ids=["started again", "shard lost"])
def test_a_site_that_has_not_recentred_has_another_view_than_one_that_has(is_lost, monkeypatch):
    monkeypatch.setattr("secrets.token_hex", lambda size: "ab" * size)
    moved, unmoved, restore = Started(), Started(), m.Restore([None], variates_only=True)
    moved.ask(restore)
    unmoved.ask(*([restore._replace(shards=["ab"])] if is_lost else [restore, unmoved.start]))
    one, other = (each.ask(m.Recentre(np.ones(6)), m.Save()).replies(m.Save()).each[0] for each in (moved, unmoved))
    assert one[:-16].tolist() != other[:-16].tolist()
    assert one[-16:].tolist() != other[-16:].tolist()


def test_a_site_that_is_started_again_has_no_last_round_in_its_view():
    """It has forgotten that round's training loss, so the sum of a task's would be that of the others alone."""
    site = Started()
    site.ask(m.Train(1, scale=1.0))
    (client,) = (sums := site.worker._gate.hosted.sums).maskers
    assert sums.pending_view(client)
    site.ask(site.start)
    assert not sums.pending_view(client)


def test_a_task_is_not_opened_again_once_training_has_started():
    admission, task = Admission(), m.OpenTask(0, "a:B", {}, ["a"], 0.0, 0, (), False)
    for request in (task, task, start("fedopt")):
        admission.admit(request)
    with pytest.raises(Refused, match="OpenTask out of order"):
        admission.admit(task)


@pytest.mark.parametrize("asked", [{"header": 17}, {"skip_rows": ("age",)}, {"comments": False}])
def test_the_server_chooses_the_header_of_a_careful_site_only_in_a_pinned_study(asked):
    for credentials, announced, policy in [(CREDENTIALS, SECURE, {}), (None, {"method": "gd"}, {"min_class_rows": 2})]:
        study = AskedStudy.of(describe(announced, **asked))
        with pytest.raises(NoConsent, match=f"data.{next(iter(asked))}.*--study"):
            Terms(None, SitePolicy(**policy)).require(study, credentials)
        Terms(study.digest, SitePolicy(**policy)).require(study, credentials)
        Terms(None, SitePolicy(**policy), only_show=True).require(study, credentials)


def test_any_other_site_warns_of_a_chosen_header(tmp_path):
    said = []
    HeldStudy(tmp_path, Terms(), None, said.append).admit("0", describe(header=17))
    assert said[-1].startswith("warning: with data.header")


@pytest.mark.parametrize(("announced", "most"), [(SECURE, 1), (PRIVATE, 2)])
def test_a_site_believes_no_more_colluders_than_its_group_withstands(announced, most):
    Terms().require(AskedStudy({}, announced | {"colluders": most}), CREDENTIALS)
    with pytest.raises(NoConsent, match=f"a group of 3 withstands {most}"):
        Terms().require(AskedStudy({}, announced | {"colluders": most + 1}), CREDENTIALS)


@pytest.mark.parametrize("announced", [{}, {"batch_size": 1}])
def test_minibatches_are_part_of_the_study(announced, tmp_path):
    """The server knows which rows each site draws."""
    site = Site(tmp_path)
    assert site.answers(describe({"method": "scaffnew"} | announced), "0") and site.answers(m.Agree(SCHEMA))
    assert site.answers(m.Build(Scaling(), 0.1, 0.1, True, batch_size=1)) == bool(announced)


@pytest.mark.parametrize(
    ("loss", "declared", "classes", "is_kept"),
    [
        ("logistic", (1.0, 0.0), (0.0, 1.0), True),
        ("logistic", (0.0, 1.0), (0.0, 2.0), False),
        ("logistic", (0.0, 1.0), (0.0, 1.0, 2.0), False),
        ("logistic", (0.0, 1.0), (), False),
        ("least_squares", (), (), True),
        ("least_squares", (), (0.0, 1.0), False),
    ],
)
def test_the_classes_are_those_of_the_study(loss, declared, classes, is_kept, tmp_path):
    site = Site(tmp_path)
    assert site.answers(describe(classes=declared)._replace(loss=loss), "0")
    assert site.answers(m.Agree(replace(SCHEMA, task=Labelling(classes)))) == is_kept


@pytest.mark.parametrize("present", [29.0, 31.0])
def test_the_comparison_with_the_pooled_columns_never_fails_the_site(present, tmp_path):
    """Such a mean overflows only if the site has fewer cells than are claimed for all, and it has 30."""
    site = Site(tmp_path, CREDENTIALS)
    assert site.answers(describe(SECURE, classes=(0.0, 1.0)), "0") and site.answers(m.Agree(SCHEMA))
    assert site.answers(m.Pooled(Moments(np.full(2, present), np.full(2, 1e200), np.ones(2)), present))
