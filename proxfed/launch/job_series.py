"""Jobs that follow one another on the same data, which is read once."""

from functools import cache
from pathlib import Path

from proxfed.config.schema import Config
from proxfed.data.builtin import load_builtin
from proxfed.data.readers import read_file
from proxfed.launch.job import Job, make_job
from proxfed.server.plan import read_options


class JobSeries:
    def __init__(self) -> None:
        self._read = cache(read_file)
        self._file_digest = cache(lambda path, options: self._read(path, options).digest())

    def make(self, config: Config, checkpoints: tuple[bytes, ...] = ()) -> Job:
        return make_job(config, None, checkpoints, self._read)

    def digest(self, config: Config) -> str | None:
        """Of the rows, where this process is the one that reads them."""
        if config.data.path:
            return self._file_digest(Path(config.data.path), read_options(config))
        return load_builtin(config.data.builtin).digest() if config.data.builtin else None
