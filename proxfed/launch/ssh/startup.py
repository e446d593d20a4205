"""Brings a cluster up, or finds that it is up."""

import secrets
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from proxfed.errors import InputError, RunError
from proxfed.launch.ray.settings import TLS_FILES, TOKEN_FILE, memory_variables
from proxfed.launch.ssh import preflight
from proxfed.launch.ssh.agent.builds import build_of
from proxfed.launch.ssh.agent.refusal import Refusal
from proxfed.launch.ssh.hosts import Hosts, refuse
from proxfed.launch.ssh.port_plan import port_options
from proxfed.transport.certificates import Authority

JOIN_SECONDS = 90.0
_PRESTARTED_WORKERS = 4
# The keys are deleted with the cluster, so they need only outlast any uptime.
_CERTIFICATE_DAYS = 3650


@dataclass(frozen=True)
class Head:
    address: str
    folder: str


def living(hosts: Hosts) -> dict[str, dict[str, Any]]:
    """The records of the nodes that `up` started and that still run."""
    return {
        name: facts["record"] for name, facts in hosts.facts.items() if facts["record"] and facts["record"]["alive"]
    }


def running_head(hosts: Hosts) -> Head | None:
    """The head, if the whole cluster is up. Raises if it is, but no longer as the file and this build say."""
    records = living(hosts)
    if len(records) < len(hosts.file.hosts) or len({record["start"] for record in records.values()}) > 1:
        return None
    record = records[hosts.file.head]
    if changed := [key for key, value in settings(hosts).items() if record["settings"].get(key) != value]:
        raise InputError(
            f"{hosts.path}: the cluster is up, but since then this has changed: {', '.join(changed)}; "
            f"run `proxfed cluster down {hosts.path}` first"
        )
    return Head(record["address"], record["folder"])


def settings(hosts: Hosts) -> dict[str, Any]:
    """What cannot change while a cluster is up."""
    file, build = hosts.file, build_of(sys.executable)
    return {
        "hosts": [[name, facts["ip"]] for name, facts in hosts.facts.items()],
        "install": file.install,
        "tls": file.tls,
        "ports": file.ports and [file.ports[0], file.ports[-1]],
        "proxfed": build["proxfed"],
        "Ray": build["ray"],
    }


def prepare(hosts: Hosts, say: Callable[[str], None]) -> int:
    """Check the hosts, and install where the file asks for it. Returns the port for the head."""
    preflight.check_pythons(hosts)
    preflight.check_addresses(hosts)
    port = preflight.check_ports(hosts)
    if hosts.file.install:
        preflight.install_where_needed(hosts, say)
    preflight.check_builds(hosts)
    return port


def start(hosts: Hosts, port: int) -> Head:
    """Start the nodes, which end with the connections unless they are released."""
    head, *others = hosts.file.hosts
    address, files = f"{hosts.facts[head]['ip']}:{port}", _secret_files(hosts)

    def start_node(name: str, role: dict[str, str]) -> str:
        folder: str = hosts.links[name].ask("start", files[name], _options(hosts, name) | role, memory_variables())
        deadline = time.monotonic() + JOIN_SECONDS
        while not hosts.links[name].ask("has_joined"):
            if time.monotonic() > deadline:
                raise Refusal(f"Ray did not join within {JOIN_SECONDS:g} s; check the host's load and its firewall")
            time.sleep(0.1)
        return folder

    leads = {"head": "", "port": str(port), "include-dashboard": "false", "no-monitor": ""}
    folders, problems = hosts.attempt(lambda name: start_node(name, leads), [head])
    refuse(problems, RunError)
    refuse(hosts.attempt(lambda name: start_node(name, {"address": address}), others)[1], RunError)
    return Head(address, folders[head])


def worker_count(hosts: Hosts, name: str) -> int:
    workers = hosts.file.hosts[name].workers
    return int(hosts.facts[name]["cores"]) if workers == "auto" else workers


def _options(hosts: Hosts, name: str) -> dict[str, str]:
    return port_options(hosts.file.ports) | {
        "node-ip-address": hosts.facts[name]["ip"],
        "node-name": name,
        # The actors reserve no CPU, so any number of them runs. This only sets how many processes start at once.
        "num-cpus": str(max(1, min(worker_count(hosts, name), _PRESTARTED_WORKERS))),
        "include-log-monitor": "false",
    }


def _secret_files(hosts: Hosts) -> dict[str, dict[str, str]]:
    token = secrets.token_hex(32)
    files = {name: {TOKEN_FILE: token} for name in hosts.facts}
    if hosts.file.tls:
        authority = Authority(_CERTIFICATE_DAYS)
        for name, facts in hosts.facts.items():
            # A node's processes also reach each other on loopback.
            identity = authority.issue(name, [facts["ip"], "127.0.0.1", "localhost"])
            pems = (identity.authority, identity.certificate, identity.key)
            files[name] |= {file: pem.decode() for file, pem in zip(TLS_FILES.values(), pems, strict=True)}
    return files
