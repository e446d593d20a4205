"""The checkpoints in a run folder."""

import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from proxfed.checkpoint.format import Checkpoint
from proxfed.checkpoint.sealing import Unreadable, unseal, verify
from proxfed.checkpoint.shard_folder import SUBFOLDER, ShardFolder
from proxfed.events import Checkpointed
from proxfed.storage import replace_file


def checkpoint_files(folder: Path) -> list[Path]:
    """The newest first."""
    found = [path for path in (folder / SUBFOLDER).glob("*.checkpoint") if path.stem.isdecimal()]
    return sorted(found, key=lambda path: -int(path.stem))


def write_checkpoint(folder: Path, checkpoint: Checkpointed) -> None:
    """An old one is removed only once the new one is on disk."""
    replace_file(folder / SUBFOLDER / f"{checkpoint.serial:06}.checkpoint", checkpoint.content)
    for path in checkpoint_files(folder):
        if int(path.stem) not in (checkpoint.serial, *checkpoint.keep):
            path.unlink()


def read_checkpoints(folder: Path) -> tuple[list[bytes], list[str]]:
    """The contents of those that are whole, newest first, and what is wrong with the others."""
    contents, problems = [], []
    for path in checkpoint_files(folder):
        try:
            verify(content := path.read_bytes())
            contents.append(content)
        except (OSError, Unreadable) as error:
            problem = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else error
            problems.append(f"the checkpoint {path} {problem}")
    return contents, problems


def remove_checkpoints(folder: Path) -> None:
    """With the shards of the run that they belong to, and no other run's."""
    for path in checkpoint_files(folder):
        with suppress(OSError, Unreadable):
            run = unseal(path.read_bytes())[0]["run"]
            for shards in [each for each in path.parent.iterdir() if each.name.startswith(f"{run}-")]:
                shutil.rmtree(shards)
        path.unlink()


def with_its_shards(content: bytes, folder: Path) -> bytes:
    """The checkpoint with the shards that lie in the run folder, which workers on other machines cannot reach."""
    checkpoint, found = Checkpoint.from_bytes(content), {}
    for client, shard in checkpoint.shards.items():
        if isinstance(shard, str):
            # A site's own shard is not here. Either way, a client that lacks its shard says so.
            with suppress(OSError, Unreadable):
                found[client] = ShardFolder(folder, checkpoint.agreement.run, client).load(shard)
    return replace(checkpoint, shards={**checkpoint.shards, **found}).to_bytes() if found else content
