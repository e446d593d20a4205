"""The folder in which a client keeps its own parts of a run's checkpoints, each named by its checksum."""

import os
import pwd
import re
from collections.abc import Collection
from pathlib import Path

from proxfed import storage
from proxfed.arrays import Floats
from proxfed.protocol.codec import ProtocolError

# From this size on, a part is not worth the copies that it would take to reach the server and then the run folder.
LARGE_PART_VALUES = 2**17


def expand_home(path: Path) -> Path:
    """By the password database, because Ray's processes have a HOME of their own."""
    return Path(pwd.getpwuid(os.getuid()).pw_dir, *path.parts[1:]) if path.parts[:1] == ("~",) else path


class ShardFolder:
    def __init__(self, state: Path, run: str, client: int, least_values: int = 0) -> None:
        """A part with fewer than `least_values` is left to the server."""
        self.least_values = least_values
        self.path = expand_home(state) / "checkpoints" / f"{_hexadecimal(run)}-{client}"

    def save(self, state: Floats, keep: Collection[str]) -> str:
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        for old in self.path.glob("*.part"):
            if old.stem not in keep:
                old.unlink()
        content = storage.seal({}, {"state": state})
        storage.replace_file(self.path / f"{storage.checksum(content)}.part", content)
        return storage.checksum(content)

    def load(self, checksum: str) -> Floats:
        content = (self.path / f"{_hexadecimal(checksum)}.part").read_bytes()
        if storage.checksum(content) != checksum:
            raise storage.Unreadable("is damaged")
        return storage.unseal(content)[1]["state"]


def _hexadecimal(name: str) -> str:
    """The server chooses these names, and must not choose a path with them."""
    if not re.fullmatch("[0-9a-f]{1,64}", name):
        raise ProtocolError("the server sent a name that is not hexadecimal")
    return name
