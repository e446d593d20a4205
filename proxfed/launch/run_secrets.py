"""The secret from which a `proxfed run` derives its clients' keys.

Whoever has it can take the noise off a private model, so it is kept for `resume` apart from the run folder, which is
often shared. Its file is named after the roster's fingerprint, which the checkpoints hold.
"""

import json
import os
from pathlib import Path

from proxfed import storage
from proxfed.aggregation.secure.keys import SECRET_BYTES
from proxfed.errors import InputError

FORMAT = 1


def secret_file(fingerprint: str) -> Path:
    chosen = Path(os.environ.get("XDG_STATE_HOME", ""))
    # The XDG specification says to ignore a relative path, which could also lie inside the run folder.
    state = chosen if chosen.is_absolute() else Path("~/.local/state").expanduser()
    return state / "proxfed" / "secrets" / f"{fingerprint}.json"


def keep_run_secret(fingerprint: str, secret: bytes) -> None:
    path = secret_file(fingerprint)
    if not path.exists():
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        storage.replace_file(path, json.dumps({"format": FORMAT, "secret": secret.hex()}).encode(), private=True)


def kept_run_secret(fingerprint: str) -> bytes:
    path = secret_file(fingerprint)
    remedy = "resume as the user and on the machine that began the run, copy that file from there, or start a new run"
    try:
        kept = json.loads(path.read_bytes())
        if kept["format"] != FORMAT:
            raise InputError(f"{path} is from a later proxfed; upgrade")
        if len(secret := bytes.fromhex(kept["secret"])) == SECRET_BYTES:
            return secret
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"this run's secrets belong in {path} ({error.strerror}); {remedy}") from None
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"this run's secrets in {path} are damaged; {remedy}")
