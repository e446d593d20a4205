"""One writer to a folder."""

import errno
import fcntl
from pathlib import Path
from typing import IO

from proxfed.errors import InputError


def lock_folder(folder: Path) -> IO[bytes]:
    """The lock holds until the file is closed or the process ends, however it ends."""
    file = (folder / ".lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Some cluster file systems have no locks, which is no reason to refuse a run.
        if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
            file.close()
            raise InputError(f"another proxfed is writing to {folder}; wait for it, or choose another folder") from None
    return file
