"""Holds the server to one study for as long as its run lasts."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from proxfed import storage
from proxfed.aggregation.secure.keys import Credentials
from proxfed.client.consent import later_requests
from proxfed.client.consent.study import AskedStudy, shown
from proxfed.client.consent.terms import NoConsent, Terms
from proxfed.errors import InputError
from proxfed.protocol import messages as m

FORMAT = 1
_REMEDY = "ask the server's operator why"


class _Record(NamedTuple):
    run: str
    study: AskedStudy
    # From a server that announces nothing: what its later requests have shown.
    seen: dict[str, Any]


class HeldStudy:
    def __init__(self, state: Path, terms: Terms, credentials: Credentials | None, tell: Callable[[str], None]) -> None:
        self._path, self._terms, self._credentials, self._tell = state / "study.json", terms, credentials, tell
        self._stored = _read(self._path)
        self._held: _Record | None = None
        # Of the study that is held.
        self.digest = ""

    def admit(self, run: str, request: m.Request) -> None:
        """Raises NoConsent unless the request belongs to the study."""
        if isinstance(request, m.Describe | m.OpenTask):
            self._admit_study(run, AskedStudy.of(request))
        elif self._held:
            for key, found in later_requests.facts_in(request).items():
                self._admit_fact(self._held, key, found)
            if isinstance(request, m.Agree) and not later_requests.has_its_classes(self._held.study, request.schema):
                raise NoConsent(f"the server has changed the study's classes; {_REMEDY}", "the study has changed")

    def store(self) -> None:
        """For the next `join` with this state folder."""
        if (held := self._held) and held != self._stored:
            facts = {"format": FORMAT, "run": held.run, "digest": held.study.digest, **vars(held.study)}
            try:
                storage.replace_file(self._path, json.dumps(facts | {"seen": held.seen}, indent=2).encode())
            except OSError as error:
                self._tell(f"warning: the study is not on record, since {self._path} failed ({error.strerror})")
            self._stored = held

    def _admit_study(self, run: str, study: AskedStudy) -> None:
        if is_new := study.digest != self.digest:
            self._tell(study.text())
        self._terms.require(study, self._credentials)
        if is_new and study.header_risk and self._terms.study is None:
            self._tell(f"warning: {study.header_risk}; check the names that follow")
        earlier, seen = self._held or self._stored, {}
        if earlier:
            changes = "; ".join(study.changes_since(earlier.study))
            # An operator who corrects the config starts a new run, which waiting sites join. Only --study forbids that.
            is_bound = earlier.run == run
            if changes and is_bound and self._terms.study is None:
                remedy = f"{_REMEDY}, and to accept it, join again with its digest as --study"
                raise NoConsent(f"the server has changed the study: {changes}; {remedy}", "the study has changed")
            if changes:
                self._tell(f"warning: this is not the study that this site last took part in: {changes}")
            elif is_bound:
                seen = earlier.seen
        self._held, self.digest = _Record(run, study, seen), study.digest

    def _admit_fact(self, held: _Record, key: str, found: Any) -> None:
        if not held.study.announced and key not in held.seen:
            self._held = held._replace(seen=held.seen | {key: found})
            if found and key != "method":
                self._tell(f"the study also has {key}: {shown(found)}")
        elif not later_requests.bears_out(key, found, promised := (held.study.announced or held.seen).get(key)):
            change = f"{key} was {shown(promised or None)}, and is {shown(found or None)} now"
            raise NoConsent(f"the server has changed the study: {change}; {_REMEDY}", "the study has changed")


def _read(path: Path) -> _Record | None:
    try:
        facts = json.loads(path.read_bytes())
        if facts["format"] == FORMAT:
            return _Record(
                facts["run"], AskedStudy(dict(facts["asked"]), dict(facts["announced"])), dict(facts["seen"])
            )
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"--state: {path}, the record of the last study, cannot be read; remove it") from None
    raise InputError(f"--state: {path} is from a later proxfed; upgrade")
