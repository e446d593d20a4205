"""The YAML of configs and of `--set`: plain data only, and no surprising types."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml

from proxfed.decoding import decode, opened, quoted
from proxfed.errors import InputError

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 200_000

# Their values keep their spelling, so that the level 0117 is not 117.
_SPELLED_KEYS = ("data.categories", "data.missing_marks")
_LONGEST_KEY = 100
_TAG = "tag:yaml.org,2002:"
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_DECIMAL = rf"[-+]?(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?"
# PyYAML follows YAML 1.1, in which 1e-4 is text, `no` is false and 010 is eight. These take the place of its rules.
_SCALARS: dict[str, tuple[str, Callable[[str], Any]]] = {
    _TAG + "null": (r"~|null|Null|NULL|", lambda _: None),
    _TAG + "bool": (r"true|True|TRUE|false|False|FALSE", lambda text: text.lower() == "true"),
    _TAG + "int": (rf"[-+]?(?=.{{1,400}}\Z){_DIGITS}", int),
    _TAG + "float": (
        rf"{_DECIMAL}|[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)",
        lambda text: float(text.replace(".", "") if text[-1].isalpha() else text),
    ),
    _TAG + "merge": ("<<", str),
}

# What word processors and web pages put in the place of quotes and spaces.
_LOOKALIKE = re.compile(r"^[\u2018-\u201f]|[\xa0\u2000-\u200b\u202f\u3000]")
_CURLY_QUOTE_OR_ODD_SPACE = re.compile(r"[\u2018-\u201f\xa0\u2000-\u200b\u202f\u3000]")
_KEY_WITHOUT_SPACE = re.compile(r"[\w.-]+:(?=[^\s/\\])")
_ADD_SPACE = "a space is missing after the colon; write 'key: value', or put the text in quotes"
_TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep, or an alias contains itself; flatten it"
_REMEDIES = {
    "another document": "a second document starts here; keep one and remove the '---'",
    "escape": "a backslash inside double quotes is an escape; use single quotes or forward slashes",
    "quoted scalar": "this quote is never closed; close it",
    "undefined alias": "no anchor has this name; define it above with '&', or put the text in quotes",
    "flow": "this bracket is not closed, or a comma is missing in it; correct it, or put the text in quotes",
}


def read_yaml(path: Path) -> dict[str, Any]:
    """The mapping that a file holds. Every mistake raises `InputError`."""
    with opened(path) as file:
        data = file.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than {MAX_BYTES >> 20} MiB; check that it is the config and not the data")
    text = decode(data, path)
    try:
        mapping: dict[str, Any] = _load(text.content, mapping_only=True, ascii_only=text.guessed)
    except _Mistake as mistake:
        raise text.error(mistake.line + 1, mistake.problem, mistake.column + 1) from None
    return mapping


def parse_value(text: str, where: str, key: str = "") -> Any:
    """The value that `text` would be after the dotted `key` in a file. `where` starts any message."""
    if len(text) > MAX_BYTES:
        raise InputError(f"{where}: the value is larger than {MAX_BYTES >> 20} MiB; shorten it")
    try:
        return _load(text, key=key)
    except _Mistake as mistake:
        raise InputError(f"{where}, column {mistake.column + 1}: {mistake.problem}") from None


def dump_yaml(data: Any) -> str:
    """Text that `read_yaml` reads back as `data`, with the keys in their order."""
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=120)


def dump_value(value: Any) -> str:
    """The value on one line, as it can stand before or after a colon, or in a comment."""
    return yaml.dump([value], Dumper=_Dumper, default_flow_style=True, allow_unicode=True, width=MAX_BYTES)[1:-2]


class _Mistake(Exception):
    """A problem at a zero-based line and column."""

    def __init__(self, problem: str, line: int, column: int) -> None:
        self.problem, self.line, self.column = problem, line, column


def _at(node: yaml.Node, problem: str, offset: int = 0) -> _Mistake:
    return _Mistake(problem, node.start_mark.line, node.start_mark.column + offset)


class _Composer(yaml.SafeLoader):
    """Parses text into nodes. PyYAML's constructors are never called, so no tag can run code."""

    yaml_implicit_resolvers: dict[Any, Any] = {}  # noqa: RUF012
    depth = 0

    def compose_node(self, parent: yaml.Node | None, index: int) -> yaml.Node | None:
        if self.depth > MAX_DEPTH:
            mark = self.peek_event().start_mark  # type: ignore[no-untyped-call]
            raise _Mistake(_TOO_DEEP, mark.line, mark.column)
        self.depth += 1
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node


