"""Progress on standard error: a live line on a terminal, and plain lines anywhere else."""

import time
from types import TracebackType
from typing import Self

from rich.filesize import decimal
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from proxfed.events import Event, Finished, Noted, Prepared, Progress, Rewound, Warned
from proxfed.report.run.record import Record
from proxfed.report.tables import problem_facts, quality_texts
from proxfed.report.terminal import console, printable

_LINE_SECONDS = 2.0


class ProgressDisplay:
    def __init__(self, first_words: str) -> None:
        self._console, self._first_words = console(stderr=True), first_words
        self._spinner = Spinner("dots", Text(first_words))
        self._live = Live(self._spinner, console=self._console, transient=True, refresh_per_second=8)
        self._is_live = self._console.is_terminal and not self._console.is_dumb_terminal
        self._line_due = 0.0
        self._shown: Prepared | None = None

    def __enter__(self) -> Self:
        if self._is_live:
            self._live.start()
        else:
            self._console.print(self._first_words)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        self._live.stop()

    def add(self, event: Event, record: Record) -> None:
        match event:
            case Prepared() if event != self._shown:
                self._shown = event
                for name, text in problem_facts(event).items():
                    self._console.print(f"{name + ':':8}{printable(text)}")
                self._spinner.update(text=Text("preparing the first round"))
            case Warned():
                self._console.print(f"warning: {printable(event.message)}", style="yellow")
            case Noted() if event.message:
                self._console.print(printable(event.message))
            case Rewound():
                self._console.print(f"going on from the checkpoint of round {event.round:,}")
            case Progress() if self._is_live:
                self._spinner.update(text=Text(progress_line(record)))
            case Progress() if time.monotonic() >= self._line_due:
                self._console.print(progress_line(record))
                self._line_due = time.monotonic() + _LINE_SECONDS
            case Finished() if not self._is_live and record.progress.round:
                self._console.print(progress_line(record))


def progress_line(record: Record) -> str:
    progress, sent = record.progress, record.progress.communication
    texts = quality_texts(vars(record.quality))
    error = next((name for name in ("rel_error", "grad_norm") if name in texts), "objective")
    figures = [
        f"{name} {'about ' * (record.is_estimate and name != 'rel_error')}{texts[name]}"
        for name in (error, "test_accuracy")
        if name in texts
    ]
    return "  ".join([f"round {progress.round:,}", *figures, f"total {decimal(sent.total_bytes)}"])
