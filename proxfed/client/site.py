"""The worker of an institution that joins a server which it does not control."""

import itertools
from collections.abc import Callable
from functools import cache
from pathlib import Path

from proxfed import storage
from proxfed.aggregation.private.ledger import PrivacyLedger, PrivacyRefusal
from proxfed.aggregation.secure.keys import Credentials
from proxfed.aggregation.secure.masker import Refused
from proxfed.client.client import Client
from proxfed.client.consent.held_study import HeldStudy
from proxfed.client.consent.row_checks import RowChecks
from proxfed.client.consent.sent_log import SentLog, kind_of
from proxfed.client.consent.study import AskedStudy
from proxfed.client.consent.terms import NoConsent, Terms
from proxfed.client.private.guard import PrivacyGuard
from proxfed.client.worker import Worker
from proxfed.data.schema.agreement import Description
from proxfed.errors import InputError, ProxfedError, RunError
from proxfed.memory import shortage
from proxfed.models.model_file import model_files
from proxfed.protocol import messages as m
from proxfed.user_code import NotAllowed, UserCode


class SiteWorker(Worker):
    def __init__(
        self,
        name: str,
        data: Path,
        state: Path,
        least_rows: int,
        tell: Callable[[str], None],
        code: UserCode | None = None,
        device: str = "cpu",
        credentials: Credentials | None = None,
        terms: Terms | None = None,
        ledger: PrivacyLedger | None = None,
    ) -> None:
        super().__init__({}, None, code, device)
        self._state, self._own_credentials = state, credentials
        self._name, self._data, self._least_rows, self._tell = name, data, least_rows, tell
        self.model_path = state / "model.npz"
        # What went wrong here, in full. The server is told less.
        self.error: ProxfedError | None = None
        self.status, self._run, self._kind = "", "", ""
        terms = terms or Terms()
        self._study, self._checks = HeldStudy(state, terms, credentials, tell), RowChecks(data, least_rows, terms, tell)
        self._privacy = PrivacyGuard(ledger, cache(lambda warning: tell(f"warning: {warning}")))
        self.log = SentLog(state, tell)
        # It is called with the run and the study of each set-up, before the site consents or refuses.
        self.on_study: Callable[[str, AskedStudy], None] = lambda run, study: None

    def close(self) -> None:
        self.log.write()
        self._privacy.close()

    def hello(self, site: str = "") -> bytes:
        hello = super().hello(self._name)
        self.log.add("hello", len(hello))
        return hello

    def answer(self, data: bytes) -> bytes:
        self._kind = "receipt"
        answer = super().answer(data)
        if not self.error:
            self._study.store()
        self.log.add("failure" if self.error else self._kind, len(answer), self._study.digest)
        return answer

    def preview(self, frame: m.RequestFrame) -> str:
        """Says all that a join would say about this first frame, and answers nothing. Returns the study's digest."""
        if not (frame.roster and isinstance(request := frame.request, m.Describe | m.OpenTask)):
            raise RunError("the server did not begin with its study; try again")
        self._admit(frame)
        if isinstance(request, m.Describe):
            if self._own_credentials:
                self._privacy.begin(frame.roster, request)
                self._privacy.admit(request)
            client = self._privacy.client(frame.roster.clients[0], self._data, None, self._own_credentials, bytes)
            description = client.describe(request)
            self._checks.check_table(client.training_rows, request)
            if not request.announcement.get("secure"):
                self._checks.without_identifiers(description, request.loss)
        return self._study.digest

    def _admit(self, frame: m.RequestFrame) -> None:
        # A server that passes over a refusal gets nothing further, though the rows may have been read by then.
        if self.error:
            raise self.error
        if frame.roster and isinstance(frame.request, m.Describe | m.OpenTask):
            self.on_study(frame.roster.run, AskedStudy.of(frame.request))
            if frame.roster.run != self._run:
                self._checks.begin_run()
        self._run, self._kind = frame.roster.run if frame.roster else self._run, kind_of(frame)
        for request in (*frame.before, frame.request, *(part.request for part in frame.after)):
            self._study.admit(self._run, request)

    def _enrol(self, roster: m.Roster) -> None:
        (position,) = roster.clients
        self._sources, self._states = {position: self._data}, {position: self._state}
        self._credentials = {position: self._own_credentials} if self._own_credentials else {}
        super()._enrol(roster)

    def _reply(self, request: m.Request, summed: bool) -> m.Replies:
        replies = super()._reply(request, summed)
        if isinstance(request, m.Agree):
            self._checks.check_parameters(request.schema.dimension(intercept=False), may_warn=False)
        elif isinstance(request, m.Build):
            self._checks.check_parameters(self._layout.dimension)
        elif isinstance(request, m.OpenTask):
            self._tell(
                f"joined with the task {request.task}, and the options {request.options}; waiting for the other sites"
            )
        elif isinstance(request, m.Start):
            self._tell(f"training with {request.algorithm}, among {request.problem.n} sites")
        elif replies.problem and isinstance(request, m.Save):
            self._tell(f"warning: no checkpoint was made, because this site {replies.problem}")
        elif replies.problem:
            self._tell(f"warning: this site's shard of a checkpoint {replies.problem}")
        return replies

    def _describe(self, client: Client, request: m.Describe) -> Description:
        description = client.describe(request)
        self._checks.check_table(client.training_rows, request)
        # With secure sums no value leaves.
        description = description if self._credentials else self._checks.without_identifiers(description, request.loss)
        self._tell(f"joined with {description.rows:,} rows; waiting for the other sites")
        return description

    def _finish(self, request: m.Finish) -> None:
        x = request.x if len(request.x) else self._layout.canonical(self._held.vector.ravel())
        files = model_files(self._layout.arrays(m.checked(x, self._layout.dimension, finite=True)))
        (client,) = self._clients
        assert client.shards
        # The copy beside the run's checkpoints is still there after a later run has used this state folder.
        client.shards.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        (self._state / "model.safetensors").unlink(missing_ok=True)
        for folder, (name, content) in itertools.product((client.shards.path, self._state), files.items()):
            storage.replace_file(folder / name, content)
        self.status = request.status
        super()._finish(request)

    def _failure(self, error: Exception, clients: list[int]) -> m.Failure:
        """A message can quote a cell, so none leaves the site."""
        lack = shortage(error)
        cause = lack or repr(error)
        self.error = error if isinstance(error, ProxfedError) else RunError(f"this site failed with {cause}")
        if isinstance(error, NoConsent):
            return m.Failure(message=error.for_server, bad_input=True)
        if isinstance(error, Refused | PrivacyRefusal):
            return m.Failure(message=str(error), bad_input=True)
        if isinstance(error, NotAllowed):
            return m.Failure(message="it must join with --plugin for all code that the config names", bad_input=True)
        if isinstance(error, InputError):
            culprit = "data or its code" if self._code.sources else "data"
            return m.Failure(message=f"its {culprit} cannot be used; the site's own output says why", bad_input=True)
        # Which error it is may depend on the rows.
        kind = "an error" if self._own_credentials else "a lack of memory" if lack else type(error).__name__
        return m.Failure(message=f"{kind}; the site's own output says more")
