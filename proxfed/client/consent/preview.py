"""`join --show`: a site that gives its name, hears the first request, and hangs up without an answer."""

import secrets

from proxfed.client.consent.sent_log import SentLog
from proxfed.protocol import answers
from proxfed.protocol import messages as m
from proxfed.protocol.requests import decode_request


class Asked(Exception):
    """Ends the connection."""

    def __init__(self, frame: m.RequestFrame) -> None:
        self.frame = frame


class Listener:
    finished, heartbeat_seconds = False, 60.0

    def __init__(self, site: str, log: SentLog) -> None:
        hello = m.Hello(m.PROTOCOL_VERSION, m.REVISION, [], site, "", 0, secrets.token_hex(8))
        self._log, self._hello = log, answers.encode_hello(hello)

    def hello(self) -> bytes:
        self._log.add("hello", len(self._hello))
        return self._hello

    def answer(self, data: bytes) -> bytes:
        raise Asked(decode_request(data)[0])
