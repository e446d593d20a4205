"""Runs commands, given as a JSON list, in a Python that lacks Ray and what Windows lacks. Prints their statuses."""

import json
import os
import signal
import socket
import subprocess  # noqa: F401
import sys
import warnings
from contextlib import suppress
from importlib import import_module
from pathlib import Path

# This and subprocess have code of their own for Windows, which they do not choose here.
import psutil  # noqa: F401

MODULES = "fcntl grp pty pwd ray readline resource syslog termios tty"
NAMES = {
    os: """O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK WNOHANG chown fchmod fchown fdatasync fork getegid geteuid getgid
        getloadavg getpgid getsid getuid killpg lockf mkfifo nice posix_fadvise posix_fallocate pread pwrite
        register_at_fork sched_getaffinity setsid statvfs sync sysconf uname wait""",
    signal: """SIGALRM SIGCHLD SIGCONT SIGHUP SIGKILL SIGPIPE SIGQUIT SIGSTOP SIGUSR1 SIGUSR2 SIGWINCH alarm pause
        pthread_kill pthread_sigmask setitimer""",
    socket: "AF_UNIX MSG_DONTWAIT SO_REUSEPORT TCP_USER_TIMEOUT",
}
# Libraries use these when they find themselves on Linux.
LEFT_IN_PLACE = {"AF_UNIX", "uname"}
LAUNCHERS = ("proxfed.cluster", "proxfed.launch.ray", "proxfed.launch.ssh")


def portable_modules():
    package = Path(__file__).parents[2] / "proxfed"
    files = {".".join(file.relative_to(package.parent).with_suffix("").parts): file for file in package.rglob("*.py")}
    return {name: file for name, file in files.items() if not name.startswith(LAUNCHERS)}


def _treat_files_as_windows_does(event, arguments):
    if event == "open" and sys._getframe(1).f_globals["__name__"].startswith("proxfed"):
        is_denied = not isinstance(arguments[0], int) and Path(arguments[0]).is_dir()
    elif event in ("os.rename", "os.remove"):
        paths = arguments[: 2 if event == "os.rename" else 1]
        is_denied = not _open_files().isdisjoint(Path(os.fsdecode(path)).absolute() for path in paths)
    else:
        return
    if is_denied:
        raise PermissionError(13, "Access is denied", arguments[0])


def _open_files():
    files = set()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            files.add(link.readlink())
    return files


def main():
    sys.modules.update(dict.fromkeys(MODULES.split()))
    for module, names in NAMES.items():
        for name in set(names.split()) - LEFT_IN_PLACE:
            delattr(module, name)
    sys.addaudithook(_treat_files_as_windows_does)
    # There, a text file without a stated encoding is not UTF-8.
    warnings.filterwarnings("error", category=EncodingWarning, module="proxfed")
    statuses = []
    for arguments in json.loads(sys.argv[1]):
        sys.argv = ["proxfed", *arguments]
        try:
            import_module("proxfed.cli.main").main()
        except SystemExit as end:
            statuses.append(end.code)
    print(json.dumps(statuses))


if __name__ == "__main__":
    main()
