"""Which requests a worker with credentials takes, and in what order. A request that is not listed here is refused.

The order matters because a view must fix a client's state. If a server could set one client up twice, or restore it in
the middle of a run, clients with the same view could hold different models, and their pads would cancel all the same.
"""

from proxfed.aggregation.secure.keys import digest
from proxfed.aggregation.secure.masker import Refused
from proxfed.protocol import messages as m
from proxfed.protocol.requests import encode_request

FIRST_REQUESTS = (m.Describe, m.OpenTask, m.Generate)
# For each request, those of which one must have come before it in this set-up.
_FOLLOWS: dict[type, tuple[type, ...]] = {
    **dict.fromkeys((*FIRST_REQUESTS, m.Epoch, m.Ping, m.Finish), ()),
    **dict.fromkeys((m.Census, m.Agree), (m.Describe,)),
    m.MetricNames: (m.OpenTask,),
    **dict.fromkeys((m.Pooled, m.Build), (m.Agree,)),
    m.Assess: (m.Build,),
    m.Start: (m.Build, m.OpenTask, m.Generate),
    **dict.fromkeys((m.Train, m.Evaluate, m.Likelihood, m.Save, m.Restore), (m.Start,)),
    m.Recentre: (m.Restore,),
}
# Each of these comes once in a set-up, though it may be repeated as it was.
_ONCE = (*FIRST_REQUESTS, m.Agree, m.Build, m.Start, m.Restore)


def common_digest(request: m.Request) -> bytes:
    """Of the request without what differs from worker to worker, or in the set-up of a resumed run."""
    match request:
        case m.OpenTask():
            request = request._replace(names=())
        case m.Agree():
            request = request._replace(moments_wanted=False)
    return digest(encode_request(m.RequestFrame(request), 0))


class Admission:
    """It serves one set-up."""

    def __init__(self) -> None:
        self._taken: dict[type, bytes] = {}
        # After a departure, between `Restore` and `Recentre`.
        self.is_uncentred = False

    def admit(self, request: m.Request) -> bytes | None:
        """Raises Refused. For a step of the set-up that is new, it returns what the view must hold of it."""
        kind, taken = type(request), self._taken
        if kind not in _FOLLOWS:
            raise Refused(f"the server asks for {kind.__name__}, which has no form under secure sums")
        is_early = _FOLLOWS[kind] and not taken.keys() & _FOLLOWS[kind]
        is_late = (kind is m.Restore and m.Train in taken) or (kind in FIRST_REQUESTS and kind not in taken and taken)
        if is_early or is_late or (self.is_uncentred and kind not in (m.Start, m.Restore, m.Recentre, m.Epoch, m.Ping)):
            raise Refused(f"the server sends {kind.__name__} out of order")
        if kind is m.Train:
            taken[kind] = b""
        if kind not in _ONCE:
            return None
        is_new, common = kind not in taken, common_digest(request)
        if taken.setdefault(kind, common) != common:
            raise Refused(f"the server sends a second {kind.__name__} in one set-up, which differs from the first")
        if kind in FIRST_REQUESTS and m.Start in taken:
            # A task would forget its last steps, and the view would not.
            raise Refused(f"the server sends {kind.__name__} out of order")
        # A shard brings its own part of the view.
        return common if is_new and kind is not m.Restore else None
