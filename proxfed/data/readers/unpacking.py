"""Unpacks a data file a chunk at a time, within limits."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from functools import cached_property, partial
from itertools import accumulate, tee
from pathlib import Path, PurePosixPath
from typing import IO

from proxfed import memory
from proxfed.data.readers.signatures import Format, format_of, format_of_archive
from proxfed.decoding import TextBlock, opened, text_blocks
from proxfed.errors import InputError, listing

CHUNK_BYTES = 1 << 20
# The start is read several times, to find the format and the header.
_FIRST_CHUNK_BYTES = 1 << 16
# Past the first size, a file that unpacks to more than so many times its own size is taken for a compression bomb.
ALWAYS_UNPACKED = 1 << 30
MOST_COMPRESSION = 100

# zipfile raises the last two for a password and for a method of compression that it lacks.
ARCHIVE_ERRORS = (EOFError, OSError, ValueError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError)


class DataFile:
    """A file's content, which can be read many times over, and is not held in memory unless it comes from a pipe."""

    def __init__(self, path: Path) -> None:
        self.path, self._is_measured = path, False
        self._chunks: Callable[[], Iterator[bytes]] = self._decompressed
        if not os.path.isfile(path):  # noqa: PTH113, since that of Path raises for some bad names
            self._chunks = partial(copy, tee(self._held(self._decompressed()))[0])
        self.format = self._identified()

    @cached_property
    def is_long(self) -> bool:
        """Whether loading a compiled parser takes less time than reading the file without it."""
        return any(size > CHUNK_BYTES for size in accumulate(map(len, self._chunks())))

    def whole(self) -> bytearray:
        data = bytearray()
        for chunk in self._held(self._chunks()):
            data += chunk
        return data

    def text(self) -> Iterator[TextBlock]:
        """Each block ends with a line feed."""
        for block in text_blocks(self._chunks(), self.path):
            if block.data.endswith(b"\n"):
                yield block
            else:
                yield block._replace(data=block.data + b"\n", stop=block.stop + 1)

    def _identified(self, may_be_wrapped: bool = True) -> Format:
        if (found := format_of(next(self._chunks(), b""), self.path)) != "zip":
            return found
        data = self.whole()
        try:
            archive = zipfile.ZipFile(io.BytesIO(data))
        except ARCHIVE_ERRORS:
            raise damaged(self.path, "archive") from None
        refuse_bomb(self.path, size := sum(member.file_size for member in archive.infolist()), len(data))
        # macOS adds hidden files of its own.
        names = [name for name in archive.namelist() if not PurePosixPath(name).name.startswith(".")]
        names = [name for name in names if not name.endswith("/")]
        if (found := format_of_archive(names)) != "zip":
            MemoryGuard(self.path).require(size)
            return found
        if len(names) != 1 or not may_be_wrapped:
            members = listing(names) or "nothing"
            raise InputError(f"{self.path} is a zip archive of {members}; unpack it, and name one file")
        self._chunks = partial(self._member, archive, names[0])
        return self._identified(may_be_wrapped=False)

    def _member(self, archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
        try:
            with archive.open(name) as member:
                yield from _in_chunks(member)
        except ARCHIVE_ERRORS:
            raise damaged(self.path, "archive") from None

    def _decompressed(self) -> Iterator[bytes]:
        with opened(self.path) as file:
            # Peeking, unlike seeking, also works on a pipe.
            unpacked, size = _decompressor(file, file.peek(6)), 0
            try:
                for chunk in _in_chunks(unpacked):
                    size += len(chunk)
                    if unpacked is not file:
                        self._watch_compression(size, file.tell() if file.seekable() else 0)
                    yield chunk
            except InputError:
                raise
            except ARCHIVE_ERRORS:
                if unpacked is file:
                    raise
                raise damaged(self.path, "archive") from None

    def _watch_compression(self, size: int, packed: int) -> None:
        refuse_bomb(self.path, size, packed)
        if packed and size > MOST_COMPRESSION * packed and not self._is_measured:
            # Unpacking alone reaches the limit much sooner than parsing would.
            self._is_measured = True
            deque(self._decompressed(), maxlen=0)

    def _held(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        guard, size = MemoryGuard(self.path), 0
        for chunk in chunks:
            guard.require(size := size + len(chunk))
            yield chunk


class MemoryGuard:
    """Stops the reading of a file as soon as what is kept of it cannot fit, beside the files that were read before."""

    def __init__(self, source: object) -> None:
        self._source = source

    def require(self, size: int) -> None:
        if size > CHUNK_BYTES and size > self._spare:
            problem = f"reading it needs more than the {memory.gigabytes(self._spare)} of memory that are left"
            raise InputError(f"{self._source}: {problem}; leave columns out, or split its rows among several machines")

    @cached_property
    def _spare(self) -> int:
        return memory.spare_bytes()


def damaged(path: Path, kind: str) -> InputError:
    return InputError(f"{path}: the {kind} is damaged or cut short, or has a password; copy or save it again")


def refuse_bomb(path: Path, size: int, packed: int) -> None:
    if size > max(ALWAYS_UNPACKED, MOST_COMPRESSION * packed):
        problem = f"unpacks to over {ALWAYS_UNPACKED >> 30} GiB, and to over {MOST_COMPRESSION} times its size"
        raise InputError(f"{path} {problem}; if it really is data, save it without compression")


def _in_chunks(stream: io.BufferedIOBase | IO[bytes]) -> Iterator[bytes]:
    size = min(_FIRST_CHUNK_BYTES, CHUNK_BYTES)
    while chunk := stream.read(size):
        yield chunk
        size = CHUNK_BYTES


def _decompressor(file: io.BufferedReader, magic: bytes) -> io.BufferedIOBase:
    if magic.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if re.match(rb"BZh[1-9]", magic):
        return bz2.BZ2File(file)
    if magic.startswith(b"\xfd7zXZ\0"):
        return lzma.LZMAFile(file)
    return file
