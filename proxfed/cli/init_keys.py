"""The keys that a user gives `proxfed init` with --set, to get past a file that it cannot make out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from proxfed.config.load import load_config
from proxfed.data.table import LAYOUT_KEYS, ReadOptions
from proxfed.errors import InputError, listing
from proxfed.server.plan import read_options

# These go into the config as they are. `init` may add to the others.
_COPIED = ("format", "columns", "header", "positive")
_KEYS = tuple(dict.fromkeys((*_COPIED, *LAYOUT_KEYS, "drop", "categories", "classes")))


class GivenKeys(NamedTuple):
    reading: ReadOptions
    copied: dict[str, Any]


def given_keys(overrides: Sequence[str], loss: str, time: str | None) -> GivenKeys:
    for override in overrides:
        section, key, *_ = [*override.partition("=")[0].strip().split("."), ""]
        if section != "data" or key not in _KEYS:
            keys = listing((f"data.{key}" for key in _KEYS), len(_KEYS))
            raise InputError(f"--set {override}: init takes only {keys}; use its options, or edit the config")
    config = load_config({"data": {"path": "file", "time": time}, "model": {"loss": loss}}, overrides)
    copied = {key: value for key in _COPIED if (value := getattr(config.data, key)) is not None}
    return GivenKeys(read_options(config), copied)


def with_hint(error: InputError) -> InputError:
    """The readers name the keys of a config, and there is none yet."""
    message = str(error).replace("data.label", "--label")
    if message.startswith("--set") or not any(f"data.{key}" in message for key in _KEYS):
        return InputError(message)
    return InputError(f"{message} (init takes a key as --set data.KEY=VALUE)")
