"""`proxfed status`: what a run folder says about its run, and whether anybody still writes to it."""

import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pydantic import AwareDatetime, BaseModel

from proxfed.errors import InputError
from proxfed.report.comparison.folder import holds_a_comparison
from proxfed.report.run.record import FORMAT
from proxfed.report.run.status_file import NAME
from proxfed.report.stored import read_run, read_versioned
from proxfed.report.terminal import console, printable

# A live run writes every second. The file is watched, since the clock of the machine that writes it may be off.
_WATCH_SECONDS, _LOOK_SECONDS = 5.0, 0.1
_SURELY_DEAD = timedelta(minutes=15)
_UNFINISHED = {"waiting": "alive, and waiting for its set-up", "running": "alive", "unfinished": "alive"}
_ERRORS = ("objective", "grad_norm", "rel_error")


class _SiteLine(BaseModel):
    name: str
    state: str
    heard: AwareDatetime | None


class _StoredStatus(BaseModel):
    round: int
    # Earlier versions did not store these.
    time: AwareDatetime | None = None
    status: str = "unfinished"
    reason: str = ""
    quality: dict[str, float] = {}
    is_estimate: bool = False
    sites: list[_SiteLine] = []
    last_refusal: str = ""


def show_status(folder: Path) -> int:
    """The exit status: 0 for a run that lives or has finished. Of a comparison, the latest run is shown."""
    try:
        files = sorted(folder.glob(f"**/{NAME}"), key=_written) if holds_a_comparison(folder) else [folder / NAME]
        if not (files and files[-1].is_file()):
            raise InputError(f"{folder} has no {NAME}, so no run has begun there; name the --out of a run")
        is_alive, stored = _watched(files[-1])
    except OSError as error:
        raise InputError(f"cannot read {folder} ({error.strerror}); check the path") from None
    facts = {"run": str(files[-1].parent), "state": _state_text(stored, is_alive), "round": f"{stored.round:,}"}
    if stored.quality:
        figures = ", ".join(f"{name} {value:.6g}" for name, value in stored.quality.items())
        facts["fit"] = figures + " (estimated)" * stored.is_estimate
    if stored.last_refusal and stored.status in _UNFINISHED:
        facts["note"] = stored.last_refusal
    lines = [f"{name + ':':7}{text}" for name, text in facts.items()]
    console().print(printable("\n".join([*lines, *_site_lines(stored, is_alive)])))
    return int(not is_alive and stored.status not in ("converged", "limit"))


def _watched(path: Path) -> tuple[bool, _StoredStatus]:
    """Whether the run lives, and its newest status."""
    first, deadline = _read(path), time.monotonic() + _WATCH_SECONDS
    may_live = first.status in _UNFINISHED and first.time and datetime.now(UTC) - first.time < _SURELY_DEAD
    while may_live and time.monotonic() < deadline:
        time.sleep(_LOOK_SECONDS)
        if (latest := _read(path)).time != first.time:
            return latest.status in _UNFINISHED, latest
    return False, first


def _read(path: Path) -> _StoredStatus:
    stored = read_versioned(path, _StoredStatus, FORMAT)
    if stored.time is None:
        stored.time = _written(path)
        if summary := read_run(path.parent).summary:
            stored.status, stored.reason = summary.status, summary.reason
            stored.quality = {name: value for name in _ERRORS if (value := getattr(summary, name)) is not None}
    return stored


def _written(path: Path) -> datetime:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)


def _state_text(stored: _StoredStatus, is_alive: bool) -> str:
    if is_alive:
        return _UNFINISHED[stored.status]
    if stored.status == "unfinished":
        return f"unfinished, and last written {_when(stored.time)} by an older proxfed, which is silent while it waits"
    if stored.status in _UNFINISHED:
        return f"dead or frozen; its last sign of life was {_when(stored.time)}"
    return f"ended {_when(stored.time)} as {stored.status}" + (stored.reason and f" ({stored.reason})")


def _site_lines(stored: _StoredStatus, is_alive: bool) -> list[str]:
    rows = [(site.name, site.state, _when(site.heard)) for site in stored.sites]
    table = [("site", "state" if is_alive else "last state", "last sign of life"), *rows]
    width = max(len(name) for name, _, _ in table)
    return ["", *(f"{name:{width}}  {state:12}  {heard}" for name, state, heard in table)] if rows else []


def _when(moment: datetime | None) -> str:
    if moment is None:
        return "none"
    seconds = max((datetime.now(UTC) - moment).total_seconds(), 0)
    return f"{seconds:.0f} s ago" if seconds < 120 else f"at {moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
