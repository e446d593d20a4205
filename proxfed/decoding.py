"""From a user's file to text, however it was saved."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from proxfed.errors import InputError

MAX_LINE_BYTES = 16 << 20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


@dataclass(frozen=True)
class Text:
    """The content of a file, with every line end a line feed."""

    path: Path
    content: str
    # The file is in some legacy code page, so only its ASCII characters are certain.
    guessed: bool

    def error(self, line: int, problem: str, column: int | str | None = None) -> InputError:
        return error_at(self.path, line, problem, column)


class TextBlock(NamedTuple):
    """Some whole lines of a file in UTF-8, with every line end a line feed."""

    data: bytes
    # The number of its first line, and of the line after its last line feed.
    start: int
    stop: int
    guessed: bool

    def lines(self) -> Iterator[str]:
        return map(bytes.decode, io.BytesIO(self.data))


def error_at(path: Path, line: int, problem: str, column: int | str | None = None) -> InputError:
    place = f"line {line}" if column is None else f"line {line}, column {column}"
    return InputError(f"{path}, {place}: {problem}")


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    """The open file; a failure to open or read it becomes an `InputError`."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; give the path of a file in it")
        if "\0" in str(path):
            raise InputError(f"{str(path)!r} is not a valid path; write it with forward slashes")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the path") from None
    except UnicodeEncodeError:
        raise InputError(f"{path}: the locale cannot spell this name; set PYTHONUTF8=1, or rename the file") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path and its permissions") from None


def decode(data: bytes | bytearray, path: Path) -> Text:
    blocks = list(text_blocks([bytes(data)], path))
    return Text(path, "".join(block.data.decode() for block in blocks), any(block.guessed for block in blocks))


def text_blocks(chunks: Iterable[bytes], path: Path) -> Iterator[TextBlock]:
    """The text of a file that comes in chunks. Only the first line that ends in a chunk is measured."""
    line, rest = 1, b""
    for chunk in _without_wide_characters(iter(chunks), path):
        rest += chunk
        if len(rest) > MAX_LINE_BYTES and not re.search(rb"[\r\n]", rest[: MAX_LINE_BYTES + 1]):
            raise error_at(path, line, f"longer than {MAX_LINE_BYTES >> 20} MiB; write one row per line")
        end = rest.rfind(b"\n") + 1
        # A carriage return at the very end may be the start of a longer line end.
        if end := rest.rfind(b"\r", end, -2) + 1 or end:
            block, rest = _block(rest[:end], line, path), rest[end:]
            yield block
            line = block.stop
    # DOS tools end a file with Ctrl-Z.
    if rest := rest.removesuffix(b"\x1a"):
        yield _block(rest, line, path)


def _without_wide_characters(chunks: Iterator[bytes], path: Path) -> Iterator[bytes]:
    """UTF-16 and UTF-32 become UTF-8."""
    first = next(chunks, b"")
    if (encoding := _encoding(first)) == "utf-8":
        yield from chain([first], chunks)
        return
    try:
        yield from map(str.encode, codecs.iterdecode(chain([first], chunks), encoding))
    except UnicodeError:
        raise InputError(f"{path} is not valid {encoding.upper()}; save it again as UTF-8") from None


def _block(data: bytes, line: int, path: Path) -> TextBlock:
    guessed = False
    if not data.isascii():
        content, guessed = as_text(data)
        # Joined files carry byte-order marks in the middle.
        data = content.replace("\ufeff", "").encode()
    for line_end in (b"\r\r\n", b"\r\n", b"\r"):
        data = data.replace(line_end, b"\n") if b"\r" in data else data
    if (position := data.find(b"\0")) >= 0:
        raise error_at(path, line + data.count(b"\n", 0, position), "this is binary data; save the file as UTF-8 text")
    # Twice as fast as `count`.
    lines = len(data) - len(data.replace(b"\n", b""))
    return TextBlock(data, line, line + lines, guessed)


def as_text(data: bytes) -> tuple[str, bool]:
    """UTF-8, or else Windows-1252; and whether that guess was needed."""
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        if data.decode(errors="ignore").isascii():
            return data.decode("cp1252", errors="replace"), True
        # Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file.
        return data.decode(errors="surrogateescape").translate(_WINDOWS_1252), True


def quoted(value: str) -> str:
    """A piece of a file, short and on one line, for a message."""
    return repr(value if len(value) <= 40 else value[:37] + "...")


def _encoding(data: bytes | bytearray) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    even, odd = data[0:4096:2], data[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8"
