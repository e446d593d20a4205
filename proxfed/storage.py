"""Files that survive a crash: written whole or not at all, and sealed so that damage shows."""

import hashlib
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

CHECKPOINT_FORMAT = 1
_MAGIC = b"proxfed checkpoint "
_DIGEST_BYTES = 32


class Unreadable(Exception):
    """A sealed file cannot be used. The message completes the sentence "the checkpoint ..."."""


def replace_file(path: Path, content: bytes, durably: bool = True) -> None:
    """A reader sees the old file or the new one, never a part; with `durably`, even after a power cut."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            if durably:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if durably:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def npz_bytes(arrays: Mapping[str, NDArray[Any]]) -> bytes:
    archive = io.BytesIO()
    np.savez(archive, allow_pickle=False, **arrays)
    return archive.getvalue()


def seal(facts: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """A line with the format, an npz archive with the facts as JSON, and the SHA-256 of both."""
    text = np.frombuffer(json.dumps(facts).encode(), np.uint8)
    body = b"%s%d\n%s" % (_MAGIC, CHECKPOINT_FORMAT, npz_bytes({"facts": text, **arrays}))
    return body + hashlib.sha256(body).digest()


def checksum(content: bytes) -> str:
    return content[-_DIGEST_BYTES:].hex()


def verify(content: bytes) -> None:
    if hashlib.sha256(memoryview(content)[:-_DIGEST_BYTES]).hexdigest() != checksum(content):
        raise Unreadable("is damaged")
    if not content.startswith(b"%s%d\n" % (_MAGIC, CHECKPOINT_FORMAT)):
        raise Unreadable("has the format of a later proxfed")


def unseal(content: bytes) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    verify(content)
    with np.load(io.BytesIO(content[content.index(b"\n") + 1 : -_DIGEST_BYTES]), allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("facts").tobytes()), arrays
