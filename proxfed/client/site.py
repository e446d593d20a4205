"""The worker of an institution that joins a server which it does not control."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from proxfed import storage
from proxfed.aggregation.secure.keys import Credentials
from proxfed.client.client import Client
from proxfed.client.worker import Worker
from proxfed.data.schema.agreement import Description
from proxfed.data.schema.labels import MOST_AUTO_CLASSES
from proxfed.errors import InputError, ProxfedError, RunError
from proxfed.models.model_file import model_files
from proxfed.protocol import messages as m
from proxfed.user_code import NotAllowed, UserCode

# Up to this many values are taken for classes or categories, however few rows there are.
_FEW_VALUES = 10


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
    ) -> None:
        super().__init__({}, None, code, device)
        self._state, self._own_credentials = state, credentials
        self._name, self._data, self._least_rows, self._tell = name, data, least_rows, tell
        self.model_path = state / "model.npz"
        # What went wrong here, in full. The server is told less.
        self.error: ProxfedError | None = None
        self.status = ""

    def hello(self, site: str = "") -> bytes:
        return super().hello(self._name)

    def _enrol(self, roster: m.Roster) -> None:
        (position,) = roster.clients
        self._sources, self._states = {position: self._data}, {position: self._state}
        self._credentials = {position: self._own_credentials} if self._own_credentials else {}
        super()._enrol(roster)

    def _reply(self, request: m.Request, summed: bool) -> m.Replies:
        replies = super()._reply(request, summed)
        if isinstance(request, m.OpenTask):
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
        if description.rows < self._least_rows:
            raise InputError(
                f"{self._data} has {description.rows} rows to train on, and the updates of so few reveal them; "
                f"to join all the same, pass --min-rows {description.rows}"
            )
        most_values = max(_FEW_VALUES, description.rows / 2)
        if request.loss == "auto" and not description.text_labels:
            # So many may be a network's classes, or its regression's raw data. Its last layer can tell without them.
            is_raw = len(description.labels or ()) > max(most_values, MOST_AUTO_CLASSES)
            description = replace(description, labels=None) if is_raw else description
        if len(description.labels or ()) > most_values:
            raise InputError(
                f"most rows of {self._data} have a value of their own in the label {description.label_column}, like an "
                "id, so the values stay here; have the server name another data.label, or set model.loss: least_squares"
            )
        for column, values in description.categories.items():
            if len(values) > most_values:
                name = (
                    repr(description.names[column]) if description.names else f"{column} (from 0, among the features)"
                )
                raise InputError(
                    f"most rows of {self._data} have a value of their own in the column {name}, like an id, so the "
                    "values stay here; have the server add it to data.drop"
                )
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
        self.error = error if isinstance(error, ProxfedError) else RunError(f"this site failed with {error!r}")
        if isinstance(error, NotAllowed):
            return m.Failure(message="it must join with --plugin for all code that the config names", bad_input=True)
        if isinstance(error, InputError):
            culprit = "data or its code" if self._code.sources else "data"
            return m.Failure(message=f"its {culprit} cannot be used; the site's own output says why", bad_input=True)
        return m.Failure(message=f"{type(error).__name__}; the site's own output says more")
