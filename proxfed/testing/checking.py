"""Runs the clauses for a plug-in's kind, and names the first that fails."""

from collections.abc import Callable
from typing import Any

from proxfed.algorithms.plugin import Method
from proxfed.compressors.plugin import Compressor
from proxfed.errors import InputError, ProxfedError
from proxfed.models.linear.scalar import Loss
from proxfed.testing import compressors, losses, methods


def check(plugin: object) -> None:
    if isinstance(plugin, type) and issubclass(plugin, Compressor | Loss):
        plugin = plugin()
    if isinstance(plugin, Method):
        for clause, case in methods.clauses(plugin):
            _hold(clause, case, "".join(f", with participation.{key}" for key in case.participation))
    elif isinstance(plugin, Compressor | Loss):
        for each in compressors.CLAUSES if isinstance(plugin, Compressor) else losses.CLAUSES:
            _hold(each, plugin, "")
    else:
        raise InputError(f"check takes a Method, a Compressor or a Loss, not a {type(plugin).__name__}")


def _hold(clause: Callable[[Any], None], subject: object, condition: str) -> None:
    try:
        clause(subject)
    except (AssertionError, ProxfedError) as error:
        raise AssertionError(
            f"the contract says that {clause.__name__.replace('_', ' ')}{condition}; {error}"
        ) from error