class _Dumper(yaml.SafeDumper):
    """Quotes the strings that either this module or a YAML 1.1 reader would take for something else."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        unusual = not data.isprintable() or _LOOKALIKE.search(data) or _KEY_WITHOUT_SPACE.match(data)
        return self.represent_scalar(_TAG + "str", data, style='"' if unusual else None)


_Dumper.add_representer(str, _Dumper.represent_str)
for _tag, (_pattern, _) in _SCALARS.items():
    for _resolver in (_Composer, _Dumper):
        _resolver.add_implicit_resolver(_tag, re.compile(rf"(?:{_pattern})\Z"), None)


def _load(source: str, mapping_only: bool = False, ascii_only: bool = False, key: str = "") -> Any:
    # YAML allows tabs after a colon, before a comment and at the end of a line, but PyYAML does not.
    source = re.sub(r"(?m)(?<=[:,])[ \t]++|(?<![ \t])[ \t]++(?=#|$)", lambda blanks: " " * len(blanks[0]), source)
    try:
        node = yaml.compose(source, Loader=_Composer)
    except yaml.MarkedYAMLError as error:
        raise _explained(error, source.split("\n")) from None
    except yaml.reader.ReaderError as error:
        *above, line = source[: error.position].split("\n")
        raise _Mistake("this is a control character; delete it", len(above), len(line)) from None
    except (ValueError, OverflowError):
        # PyYAML lets these through, without a place, for an escape beyond Unicode such as "\UFFFFFFFF".
        *above, line = source.partition("\\U")[0].split("\n")
        raise _Mistake(_REMEDIES["escape"], len(above), len(line)) from None
    value = None if node is None else _Builder(ascii_only).build(node, 0, key)
    if not mapping_only or isinstance(value, dict):
        return value
    if node is None or value is None:
        return {}
    _refuse_key_without_space(node)
    raise _at(node, "the file must consist of 'key: value' lines; check that it is the config")


def _explained(error: yaml.MarkedYAMLError, lines: list[str]) -> _Mistake:
    """PyYAML names the token that it tripped over; this looks at the lines around it for the cause."""
    found = error.problem_mark or yaml.Mark("", 0, 0, 0, None, 0)
    began = error.context_mark or found
    description = f"{error.context} {error.problem}"
    if "'\\t'" in description:
        return _Mistake("YAML does not allow a tab here; indent with spaces", found.line, found.column)
    contents = [(number, re.sub(r"(^|\s)#.*", "", line)) for number, line in enumerate(lines[: found.line + 1])]
    # A line without its space runs on into the next one, which is where the parser stops.
    for number, line in [(number, line) for number, line in contents if line.strip()][-2:]:
        if lookalike := _CURLY_QUOTE_OR_ODD_SPACE.search(line):
            return _Mistake(_retype(lookalike[0]), number, lookalike.start())
        if key := _KEY_WITHOUT_SPACE.match(line, len(line) - len(line.lstrip())):
            return _Mistake(_ADD_SPACE, number, key.end() - 1)
    for clue, remedy in _REMEDIES.items():
        if clue in description:
            mark = began if clue in ("quoted scalar", "flow") else found
            return _Mistake(remedy, mark.line, mark.column)
    if "simple key" in description:
        return _Mistake("this line has no colon; write 'key: value'", began.line, began.column)
    remedy = "check the indentation and the line above, and put text with special characters in quotes"
    return _Mistake(f"not valid YAML ({str(error.problem)[:80]}); {remedy}", found.line, found.column)


def _retype(character: str) -> str:
    if "\u2018" <= character <= "\u201f":
        return f"{character} is a typographic quote; type a straight one"
    return "this is a non-breaking or other special space; type an ordinary one"


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and node.style is None


def _refuse_key_without_space(node: yaml.Node) -> None:
    if _is_plain(node) and (key := _KEY_WITHOUT_SPACE.match(node.value)):
        raise _at(node, _ADD_SPACE, key.end() - 1)


class _Builder:
    """Turns nodes into values. An alias gets its own copy, so that an override changes one place only."""

    def __init__(self, ascii_only: bool) -> None:
        self.ascii_only = ascii_only
        self.values = 0

    def build(self, node: yaml.Node, depth: int, dotted: str) -> Any:
        self.values += 1
        if depth > MAX_DEPTH:
            raise _at(node, _TOO_DEEP)
        if self.values > MAX_VALUES:
            raise _at(node, f"more than {MAX_VALUES:,} values once aliases are expanded; use fewer")
        if isinstance(node, yaml.MappingNode) and node.tag == _TAG + "map":
            return self._mapping(node, depth, dotted)
        if isinstance(node, yaml.SequenceNode) and node.tag == _TAG + "seq":
            return [self.build(item, depth + 1, dotted) for item in node.value]
        if isinstance(node, yaml.ScalarNode):
            if node.tag == _TAG + "str":
                return self._text(node)
            if node.tag in _SCALARS:
                pattern, convert = _SCALARS[node.tag]
                if re.fullmatch(pattern, node.value):
                    value = convert(node.value)
                    return node.value if value is not None and any(key in dotted for key in _SPELLED_KEYS) else value
        raise _at(node, f"the tag {quoted(node.tag.replace(_TAG, '!!'))} is not allowed here; write a plain value")

    def _mapping(self, node: yaml.MappingNode, depth: int, dotted: str) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            if not isinstance(key_node, yaml.ScalarNode):
                raise _at(key_node, "a key must be text; put it in quotes")
            key = self._text(key_node)
            # Both are valid YAML: `{l2:1}` is a key without a value, and `l2:1` on a line of its own is text.
            if value_node.value == "":
                _refuse_key_without_space(key_node)
            if value_node.start_mark.line > key_node.end_mark.line:
                _refuse_key_without_space(value_node)
            value = self.build(value_node, depth + 1, f"{dotted}.{key[:_LONGEST_KEY]}")
            if key_node.tag == _TAG + "merge":
                for source in value if isinstance(value, list) else [value]:
                    if not isinstance(source, dict):
                        raise _at(key_node, "'<<' merges mappings only; give it the alias of one")
                    mapping.update({name: item for name, item in source.items() if name not in mapping})
            elif key in lines:
                raise _at(key_node, f"the key {quoted(key)} is repeated from line {lines[key]}; keep one of the two")
            else:
                mapping[key], lines[key] = value, key_node.start_mark.line + 1
        return mapping

    def _text(self, node: yaml.ScalarNode) -> str:
        text: str = node.value
        if _is_plain(node) and (lookalike := _LOOKALIKE.search(text)):
            raise _at(node, _retype(lookalike[0]), lookalike.start())
        if self.ascii_only and not text.isascii():
            raise _at(node, f"{quoted(text)} is in an unknown code page; save the file as UTF-8")
        return text
