"""Where a run's clients keep those parts of its checkpoints that are too large to pass through the server."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from proxfed.checkpoint.format import Checkpoint
from proxfed.checkpoint.shard_folder import ShardFolder
from proxfed.launch.job import Job
from proxfed.report.run.folder import RunFolder
from proxfed.storage import Unreadable


@contextmanager
def with_a_place_for_parts(job: Job, folder: RunFolder | None) -> Iterator[Job]:
    if not job.workers or job.plan.config.runtime.spans_machines:
        checkpoints = tuple(_whole(each, folder.path) if folder else each for each in job.plan.checkpoints)
        yield replace(job, plan=replace(job.plan, checkpoints=checkpoints))
    elif folder:
        yield replace(job, folder=folder.reserved().absolute())
    else:
        with tempfile.TemporaryDirectory(prefix="proxfed-parts-") as scratch:
            yield replace(job, folder=Path(scratch))


def _whole(content: bytes, folder: Path) -> bytes:
    """The checkpoint with the parts that lie in the run folder, which workers on other machines cannot reach."""
    checkpoint, found = Checkpoint.from_bytes(content), {}
    for client, part in checkpoint.parts.items():
        if isinstance(part, str):
            # A site's own part is not here. Either way, a client that lacks its part says so.
            with suppress(OSError, Unreadable):
                found[client] = ShardFolder(folder, checkpoint.agreement.run, client).load(part)
    return replace(checkpoint, parts={**checkpoint.parts, **found}).to_bytes() if found else content
