"""The Ray server actor. The run has a thread to itself, so that the actor stays free to be polled."""

import threading
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import closing

from proxfed.events import Checkpointed, Event, Finished, Warned
from proxfed.server.coordinator import serve
from proxfed.server.plan import Plan
from proxfed.threads import one_blas_thread
from proxfed.transport.address import Address
from proxfed.transport.certificates import Identity
from proxfed.transport.grpc_server import GrpcServer, first_free

_POLL_SECONDS = 0.1


class ServerActor:
    def __init__(self, plan: Plan, secret: str, addresses: Sequence[Address], identity: Identity | None) -> None:
        self._events: deque[Event] = deque()
        self._interrupted, self._urgent = threading.Event(), threading.Event()
        self._stored, self._handed_over = threading.Semaphore(0), False
        self._address: Future[str] = Future()
        threading.Thread(target=self._run, args=(plan, secret, addresses, identity), daemon=True).start()

    def address(self) -> str:
        return self._address.result()

    def poll(self, interrupted: bool) -> list[Event]:
        """The events since the last call, after a short wait. Each call is the receipt for the last one's events."""
        if self._handed_over:
            self._stored.release()
        if interrupted:
            self._interrupted.set()
        self._urgent.wait(_POLL_SECONDS)
        self._urgent.clear()
        events = [self._events.popleft() for _ in range(len(self._events))]
        self._handed_over = any(isinstance(event, Checkpointed) for event in events)
        return events

    def _run(self, plan: Plan, secret: str, addresses: Sequence[Address], identity: Identity | None) -> None:
        try:
            address, limit = first_free(addresses), plan.config.runtime.silence_limit
            service = GrpcServer(address, secret, identity, lambda message: self._emit(Warned(message)), limit)
        except Exception as error:
            self._address.set_exception(error)
            return
        with closing(service), one_blas_thread():
            self._address.set_result(str(service.address))
            serve(plan, service, self._emit, self._interrupted.is_set)

    def _emit(self, event: Event) -> None:
        self._events.append(event)
        if isinstance(event, Checkpointed | Finished):
            self._urgent.set()
        if isinstance(event, Checkpointed):
            self._stored.acquire()
