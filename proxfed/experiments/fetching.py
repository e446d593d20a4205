"""Downloads a public file into the user's cache, once."""

import hashlib
import os
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple

from proxfed.errors import RunError
from proxfed.storage import replace_file

_SILENT_SECONDS = 30
_MOST_BYTES = 64 << 20
_REMEDY = "or get the file another way and name its folder with --data"


class Download(NamedTuple):
    url: str
    sha256: str

    def matches(self, content: bytes) -> bool:
        return hashlib.sha256(content).hexdigest() == self.sha256


def fetch(source: Download, tell: Callable[[str], None]) -> Path:
    """A copy in the cache that fails its checksum is fetched again. A download that fails it is not kept."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "proxfed", "data")
    path = cache / source.url.rpartition("/")[2]
    try:
        if path.is_file() and source.matches(path.read_bytes()):
            return path
        cache.mkdir(parents=True, exist_ok=True)
        tell(f"fetching {source.url} into {cache}")
        replace_file(path, _download(source))
    except OSError as error:
        raise RunError(f"cannot keep data in {cache} ({error.strerror}); set XDG_CACHE_HOME, {_REMEDY}") from None
    return path


def _download(source: Download) -> bytes:
    try:
        with urllib.request.urlopen(source.url, timeout=_SILENT_SECONDS) as response:
            content: bytes = response.read(_MOST_BYTES)
            # A read of a given size does not raise when the connection ends early.
            is_whole = not response.length and not response.read(1)
    except (OSError, HTTPException) as error:
        reason = getattr(error, "reason", error)
        raise RunError(f"cannot fetch {source.url} ({reason}); try again, {_REMEDY}") from None
    if not is_whole:
        raise RunError(f"{source.url} was cut short, or is too large to be the data set; try again, {_REMEDY}")
    if not source.matches(content):
        raise RunError(f"{source.url} does not have the SHA-256 {source.sha256}; try again, {_REMEDY}")
    return content
