"""The environment that keeps a Ray private: on loopback, closed to other users, and out of touch with other hosts."""

import os
import secrets
import sys
import tempfile
from pathlib import Path

# Ray puts sockets about 65 bytes below its folder, and a socket's path may have 107 bytes (103 on macOS).
_LONGEST_PARENT = 18
_PROXIES = {"http_proxy", "https_proxy", "all_proxy", "grpc_proxy"}


def private_folder() -> Path:
    """A new folder that only this user can enter. It is Ray's HOME and holds its temporary folder."""
    parent = tempfile.gettempdir()
    folder = Path(
        tempfile.mkdtemp(prefix="proxfed-", dir=parent if len(os.fsencode(parent)) <= _LONGEST_PARENT else "/tmp")
    )
    # Without this file Ray asks the metadata addresses of three clouds where it runs, even with usage statistics off.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return folder


def private_environment(folder: Path) -> dict[str, str]:
    # The user's own RAY_ settings could name another cluster or undo what follows.
    kept = {
        key: value for key, value in os.environ.items() if not key.startswith("RAY_") and key.lower() not in _PROXIES
    }
    return kept | {
        "HOME": str(folder),
        # With another HOME, Python would miss the user's packages and numba its cache.
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        "RAY_USAGE_STATS_ENABLED": "0",
        # Ray otherwise reports that reporting is off.
        "RAY_USAGE_STATS_REPORT_URL": "disabled://",
        # Despite its name, this holds on Linux too: Ray binds to loopback, and asks no resolver for its own address.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_AUTH_MODE": "token",
        # Unlike a command line, a process's environment is hidden from other users.
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        # The workers use one thread each, so a pool of them would only cost memory and start-up time.
        "OPENBLAS_NUM_THREADS": "1",
    }
