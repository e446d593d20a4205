"""The user's own code, which a config names as `module:name`.

A process loads only what its `UserCode` lists, and that list never comes from a message of the protocol.
"""

import hashlib
import importlib
import os
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from proxfed.errors import InputError, suggestion

Kind = TypeVar("Kind")


class NotAllowed(InputError):
    """The run needs code that this process was not given. The message says nothing about the data."""


def is_reference(name: str) -> bool:
    return ":" in name


def located(reference: str, folder: Path) -> str:
    """With the absolute path in place of a module that is a file in `folder`. Raises ValueError for a malformed one."""
    module, _, name = reference.strip().rpartition(":")
    is_file = module.endswith(".py")
    if not (
        name.isidentifier() and module.isprintable() and (is_file or all(map(str.isidentifier, module.split("."))))
    ):
        raise ValueError("should be module:name, such as nets:build for the name `build` in nets.py")
    path = os.path.normpath(folder / os.path.expanduser(module if is_file else f"{module}.py"))  # noqa: PTH111
    return f"{path if is_file or Path(path).is_file() else module}:{name}"


def typed_reference(reference: str) -> str:
    """The value of --plugin, located from the working folder."""
    try:
        return located(reference, Path.cwd())
    except ValueError as error:
        raise InputError(f"--plugin: {reference!r} {error}") from None


def short(reference: str) -> str:
    """Without any folder. This is how other machines, and the results, know it."""
    module, _, name = reference.rpartition(":")
    return f"{Path(module).stem}:{name}" if module.endswith(".py") else reference


@dataclass(frozen=True)
class ModuleSource:
    # A file's path, with its text; or else the name of an installed module.
    module: str
    text: bytes | None = None


@dataclass(frozen=True)
class UserCode:
    """By short reference. It holds the files' text, so it also works on a cluster's hosts, which lack the files."""

    sources: Mapping[str, ModuleSource] = field(default_factory=dict)
    # Objects of this process that need no loading.
    ready: Mapping[str, object] = field(default_factory=dict)
    _built: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """Another process builds its own."""
        return vars(self) | {"_built": {}}

    def built_once(self, build: Callable[..., Kind], reference: str, *arguments: object) -> Kind:
        """`build(reference, what it names, *arguments)`. The server and the workers of a process share it."""
        if (key := repr((reference, arguments))) not in self._built:
            self._built[key] = build(reference, self.load(reference, object), *arguments)
        built: Kind = self._built[key]
        return built

    @classmethod
    def read(cls, located_references: Iterable[str]) -> "UserCode":
        """This runs nothing."""
        sources = {}
        for reference in located_references:
            module = reference.rpartition(":")[0]
            try:
                text = Path(module).read_bytes() if module.endswith(".py") else None
            except OSError as error:
                raise InputError(f"{short(reference)}: cannot read {module} ({error.strerror}); put it there") from None
            sources[short(reference)] = ModuleSource(module, text)
        return cls(sources)

    def require(self, references: Iterable[str]) -> None:
        if missing := [each for each in references if each not in self.sources and each not in self.ready]:
            # The server chose these words.
            shown = [each if each.isprintable() and len(each) < 200 else "module:name" for each in missing[:4]]
            raise NotAllowed(
                f"the run needs the code {' and '.join(shown)}, and a site runs none unless its operator names it; "
                f"get a copy, read it, and join with {' '.join(f'--plugin {each}' for each in shown)}"
            )

    def load(self, reference: str, kind: type[Kind]) -> Kind:
        """What the reference names; of a subclass of `kind`, an instance."""
        self.require([reference := short(reference)])
        found: Any = self.ready[reference] if reference in self.ready else self._attribute(reference)
        if kind is not object and isinstance(found, type) and issubclass(found, kind):
            try:
                found = found()
            except Exception as error:
                raise failure(reference, "making an instance", error) from error
        if not isinstance(found, kind):
            raise InputError(f"{reference} is a {type(found).__name__}; it must be a proxfed.plugins.{kind.__name__}")
        return found

    def _attribute(self, reference: str) -> object:
        source, name = self.sources[reference], reference.rpartition(":")[2]
        try:
            module = importlib.import_module(source.module) if source.text is None else _executed(source)
        except Exception as error:
            if isinstance(error, ModuleNotFoundError) and f"{source.module}.".startswith(f"{error.name}."):
                remedy = f"put {source.module}.py beside the config, or where `--plugin` is given, or install it"
                raise InputError(f"{reference}: there is no module {source.module}; {remedy}") from None
            raise failure(reference, "importing it", error) from error
        if not hasattr(module, name):
            hint = suggestion(name, (each for each in vars(module) if not each.startswith("_")))
            raise InputError(f"{reference}: {source.module} has no '{name}'; {hint}")
        return getattr(module, name)


def failure(reference: str, doing: str, error: Exception) -> InputError:
    """One line in place of a traceback, with the last place in the user's file."""
    stem = reference.rpartition(":")[0].rpartition(".")[2]
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).stem == stem]
    place = f" at {own[-1].filename}, line {own[-1].lineno}" if own else ""
    return InputError(f"{reference}: {doing} failed{place}, with {type(error).__name__}: {error}")


def _executed(source: ModuleSource) -> ModuleType:
    """Under a name of its own, so that it hides no installed module, and an edited file is loaded afresh."""
    assert source.text is not None
    name = f"_proxfed_plugin_{hashlib.sha256(os.fsencode(source.module) + source.text).hexdigest()[:16]}"
    if name not in sys.modules:
        # For the files beside it, which it may import.
        if (folder := str(Path(source.module).parent)) not in sys.path:
            sys.path.append(folder)
        sys.modules[name] = module = ModuleType(name)
        module.__file__ = source.module
        try:
            exec(compile(source.text, source.module, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
