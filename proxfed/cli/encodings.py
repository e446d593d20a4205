"""Lets a command handle any name and print any text, whatever the locale."""

import io
import os
import sys


def restart_in_utf8_mode() -> None:
    """With ASCII for its locale, Python cannot handle an accent in the name of a file or in an argument."""
    arguments = sys.argv[1:]
    # Otherwise some other program has called the command, and would be started again.
    is_the_program = sys.orig_argv[-len(arguments) :] == arguments
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1" and is_the_program:
        # The variable also reaches the workers.
        os.environ["PYTHONUTF8"] = "1"
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])


def escape_what_cannot_be_printed() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def print_data_in_utf8() -> None:
    """What goes to a file or a pipe must not lose a character."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
