"""Jobs that follow one another on the same data, which is read once."""

from pathlib import Path

from proxfed.client.client import Source
from proxfed.cluster import job
from proxfed.cluster.job import Job, spread
from proxfed.config.schema import Config
from proxfed.data import partition
from proxfed.data.builtin import load_builtin
from proxfed.data.readers import read_file
from proxfed.data.table import ReadOptions, Table
from proxfed.server.checkpoint import Checkpoint
from proxfed.server.plan import read_options


class JobSeries:
    def __init__(self) -> None:
        self._tables: dict[tuple[str | None, str | None, ReadOptions], tuple[Table, str]] = {}
        # Only the latest split is kept, since each is a copy of the data.
        self._split_for: object = None
        self._split: dict[str, Source] = {}

    def make(self, config: Config, checkpoints: tuple[bytes, ...] = ()) -> Job:
        """The job that `make_job` gives."""
        if not self._splits_one_table(config):
            return job.make_job(config, None, checkpoints)
        if self._split_for != (config.data, config.seed):
            self._split, self._split_for = self._shards(config), (config.data, config.seed)
        plan, sources = job._plan(config, tuple(self._split), checkpoints), list(self._split.values())
        job._rehearse_setup(plan, sources)
        departed = set(Checkpoint.from_bytes(checkpoints[0]).departed if checkpoints else ())
        remaining = {client: source for client, source in enumerate(sources) if client not in departed}
        return Job(plan, spread(remaining, job._worker_count(config, len(remaining))))

    def digest(self, config: Config) -> str | None:
        """Of the rows, where this process is the one that reads them."""
        return self._read(config)[1] if self._splits_one_table(config) else None

    @staticmethod
    def _splits_one_table(config: Config) -> bool:
        return bool(config.data.path or config.data.builtin)

    def _read(self, config: Config) -> tuple[Table, str]:
        data, options = config.data, read_options(config)
        if (key := (data.path, data.builtin, options)) not in self._tables:
            table = read_file(Path(data.path), options) if data.path else load_builtin(str(data.builtin))
            self._tables[key] = table, table.digest()
        return self._tables[key]

    def _shards(self, config: Config) -> dict[str, Source]:
        data, table = config.data, self._read(config)[0]
        if table.groups is None:
            how, count = data.partition or "iid", data.clients or job.DEFAULT_CLIENTS
            shards = partition.split(table, how, count, config.seed, data.alpha or job.DEFAULT_ALPHA)
            return {str(client): table.take(rows) for client, rows in enumerate(shards)}
        groups = partition.split_by_group(table.groups)
        if data.clients not in (None, len(groups)):
            # That refuses it, in the words that `proxfed run` has for it.
            return job._sources(config, None)
        return {name: table.take(rows) for name, rows in groups.items()}
