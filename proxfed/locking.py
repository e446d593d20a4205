"""One writer to a folder."""

import errno
from pathlib import Path
from typing import IO

from filelock import lock_descriptor

from proxfed.errors import InputError

LOCK_FILE = ".lock"


def lock_folder(folder: Path) -> IO[bytes]:
    """The lock holds until the file is closed or the process ends, however it ends."""
    file = (folder / LOCK_FILE).open("ab")
    try:
        # On Unix this is flock, which earlier releases take on the same file.
        may_write = lock_descriptor(file.fileno(), blocking=False)
    except OSError as error:
        # Some cluster file systems have no locks, which is no reason to refuse a run.
        may_write = error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)
    if not may_write:
        file.close()
        raise InputError(f"another proxfed is writing to {folder}; wait for it, or choose another folder")
    return file
