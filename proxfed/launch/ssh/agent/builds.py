"""Which Python, Ray, PyTorch and proxfed an environment has."""

import hashlib
import json
import subprocess
from pathlib import Path
from typing import TypedDict

from proxfed.launch.ssh.agent.refusal import Refusal, last_line

_PROBE_SECONDS = 20
# Imports none of the packages, because that takes seconds.
_PROBE = """
import importlib.metadata, importlib.util, json, platform
found = [next(importlib.metadata.distributions(name=name), None) for name in ("ray", "torch", "proxfed")]
spec = importlib.util.find_spec("proxfed")
print(json.dumps([platform.python_version(), *(each and each.version for each in found), spec and spec.origin]))
"""


class InstalledBuild(TypedDict):
    python: str
    ray: str | None
    torch: str | None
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
    version, ray, torch, proxfed, origin = json.loads(probe.stdout.splitlines()[-1])
    return InstalledBuild(
        python=version, ray=ray, torch=torch, proxfed=origin and f"{proxfed} (build {_digest(Path(origin).parent)})"
    )


def try_imports(python: str, pickled: bytes, seconds: float) -> None:
    command = [python, "-P", "-m", "proxfed.launch.ssh.imports"]
    try:
        trial = subprocess.run(command, input=pickled, capture_output=True, timeout=seconds)
    except subprocess.TimeoutExpired:
        raise Refusal(f"importing the config's code took over {seconds:g} s; see what it waits for there") from None
    if trial.returncode:
        # A library that was built for another processor ends the process without a word.
        crash = f"importing the config's code crashed {python} (signal {-trial.returncode}); repair that environment"
        raise Refusal(crash if trial.returncode < 0 else last_line(trial.stderr, most=1000))


def _digest(package: Path) -> str:
    code = [(name, content) for name, content in package_files(package).items() if name.endswith(".py")]
    return hashlib.sha256(repr(code).encode()).hexdigest()[:12]
