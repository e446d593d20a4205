"""One short message from pydantic's list of complaints."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING

from pydantic import ValidationError

from proxfed.config.data_section import Site
from proxfed.config.fields import Section
from proxfed.config.schema import Config
from proxfed.errors import suggestion

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

# A key that is this like one of its own section is a slip of the hand, and needs no search of the others.
_SLIP = 0.9
_PLAIN_WORDS = {
    "a valid integer": "a whole number",
    "a valid number": "a number",
    "a valid string": "text",
    "a valid boolean": "true or false",
    "a valid list": "a list",
    "a valid dictionary": "a mapping of `key: value` lines",
}


@dataclass(frozen=True)
class Outline:
    """A kind of file: its top level, and the one mapping whose keys users choose, with the kind of its entries."""

    top: type[Section]
    named: tuple[str, ...]
    entry: type[Section]

    @property
    def sections(self) -> dict[str, type[Section]]:
        fields = self.top.model_fields
        return {name: type(field.default) for name, field in fields.items() if isinstance(field.default, Section)}


_CONFIG = Outline(Config, ("data", "sites"), Site)


def explain(error: ValidationError, outline: Outline = _CONFIG) -> str:
    complaints = error.errors()
    # A misspelt key is the likeliest cause of whatever else is wrong.
    for complaint in complaints:
        if complaint["type"] == "extra_forbidden":
            return _unknown_key([str(part) for part in complaint["loc"]], outline)
    key = _key(complaints[0]["loc"], outline)
    if complaints[0]["type"] == "missing":
        return f"{key} is missing; add it"
    # A key that takes several types has a complaint for each.
    alike = [complaint for complaint in complaints if _key(complaint["loc"], outline) == key]
    deepest = max(len(complaint["loc"]) for complaint in alike)
    alike = [complaint for complaint in alike if len(complaint["loc"]) == deepest]
    wanted = " or ".join(dict.fromkeys(map(_wanted, alike)))
    return f"{key}: {_shown(alike[0]['input'])} should be {wanted}"


def _key(location: Sequence[int | str], outline: Outline) -> str:
    """The dotted key, without the list positions and type names that pydantic appends."""
    depth = 2 if location[0] in outline.sections else 1
    if tuple(location[: len(outline.named)]) == outline.named:
        # A site is mostly written as a bare path, so a key below its name would be one that the user never typed.
        depth = len(outline.named) + (1 if outline.entry is Site else 2)
    return ".".join(map(str, location[:depth]))


def _wanted(complaint: "ErrorDetails") -> str:
    if complaint["type"] in ("too_short", "too_long"):
        limit = complaint["ctx"].get("min_length") or complaint["ctx"]["max_length"]
        return f"a list of {'at least' if complaint['type'] == 'too_short' else 'at most'} {limit}"
    wanted = re.sub(r"^.*?should be |, (unable to|got a) .*| or instance of .*", "", complaint["msg"])
    return _PLAIN_WORDS.get(wanted, wanted)


def _shown(value: object) -> str:
    text = str(value).lower() if isinstance(value, bool) else "null" if value is None else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _unknown_key(path: list[str], outline: Outline) -> str:
    *sections, key = path
    dotted = ".".join(path)
    neighbours = (
        outline.entry if len(sections) > 1 else outline.sections[sections[0]] if sections else outline.top
    ).known_keys()
    if len(sections) > 1 or get_close_matches(key, neighbours, cutoff=_SLIP):
        hint = suggestion(key, neighbours)
    elif homes := [name for name, section in outline.sections.items() if key in section.known_keys()]:
        hint = f"did you mean '{homes[0]}.{key}'?"
    elif not sections and key.partition(".")[0] in outline.sections:
        hint = "write it as a section with the key indented below it"
    elif key in outline.top.model_fields:
        hint = f"'{key}' belongs at the top level, without indentation"
    else:
        hint = suggestion(key, neighbours)
    return f"{dotted}: unknown key; {hint}"
