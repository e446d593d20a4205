"""The peers' own virtual environments, made on first use."""

import os
import subprocess
import sys
from importlib import metadata
from pathlib import Path

_NUMERICS = {"numpy": "2.4.6", "scipy": "1.17.1"}
PINS = {
    # This Ray is all that `flwr[simulation]` adds.
    "flower": {"flwr": "1.42.0", "ray": "2.55.1"} | _NUMERICS,
    "flower-torch": {"flwr": "1.42.0", "ray": "2.55.1", "torch": "2.13.0"} | _NUMERICS,
    "pfl": {"pfl": "0.6.0"} | _NUMERICS,
}


def python_of(peer: str) -> Path:
    folder = Path(os.environ.get("PROXFED_PEERS") or Path(__file__).parents[2] / ".peers", peer).absolute()
    python = folder / "bin" / "python"
    libraries = [str(path) for path in folder.glob("lib/*/site-packages")]
    installed = {
        (package.name, package.version.partition("+")[0]) for package in metadata.distributions(path=libraries)
    }
    if not installed >= set(PINS[peer].items()):
        pins = [f"{name}=={version}" for name, version in PINS[peer].items()]
        print(f"installing {', '.join(pins)} in {folder}", file=sys.stderr, flush=True)
        for command in ([sys.executable, "-m", "venv", folder], [python, "-m", "pip", "install", "--quiet", *pins]):
            if subprocess.run(command).returncode:
                sys.exit(f"could not make the environment of {peer} in {folder}")
    return python
