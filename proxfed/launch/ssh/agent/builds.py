"""Which Python, Ray and proxfed an environment has."""

import hashlib
import json
import subprocess
from pathlib import Path
from typing import TypedDict

from proxfed.launch.ssh.agent.refusal import Refusal, last_line

_PROBE_SECONDS = 20
# Imports neither package, because that takes seconds.
_PROBE = """
import importlib.metadata, importlib.util, json, platform
ray, proxfed = (next(importlib.metadata.distributions(name=name), None) for name in ("ray", "proxfed"))
spec = importlib.util.find_spec("proxfed")
print(json.dumps([platform.python_version(), ray and ray.version, proxfed and proxfed.version, spec and spec.origin]))
"""


class InstalledBuild(TypedDict):
    python: str
    ray: str | None
    # The version and a digest of the code, since two checkouts can differ under one version.
    proxfed: str | None


def package_files(package: Path) -> dict[str, bytes]:
    """The package's content, without caches and editors' droppings."""
    paths = {path.relative_to(package).as_posix(): path for path in package.rglob("*") if path.is_file()}
    return {
        name: paths[name].read_bytes()
        for name in sorted(paths)
        if not name.endswith("~") and not any(part.startswith((".", "__pycache__")) for part in name.split("/"))
    }


def build_of(python: str) -> InstalledBuild:
    probe = subprocess.run(
        [python, "-P", "-c", _PROBE], stdin=subprocess.DEVNULL, capture_output=True, timeout=_PROBE_SECONDS
    )
    if probe.returncode:
        raise Refusal(f"{python} does not work ({last_line(probe.stderr)}); repair or remove that environment")
    version, ray, proxfed, origin = json.loads(probe.stdout.splitlines()[-1])
    return InstalledBuild(
        python=version, ray=ray, proxfed=origin and f"{proxfed} (build {_digest(Path(origin).parent)})"
    )


def _digest(package: Path) -> str:
    code = [(name, content) for name, content in package_files(package).items() if name.endswith(".py")]
    return hashlib.sha256(repr(code).encode()).hexdigest()[:12]
