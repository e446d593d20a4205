"""What a client keeps in its own folder under secure sums, because the server may not see it."""

from pathlib import Path

from proxfed import storage
from proxfed.errors import InputError


def require_same_rows(folder: Path, reading: bytes, digest: str) -> None:
    """A run goes on only with the rows that it began with. `reading` stands for the way in which they were read.

    Only rows that were read alike are compared. A refusal would otherwise show whether an option changes them.
    """
    path = folder / f"rows-{reading.hex()[:16]}.sha256"
    try:
        if not path.exists():
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            storage.replace_file(path, digest.encode())
        known = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot keep the checksum of the rows in {folder} ({error.strerror}); mend that") from None
    if known != digest.encode():
        raise InputError("its rows are not those that the run began with; restore the data, or start a new run")
