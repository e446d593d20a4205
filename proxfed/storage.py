"""Files that survive a crash: they are written whole or not at all."""

import errno
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray


def replace_file(path: Path, content: bytes, durably: bool = True, private: bool = False) -> None:
    """A reader sees the old file or the new one, never a part; with `durably`, even after a power cut.

    Only its owner can read a `private` one.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        if private:
            partial.unlink(missing_ok=True)
            partial.touch(mode=0o600, exist_ok=False)
        with partial.open("wb") as file:
            file.write(content)
            if durably:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if durably:
        _sync_folder(path.parent)


def _sync_folder(path: Path) -> None:
    """Windows cannot open a folder, and some network mounts cannot sync one. The file is in place all the same."""
    try:
        folder = os.open(path, os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(folder)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
    finally:
        os.close(folder)


def npz_bytes(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    return archive.getvalue()
