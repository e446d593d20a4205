"""The running proxfed as a wheel. It is made from the imported files, so it needs no source tree or build tool."""

import base64
import contextlib
import hashlib
import io
import re
import zipfile
from importlib import metadata
from pathlib import Path

from proxfed.launch.ssh.agent.builds import package_files

_WHEEL = "Wheel-Version: 1.0\nGenerator: proxfed\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def own_wheel() -> tuple[str, bytes]:
    """Its file name and its content."""
    distribution = metadata.distribution("proxfed")
    stem = f"proxfed-{distribution.version}"
    info = f"{stem}.dist-info"
    files = {f"proxfed/{name}": content for name, content in package_files(Path(__file__).parents[2]).items()}
    files |= {
        f"{info}/{name}": (distribution.read_text(name) or "").encode() for name in ("METADATA", "entry_points.txt")
    }
    files[f"{info}/WHEEL"] = _WHEEL.encode()
    record = [f"{name},sha256={_hash(content)},{len(content)}" for name, content in files.items()]
    files[f"{info}/RECORD"] = "\n".join([*record, f"{info}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return f"{stem}-py3-none-any.whl", buffer.getvalue()


def pinned_dependencies(extra: str | None = None) -> list[str]:
    """The versions in use here, since Ray demands that and the last bits of a model may depend on it."""
    pins = []
    for requirement in metadata.requires("proxfed") or []:
        specifier, _, marker = requirement.partition(";")
        if "extra" not in marker or f"extra == '{extra}'" in marker:
            name = re.split(r"[^\w.-]", specifier)[0]
            # PyTorch may have come without the rest of its extra.
            with contextlib.suppress(metadata.PackageNotFoundError):
                pins.append(f"{name}=={release(metadata.version(name))}")
    return pins


def release(version: str) -> str:
    """Without a build's label, as in 2.6.0+cpu, which a host's package index may not have."""
    return version.partition("+")[0]


def _hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
