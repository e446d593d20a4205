"""Federated learning that spends little communication, and counts all of it. All but these names is private."""

from typing import TYPE_CHECKING, Any

from proxfed.errors import InputError, RunError

__all__ = ["InputError", "Result", "RunError", "run"]

if TYPE_CHECKING:
    from proxfed.runner.api import Result, run
else:

    def __getattr__(name: str) -> Any:
        """Imports the numerical libraries only when they are needed, so that the command starts quickly."""
        if name not in __all__:
            raise AttributeError(f"module 'proxfed' has no attribute '{name}'")
        from proxfed.runner import api

        return getattr(api, name)

    def __dir__() -> list[str]:
        return __all__
