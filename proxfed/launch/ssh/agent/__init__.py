"""The program that answers the command on each host.

Its source travels over the SSH connection, so it works where proxfed is absent or of another version. It may therefore
import only the standard library and, as `from full.name import thing`, the modules that precede it in `MODULES`.
"""

MODULES = (
    "proxfed.cgroups",
    "proxfed.launch.ray.settings",
    *(f"{__name__}.{name}" for name in ("refusal", "builds", "installing", "ports", "sessions", "nodes", "main")),
)
