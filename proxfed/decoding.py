"""From a user's file to text, however it was saved."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedReader
from pathlib import Path

from proxfed.errors import InputError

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

    def lines(self) -> Iterator[str]:
        """One line at a time, since a list of them would more than double the memory."""
        start = 0
        while start < len(self.content):
            end = self.content.find("\n", start) + 1 or len(self.content)
            yield self.content[start:end]
            start = end

    def error(self, line: int, problem: str, column: int | str | None = None) -> InputError:
        place = f"line {line}" if column is None else f"line {line}, column {column}"
        return InputError(f"{self.path}, {place}: {problem}")


@contextmanager
def opened(path: Path) -> Iterator[BufferedReader]:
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
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}); check the path and its permissions") from None


def decode(data: bytes | bytearray, path: Path) -> Text:
    encoding = _encoding(data)
    guessed = False
    try:
        content = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding.upper()}; save it again as UTF-8") from None
        # Byte by byte, so that one stray byte does not garble the rest of a UTF-8 file.
        content, guessed = data.decode(errors="surrogateescape").translate(_WINDOWS_1252), True
    # Joined files carry byte-order marks in the middle, and DOS tools end a file with Ctrl-Z.
    content = content.replace("\ufeff", "").removesuffix("\x1a")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        content = content.replace(line_end, "\n")
    text = Text(path, content, guessed)
    if (position := content.find("\0")) >= 0:
        raise text.error(content.count("\n", 0, position) + 1, "this is binary data; save the file as UTF-8 text")
    return text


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
