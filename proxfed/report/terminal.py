"""Writing to a terminal, such that users' text stays text."""

import re

from rich.console import Console

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


def console(stderr: bool = False) -> Console:
    """A console that takes nothing in a string for markup, and breaks no line of a log."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def printable(text: str) -> str:
    """`text` with the characters that would command a terminal spelled out."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


def tell(message: str) -> None:
    console(stderr=True).print(printable(message))


def warn(message: str) -> None:
    console(stderr=True).print(f"warning: {printable(message)}", style="yellow")
