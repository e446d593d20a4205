"""What `proxfed cluster up`, `status` and `down` do. Each gives a line of state for every host."""

import secrets
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

from proxfed.errors import InputError, RunError, listing
from proxfed.launch.ssh import preflight, startup
from proxfed.launch.ssh.hosts import Hosts, refuse

Show = Callable[[dict[str, str]], None]


def up(path: Path, say: Callable[[str], None]) -> dict[str, str]:
    with Hosts(path) as hosts:
        refuse(hosts.connect(lock=True))
        if startup.running_head(hosts):
            preflight.check_builds(hosts)
            say("the cluster is up already")
        else:
            if remains := startup.living(hosts):
                say(f"the cluster is up only in part; restarting {listing(remains)} too")
            say("checking the hosts and starting Ray")
            hosts.ask_all("end_recorded")
            _release(hosts, startup.start(hosts, startup.prepare(hosts, say)))
        return {name: _state(hosts, name, facts["record"]) for name, facts in hosts.ask_all("describe").items()}


def status(path: Path, show: Show) -> None:
    with Hosts(path) as hosts:
        problems = hosts.connect()
        states = {name: _state(hosts, name, facts["record"]) for name, facts in hosts.facts.items()}
        show({name: states.get(name, "unknown") for name in hosts.file.hosts})
        refuse(problems, RunError)


def down(path: Path, show: Show) -> None:
    """A host that cannot be reached does not keep the others up."""
    with Hosts(path) as hosts:
        problems = hosts.connect(lock=True)
        ended, failures = hosts.attempt(lambda name: hosts.links[name].ask("end_recorded"), hosts.facts)
        show({name: "down" if name in ended else "unknown" for name in hosts.file.hosts})
        started = {name for record in startup.living(hosts).values() for name, _ in record["settings"]["hosts"]}
        for name in sorted(started - hosts.file.hosts.keys()):
            problems[name] = "it was started, but is no longer in the file; list it again and repeat the command"
        refuse(problems | failures, RunError)


def _release(hosts: Hosts, head: startup.Head) -> None:
    facts = {"start": secrets.token_hex(8), "address": head.address, "settings": startup.settings(hosts)}
    # An interruption in this instant would leave some hosts up and others down.
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        hosts.ask_all("release", facts)
    except InputError:
        hosts.attempt(lambda name: hosts.links[name].ask("end_recorded"), hosts.facts)
        raise
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _state(hosts: Hosts, name: str, record: dict[str, Any] | None) -> str:
    if not record:
        return "down"
    if not record["alive"]:
        return f"failed  Ray has ended; its logs are in {record['folder']} there"
    workers, settings = startup.worker_count(hosts, name), record["settings"]
    details = [dict(settings["hosts"])[name], f"{workers} worker{'' if workers == 1 else 's'}"]
    if name == settings["hosts"][0][0]:
        details += [f"head at {record['address']}", "token and TLS" if settings["tls"] else "token, no TLS"]
    return f"up  {', '.join(details)}"
