"""Notices a header that is garbled, because its file is neither Unicode nor Windows-1252."""

import re
from contextlib import suppress

from proxfed.data.readers.grid import Grid
from proxfed.data.schema.categories import clean
from proxfed.data.table import ReadOptions
from proxfed.decoding import as_text, quoted
from proxfed.errors import InputError

_CODE_PAGES = {
    "gb18030": "GBK",
    "cp950": "Big5",
    "cp932": "Shift JIS",
    "euc_jp": "EUC-JP",
    "cp949": "EUC-KR",
    **{f"cp{page}": f"Windows-{page}" for page in (1250, 1251, 1253, 1254, 1255, 1256, 1257, 1258, 874)},
    "iso8859_2": "ISO 8859-2",
    "koi8_r": "KOI8-R",
    "mac_roman": "Mac Roman",
    **{f"cp{page}": f"DOS {page}" for page in (850, 852, 866)},
}
# No Western word has four accented letters in a row, two and no other letter, or a sign between its letters.
_SIGNS = r"\xa1-\xa9\xab-\xaf\xb3\xb6\xb9-\xbf\u0192\u02c6\u02dc\u201a\u201e-\u2021\u2030"
_GARBLED = re.compile(rf"\ufffd|[^\0-\x7f]{{4}}|^[^\0-\x7f]{{2,}}$|[A-Za-z][{_SIGNS}][a-z]")


def is_garbled(text: str) -> bool:
    return _GARBLED.search(text) is not None


def check_code_page(grid: Grid, options: ReadOptions) -> None:
    if grid.guessed and grid.names:
        _refuse_garbled_keys(grid, grid.names, options)
        garbled = [("garbled", column) for column, name in enumerate(grid.names) if is_garbled(name)]
        grid.format_doubts = [*grid.format_doubts, *garbled[:1]]


def _refuse_garbled_keys(grid: Grid, names: tuple[str, ...], options: ReadOptions) -> None:
    """Raises if a column that the options name is there, but in another code page. That also tells which it is."""
    named = (options.label, options.by, *options.drop, *options.use, *options.row_columns().values())
    found = {name.casefold() for name in names}
    for key in (*named, *dict(options.categories)):
        if isinstance(key, str) and not key.isascii() and clean(key).casefold() not in found:
            for codec, page in _CODE_PAGES.items():
                with suppress(UnicodeError):
                    if clean(as_text(key.encode(codec))[0]) in names:
                        problem = f"the column {quoted(key)} is garbled, since the file seems to be in {page}"
                        raise InputError(f"{grid.locator.source}: {problem}; save the file as UTF-8")
