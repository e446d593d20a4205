"""What `report` writes, and where."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from proxfed.errors import InputError
from proxfed.report import tensorboard_logs
from proxfed.report.comparison.results import Results
from proxfed.report.html.figures import draw
from proxfed.report.html.page import SIGNATURE, PageSection, page_html
from proxfed.report.html.sources import read_sections
from proxfed.report.stored import read_metrics
from proxfed.report.terminal import console, printable, warn
from proxfed.storage import replace_file


def report(folders: Sequence[Path], out: Path | None, tensorboard: Path | None) -> None:
    if tensorboard:
        tensorboard_logs.require_tensorboard()
    found = read_sections(folders)
    page = out or (folders[0] if len(folders) == 1 else Path()) / "report.html"
    _refuse_foreign(page)
    figures = page.with_name(f"{page.stem}-figures")
    sections = [PageSection(title, results, draw(results, warn)) for title, results in found]
    files = {page: page_html(sections).encode()}
    for number, section in enumerate(sections, start=1):
        prefix = f"{number}-" * (len(sections) > 1)
        for picture in section.pictures:
            files[figures / f"{prefix}{picture.name}.png"] = picture.png
            files[figures / f"{prefix}{picture.name}.pdf"] = picture.pdf
        if tensorboard:
            files |= _logs(section.results, tensorboard, prefix)
    for path, content in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(path, content, durably=False)
        except OSError as error:
            option = "--out" if path == page or path.parent == figures else "--tensorboard"
            raise InputError(f"cannot write {path} ({error.strerror}); choose another place with {option}") from None
    has_figures = any(section.pictures for section in sections)
    for name, place in (("page", page), ("figures", has_figures and figures), ("tensorboard", tensorboard)):
        if place:
            console().print(printable(f"{name}: {place}"))


def _logs(results: Results, folder: Path, prefix: str) -> Iterator[tuple[Path, bytes]]:
    runs, now = [run for series in results.series for run in series.runs], time.time()
    names = [run.folder.resolve().name for run in runs]
    for number, (run, name) in enumerate(zip(runs, names, strict=True), start=1):
        if metrics := read_metrics(run.folder):
            own = folder / f"{prefix}{name}{f'-{number}' * (names.count(name) > 1)}"
            yield own / tensorboard_logs.EVENT_FILE, tensorboard_logs.event_bytes(metrics, now)


def _refuse_foreign(page: Path) -> None:
    """An earlier report is replaced, since it can be made again. No other file is."""
    try:
        if page.is_dir() or not page.name:
            raise InputError(f"--out: {page} is a folder; name the page, such as {page / 'report.html'}")
        if page.exists() and not (page.is_file() and _is_empty_or_ours(page)):
            raise InputError(f"--out: {page} exists and is not a report; choose another name, or remove it")
    except OSError as error:
        raise InputError(f"--out: cannot use {page} ({error.strerror}); choose another place") from None


def _is_empty_or_ours(page: Path) -> bool:
    with page.open("rb") as file:
        return not (start := file.read(1000)) or SIGNATURE.encode() in start
