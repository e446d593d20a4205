"""The checks before Ray starts. Each reports all the hosts that fail it."""

import base64
import ipaddress
import pickle
import sys
from collections.abc import Callable, Collection

from proxfed.errors import listing
from proxfed.launch.ssh.agent.builds import InstalledBuild, build_of
from proxfed.launch.ssh.agent.refusal import Refusal
from proxfed.launch.ssh.connection import ANSWER_SECONDS
from proxfed.launch.ssh.hosts import Hosts, other_python, refuse
from proxfed.launch.ssh.imports import IMPORT_SECONDS, RunImports
from proxfed.launch.ssh.port_plan import ports_to_probe
from proxfed.launch.ssh.wheel import own_wheel, pinned_dependencies, release

_INSTALL_SECONDS = 1800.0


def check_pythons(hosts: Hosts) -> None:
    versions = {name: facts["python"] for name, facts in hosts.facts.items()}
    refuse({name: other_python(version) for name, version in versions.items() if version != sys.version_info[:2]})


def install_where_needed(hosts: Hosts, say: Callable[[str], None]) -> None:
    ours, builds = build_of(sys.executable), hosts.ask_all("build")
    if lacking := [name for name, build in builds.items() if difference(build, ours)]:
        say(f"installing proxfed {ours['proxfed']} on {listing(lacking)}, which can take minutes")
        file_name, wheel = own_wheel()
        request = ("install", file_name, base64.b64encode(wheel).decode(), pinned_dependencies())
        refuse(hosts.attempt(lambda name: hosts.links[name].ask(*request, seconds=_INSTALL_SECONDS), lacking)[1])


def install_torch_where_needed(hosts: Hosts, used: Collection[str], say: Callable[[str], None]) -> None:
    """It can take gigabytes, so it waits for the first run with a network."""
    ours, builds = release(build_of(sys.executable)["torch"] or ""), hosts.ask_all("build")
    if lacking := [name for name in used if release(builds[name]["torch"] or "") != ours]:
        say(f"installing PyTorch {ours} on {listing(lacking)}, which can take minutes")
        # The other pins keep pip from replacing a library under a cluster that is up.
        request = ("add_torch", pinned_dependencies("torch"))
        refuse(hosts.attempt(lambda name: hosts.links[name].ask(*request, seconds=_INSTALL_SECONDS), lacking)[1])


def check_imports(hosts: Hosts, used: Collection[str], imports: RunImports) -> None:
    request = ("try_imports", base64.b64encode(pickle.dumps(imports)).decode(), IMPORT_SECONDS)
    seconds = IMPORT_SECONDS + ANSWER_SECONDS
    refuse(hosts.attempt(lambda name: hosts.links[name].ask(*request, seconds=seconds), used)[1])


def difference(theirs: InstalledBuild, ours: InstalledBuild) -> str | None:
    for name, there, here in (("proxfed", theirs["proxfed"], ours["proxfed"]), ("Ray", theirs["ray"], ours["ray"])):
        if there != here:
            return f"it has {f'{name} {there}' if there else f'no {name}'} and this machine {name} {here}"
    return None


def check_builds(hosts: Hosts) -> None:
    ours, builds, head = build_of(sys.executable), hosts.ask_all("build"), hosts.file.head
    problems = {}
    for name, build in builds.items():
        if differs := difference(build, ours):
            problems[name] = f"{differs}; set `install: true`, or set its `python` to an environment with the same"
        elif build["python"] != builds[head]["python"]:
            problems[name] = (
                f"it has Python {build['python']} and {head} {builds[head]['python']}, which Ray refuses; "
                "set their `python` to the same release"
            )
    refuse(problems)


def check_addresses(hosts: Hosts) -> None:
    problems, owners = {}, dict[str, str]()
    for name, facts in hosts.facts.items():
        ip = facts["ip"]
        if not ip or ":" in ip or (ipaddress.ip_address(ip).is_loopback and len(hosts.facts) > 1):
            problems[name] = (
                f"Ray cannot use the address at which it was reached ({ip or 'unknown'}); "
                "set its `ip` to the IPv4 address at which the other hosts reach it"
            )
        elif owners.setdefault(ip, name) != name:
            problems[name] = f"it is the same machine as {owners[ip]}, at {ip}; list each machine once"
    refuse(problems)


def check_ports(hosts: Hosts) -> int:
    """Every host dials every other. Returns a port of the head that all have reached."""
    wanted, ips = hosts.file.ports, {name: facts["ip"] for name, facts in hosts.facts.items()}
    listening = hosts.each(lambda name: hosts.links[name].ask("listen", ips[name], ports_to_probe(wanted)))
    remedy = (
        f"open TCP ports {wanted[0]}-{wanted[-1]} between the hosts, both ways"
        if wanted
        else "open a range of TCP ports between the hosts, both ways, and name it in `ports`"
    )

    def dial_others(name: str) -> None:
        targets = [(other, port) for other, ports in listening.items() if other != name for port in ports]
        causes = hosts.links[name].ask("dial", [(ips[other], port) for other, port in targets])
        closed: dict[str, str] = {}
        for (other, port), cause in zip(targets, causes, strict=True):
            if cause:
                closed.setdefault(other, f"{other} at {ips[other]}:{port} ({cause})")
        if closed:
            raise Refusal(f"it cannot reach {listing(closed.values())}; {remedy}, or correct `ip`")

    hosts.each(dial_others)
    return int(listening[hosts.file.head][0])
