"""Turns Ctrl-C and SIGTERM into an orderly stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# How long the round in progress and the checkpoint may take, before the run is left at its earlier checkpoint.
GRACE_SECONDS = 30.0


@contextmanager
def orderly_stop(is_training: Callable[[], bool]) -> Iterator[Callable[[], bool]]:
    """Yields whether a stop was asked for. Before training, or on a second signal, raises KeyboardInterrupt instead."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked.is_set
        return
    timeout_timer = threading.Timer(GRACE_SECONDS, lambda: signal.raise_signal(handled[0]))

    def handle(*_: object) -> None:
        if asked.is_set() or not is_training():
            raise KeyboardInterrupt
        asked.set()
        timeout_timer.start()

    # A signal that the calling program ignores or handles itself stays its own business.
    defaults = (signal.default_int_handler, signal.SIG_DFL)
    handled = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) in defaults]
    previous = {number: signal.signal(number, handle) for number in handled}
    try:
        yield asked.is_set
    finally:
        timeout_timer.cancel()
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """For the time between the runs of a command, when no `orderly_stop` is in force."""
    if is_ours := signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if is_ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
