"""All that a worker with credentials answers passes through here, and only what is named here leaves it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from proxfed.aggregation.secure.keys import Credentials, digest
from proxfed.aggregation.secure.masker import NONCE_BYTES, Refused
from proxfed.algorithms.problem import Problem
from proxfed.client.client import Client
from proxfed.client.secure.admission import FIRST_REQUESTS, Admission
from proxfed.client.secure.masked_clients import MaskedClients, WorkerState
from proxfed.protocol import messages as m
from proxfed.protocol.requests import encode_request
from proxfed.sampling.groups import Groups

Answer = TypeVar("Answer")
# What these clients reply does not depend on their rows: the columns, a module's fingerprint, the name of a shard.
_UNMASKED = (*FIRST_REQUESTS, m.Save)


def require_same_roster(credentials: Mapping[int, Credentials], roster: m.Roster) -> None:
    own = next((each.roster.fingerprint for each in credentials.values()), "")
    if not own and roster.fingerprint:
        raise Refused("the run has secure sums, so the site must join with its own keys and --roster")
    if own and not roster.fingerprint:
        raise Refused("the site has joined with --roster, and the run lacks secure sums; set privacy.secure")
    if own != roster.fingerprint:
        raise Refused("the server's roster is not the one that the site has joined with; compare fingerprints")


class Gate:
    """It serves one set-up."""

    def __init__(
        self, clients: Sequence[Client], roster: m.Roster, credentials: Mapping[int, Credentials], state: WorkerState
    ) -> None:
        self.hosted = MaskedClients(clients, roster, credentials, state)
        self._clients, self._admission, self._sums = clients, Admission(), self.hosted.sums
        self._maskers = list(self._sums.maskers.values())
        self._departed = sorted(roster.departed)
        self._last_frame: tuple[bytes, Any] = b"", None
        for masker in self._maskers:
            masker.note_setup(roster.run, *roster.departed)

    def once(self, frame: m.RequestFrame, work: Callable[[], Answer]) -> Answer:
        """A frame that comes again after a lost connection gets the same answer, since its pads are used."""
        if not any(part.number for part in (frame, *frame.after)):
            return work()
        if (sent := digest(encode_request(frame, 0))) != self._last_frame[0]:
            self._last_frame = sent, work()
        answer: Answer = self._last_frame[1]
        return answer

    def reply(self, request: m.Request, number: int, work: Callable[[m.Request, bool], m.Replies]) -> m.Replies:
        """`work` is what the worker does with a request, and whether it is to sum."""
        request = self._made_safe(request)
        if step := self._admission.admit(request):
            for masker in self._maskers:
                masker.note_setup(step)
        self._sums.number = number
        try:
            replies = self._own_work(request) or work(request, True)
        finally:
            self._sums.number = 0
        if replies.problem:
            return m.Replies(problem=replies.problem, damaged=replies.damaged)
        self._follow(request)
        if isinstance(request, _UNMASKED):
            nonces = [masker.nonce for masker in self._maskers] if isinstance(request, FIRST_REQUESTS) else ()
            return m.Replies(replies.each, separate_bytes=replies.separate_bytes, nonces=nonces)
        if replies.masked is None and (replies.each or replies.partial or replies.work):
            raise Refused(f"the server asks for {type(request).__name__} without a mask")
        return m.Replies(masked=replies.masked or (), separate_bytes=replies.separate_bytes)

    def _made_safe(self, request: m.Request) -> m.Request:
        match request:
            case m.Describe():
                # Otherwise a refusal would tell whether a guessed label or text occurs here.
                return request._replace(options=replace(request.options, tolerant=True))
            case m.OpenTask() if list(request.names) != [masker.credentials.name for masker in self._maskers]:
                raise Refused("the server gives the task another name than the site's own")
            case m.Build() | m.OpenTask():
                return request._replace(rehearse=False)
            case m.Agree() if request.schema.sites:
                raise Refused("the server asks for site effects, whose sums are each one site's own")
            case m.Agree() if request.own_names or request.schema.names is None:
                # With the names in the view, the sites cannot be made to add different columns.
                schema = replace(request.schema, names=self._clients[0].column_names)
                return request._replace(schema=schema, own_names=False)
            case m.Start() if not self._has_own_groups(request.problem.groups):
                raise Refused("the server's groups are not those of the roster")
            case m.Start() if not all(_is_alike(*each, request.problem) for each in request.parameters.items()):
                raise Refused("the server gives the members of a group different values of a parameter")
            case m.Restore():
                for client, shard in zip(self._clients, request.shards, strict=True):
                    if isinstance(shard, np.ndarray) and client.shards and client.shards.is_own:
                        raise Refused("the server sends a state, and a site takes only one that it has saved itself")
        return request

    def _has_own_groups(self, groups: Groups) -> bool:
        """Members who drew different coordinates would add unlike values, and one could stand out."""
        own = {tuple(sorted(masker.positions)) for masker in self._maskers}
        return {tuple((each - np.searchsorted(self._departed, each)).tolist()) for each in map(np.array, own)} <= {
            *groups
        }

    def _own_work(self, request: m.Request) -> m.Replies | None:
        """For the requests that only secure sums have."""
        match request:
            case m.Epoch():
                groups = self._sums.by_group(list(self._sums.maskers))
                if len(request.nonces) != len(groups):
                    raise Refused("the server's nonces are not those of this worker's groups")
                for members, listed in zip(groups, request.nonces, strict=True):
                    nonces = [listed[at : at + NONCE_BYTES] for at in range(0, len(listed), NONCE_BYTES)]
                    for client in members:
                        self._sums.maskers[client].begin_epoch(nonces)
                return m.Replies()
            case m.Census():
                return self.hosted.census(request)
            case m.MetricNames():
                return self.hosted.metric_names(request)
            case m.Pooled():
                self.hosted.write_own_columns(request)
                return m.Replies()
        return None

    def _follow(self, request: m.Request) -> None:
        """Keeps the views, and a site's own records, in step with what the request has done."""
        admission = self._admission
        if isinstance(request, m.Start):
            admission.is_uncentred = False
            self._sums.start()
        elif isinstance(request, m.Finish):
            self.hosted.write_own_figures(request)
        elif isinstance(request, m.Restore):
            admission.is_uncentred = request.variates_only
        elif isinstance(request, m.Recentre) and admission.is_uncentred:
            admission.is_uncentred = False
            for masker in self._maskers:
                masker.commit("recentred", request.mean.tobytes())


def _is_alike(name: str, parameter: Any, problem: Problem) -> bool:
    """A list has a value for each client. With tiny steps for all members but one, the sum would be that one's own."""
    # The private methods' range of the label is the one list that is for all clients.
    if not isinstance(parameter, list) or name == "label_range":
        return True
    return len(parameter) == problem.n and all(
        parameter[member] == parameter[group[0]] for group in problem.groups for member in group
    )
