"""The Ray server actor. The run has a thread to itself, so that the actor stays free to be polled."""

import threading
from collections import deque
from concurrent.futures import Future
from contextlib import closing

from proxfed.server.engine import serve
from proxfed.server.events import Event, Finished
from proxfed.server.plan import Plan
from proxfed.server.service import Service
from proxfed.threads import one_blas_thread

_POLL_SECONDS = 0.1


class ServerActor:
    def __init__(self, plan: Plan, secret: str, host: str) -> None:
        self._events: deque[Event] = deque()
        self._interrupted, self._finished = threading.Event(), threading.Event()
        self._address: Future[str] = Future()
        threading.Thread(target=self._run, args=(plan, secret, host), daemon=True).start()

    def address(self) -> str:
        return self._address.result()

    def poll(self, interrupted: bool) -> list[Event]:
        """The events since the last call, after a short wait."""
        if interrupted:
            self._interrupted.set()
        self._finished.wait(_POLL_SECONDS)
        return [self._events.popleft() for _ in range(len(self._events))]

    def _run(self, plan: Plan, secret: str, host: str) -> None:
        try:
            service = Service(secret, host)
        except Exception as error:
            self._address.set_exception(error)
            return
        with closing(service), one_blas_thread():
            self._address.set_result(service.address)
            serve(plan, service, self._emit, self._interrupted.is_set)

    def _emit(self, event: Event) -> None:
        self._events.append(event)
        if isinstance(event, Finished):
            self._finished.set()
