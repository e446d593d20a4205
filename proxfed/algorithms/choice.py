"""The method that a run names: one of the registry, or a plug-in."""

from dataclasses import replace

from proxfed.algorithms import registry
from proxfed.algorithms.base import Method
from proxfed.user_code import UserCode, is_reference, short


def method_named(name: str, code: UserCode) -> Method:
    """A plug-in goes by its reference, by which the workers find it too."""
    return replace(code.load(name, Method), name=short(name)) if is_reference(name) else registry.find(name)
