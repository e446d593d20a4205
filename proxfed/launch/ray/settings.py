"""The environment that keeps a Ray private: on loopback, closed to other users, and out of touch with other hosts."""

import os
import re
import secrets
import sys
import tempfile
from pathlib import Path

# Ray puts sockets about 70 bytes below our folder, and a socket's path may have 107 bytes (103 on macOS).
_LONGEST_PARENT = 14
_PROXIES = {"http_proxy", "https_proxy", "all_proxy", "grpc_proxy"}
_NO_OUTSIDE_CONTACT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Ray otherwise reports that reporting is off.
    "RAY_USAGE_STATS_REPORT_URL": "disabled://",
    # Despite its name, this holds on Linux too: Ray asks no resolver for its own address, and binds to loopback unless
    # it is given one.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}
# Ray's monitor kills its own workers when the machine is nearly full, whoever has filled it, and Ray has the kernel
# choose them first too.
_SPARE_THE_WORKERS = {"RAY_memory_monitor_refresh_ms": "0", "RAY_worker_oom_score_adjustment": "0"}
# The files in the folder of a cluster's node, under the variables that name them to Ray.
TOKEN_FILE = "token"
TLS_FILES = {"RAY_TLS_CA_CERT": "authority.pem", "RAY_TLS_SERVER_CERT": "node.pem", "RAY_TLS_SERVER_KEY": "node.key"}


def private_folder() -> Path:
    """A new folder that only this user can enter. It is Ray's HOME, and holds its temporary folder."""
    parent = tempfile.gettempdir()
    folder = Path(
        tempfile.mkdtemp(prefix="proxfed-", dir=parent if len(os.fsencode(parent)) <= _LONGEST_PARENT else "/tmp")
    )
    # Without this file Ray asks the metadata addresses of three clouds where it runs, even with usage statistics off.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return folder


def temporary_folder(folder: Path) -> str:
    """Not the private folder itself, because Ray lets every user write to the one that it is given."""
    return str(folder / "ray")


def guest_environment() -> dict[str, str]:
    """For a driver on somebody else's Ray, whose token and certificates the user's own variables name."""
    return {key: value for key, value in os.environ.items() if key.lower() not in _PROXIES} | _NO_OUTSIDE_CONTACT


def private_environment(folder: Path) -> dict[str, str]:
    # Unlike a command line, a process's environment is hidden from other users.
    return _own_environment(folder) | {"RAY_AUTH_TOKEN": secrets.token_hex(32)}


def node_environment(folder: Path) -> dict[str, str]:
    """For a node of a cluster, and for a driver on that node. The secrets are files in the node's folder."""
    tls = {variable: str(folder / name) for variable, name in TLS_FILES.items() if (folder / name).exists()}
    return (
        _own_environment(folder)
        | tls
        | {"RAY_AUTH_TOKEN_PATH": str(folder / TOKEN_FILE), "RAY_USE_TLS": "1" if tls else "0"}
    )


def scheduled_node_environment(folder: Path) -> dict[str, str]:
    """For a node that a scheduler's job starts. The job's own variables name the token and any certificates."""
    security = ("RAY_AUTH_TOKEN", "RAY_USE_TLS", "RAY_TLS_")
    return _own_environment(folder) | {key: value for key, value in os.environ.items() if key.startswith(security)}


def memory_variables() -> dict[str, str]:
    """The user's own settings for what Ray does when memory is short."""
    return {key: value for key, value in os.environ.items() if re.match(r"RAY_(\w+_)?(memory|oom)_", key)}


def _memory_settings() -> dict[str, str]:
    """Whoever sets up the monitor wants it."""
    chosen = memory_variables()
    return chosen if any(key.startswith("RAY_memory_") for key in chosen) else _SPARE_THE_WORKERS | chosen


def _own_environment(folder: Path) -> dict[str, str]:
    # The user's other RAY_ settings could name another cluster or undo ours.
    kept = {key: value for key, value in guest_environment().items() if not key.startswith("RAY_")}
    return kept | {
        **_NO_OUTSIDE_CONTACT,
        **_memory_settings(),
        "HOME": str(folder),
        # With another HOME, Python would miss the user's packages and numba its cache.
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),  # noqa: PTH111
        "RAY_AUTH_MODE": "token",
        # The workers use one thread each, so a pool of them would only cost memory and start-up time.
        "OPENBLAS_NUM_THREADS": "1",
    }
