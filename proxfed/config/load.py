"""From a file or a dict, and any `--set`, to a checked `Config`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from proxfed.config.explain import explain
from proxfed.config.schema import Config
from proxfed.config.syntax import MAX_DEPTH, parse_value, read_yaml
from proxfed.errors import InputError


def load_config(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = (), has_arrays: bool = False
) -> Config:
    """Relative paths start at the file's folder; for a dict, at the working folder."""
    if isinstance(source, Mapping):
        keys, folder = _plain(source), Path.cwd()
    elif isinstance(source, str | os.PathLike):
        keys, folder = read_yaml(Path(source)), Path(source).parent.resolve()
    else:
        raise InputError(f"the config must be the path of a YAML file or a dict, not {type(source).__name__}")
    for override in overrides:
        apply_override(keys, override)
    keys = {section: value for section, value in keys.items() if value is not None and section != "compare"}
    try:
        config = Config.model_validate(keys, context={"folder": folder})
    except ValidationError as error:
        raise InputError(explain(error)) from None
    # The rules need NumPy, for which a misspelt key should not wait.
    from proxfed.config.rules import check_rules

    check_rules(config, has_arrays)
    return config


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy made of what YAML could hold: paths become text, and NumPy's values Python's."""
    if depth > MAX_DEPTH:
        raise InputError(f"the config is nested more than {MAX_DEPTH} levels deep; flatten it")
    if isinstance(value, Mapping):
        return {str(key): _plain(inner, depth + 1) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner, depth + 1) for inner in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def apply_override(keys: dict[str, Any], override: str) -> None:
    dotted, equals, text = override.partition("=")
    *sections, last = path = dotted.strip().split(".")
    if not equals or not all(path):
        raise InputError(f"--set {override}: write KEY=VALUE, such as --set algorithm.name=fedsmpm")
    for depth, section in enumerate(sections):
        if keys.get(section) is None:
            keys[section] = {}
        keys = keys[section]
        if not isinstance(keys, dict):
            raise InputError(f"--set {dotted}: {'.'.join(path[: depth + 1])} is a value and has no keys; set it whole")
    keys[last] = parse_value(text, f"--set {dotted}", dotted)
