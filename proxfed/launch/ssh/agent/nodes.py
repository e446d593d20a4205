"""A host's Ray node: while this agent holds it, and as a record once it runs by itself."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

from proxfed.launch.ray.settings import private_folder
from proxfed.launch.ssh.agent.refusal import Refusal, last_line
from proxfed.launch.ssh.agent.sessions import MARK, end_marked_session, end_session, has_mark

FORMAT = 1
# The file by which the node says that it has joined, and the line that tells it to outlive the agent.
JOINED, STAY = "joined", b"stay\n"


class HeldNode:
    """It ends with the agent, even a killed one, unless it is released."""

    def __init__(self, python: str, files: dict[str, str], options: dict[str, str], variables: dict[str, str]) -> None:
        self.folder = private_folder()
        for name, content in files.items():
            (self.folder / name).touch(0o600)
            (self.folder / name).write_text(content)
        with (self.folder / "node.log").open("wb") as log:
            self._process = subprocess.Popen(
                [python, "-P", "-m", "proxfed.launch.ssh.node", json.dumps(options)],
                cwd=self.folder,
                env=os.environ | variables | {MARK: str(self.folder)},
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def has_joined(self) -> bool:
        if self._process.poll() is not None:
            cause = last_line((self.folder / "node.log").read_bytes())
            raise Refusal(f"Ray did not start ({cause}); correct that and repeat the command")
        return (self.folder / JOINED).exists()

    def release(self, path: Path, facts: dict[str, Any]) -> None:
        record = {"format": FORMAT, "session": self._process.pid, "folder": str(self.folder), **facts}
        (draft := Path(f"{path}.new")).touch(0o600)
        draft.write_text(json.dumps(record))
        draft.replace(path)
        assert self._process.stdin
        os.write(self._process.stdin.fileno(), STAY)

    def end(self) -> None:
        if self._process.returncode is None:
            # Until a child is collected its number stays its own.
            end_session(self._process.pid)
        else:
            end_marked_session(self._process.pid, str(self.folder))
        shutil.rmtree(self.folder, ignore_errors=True)


def read_record(path: Path) -> dict[str, Any] | None:
    try:
        record: dict[str, Any] = json.loads(path.read_text())
        if record["format"] != FORMAT:
            raise Refusal(f"{path} is from another version of proxfed; run `proxfed cluster down` with that one")
        return record | {"alive": has_mark(record["session"], record["folder"])}
    except FileNotFoundError:
        return None
    except (ValueError, KeyError, TypeError):
        raise Refusal(f"{path} is damaged; end this cluster's processes there by hand, and delete it") from None


def end_recorded(path: Path) -> None:
    if record := read_record(path):
        end_marked_session(record["session"], record["folder"])
        shutil.rmtree(record["folder"], ignore_errors=True)
        path.unlink()
