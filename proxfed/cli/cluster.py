"""proxfed cluster. Whatever is slow to import waits until a command needs it."""

import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(help="Start, show and stop a Ray cluster over SSH.", no_args_is_help=True, rich_markup_mode=None)

ClusterPath = Annotated[Path, typer.Argument(metavar="CLUSTER", help="The YAML file of hosts.", show_default=False)]


@app.command()
def up(cluster_file: ClusterPath) -> None:
    """Check the hosts and start Ray on them. Safe to repeat."""
    from proxfed.launch.ssh import commands

    # So that the hosts are clean by the time that the command has ended, as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    _show(commands.up(cluster_file, lambda step: print(step, file=sys.stderr)))


@app.command()
def status(cluster_file: ClusterPath) -> None:
    """Show which hosts are up."""
    from proxfed.launch.ssh import commands

    commands.status(cluster_file, _show)


@app.command()
def down(cluster_file: ClusterPath) -> None:
    """End the processes that `up` started, and no others."""
    from proxfed.launch.ssh import commands

    commands.down(cluster_file, _show)


def _show(states: Mapping[str, str]) -> None:
    from proxfed.report.terminal import printable

    for name, state in states.items():
        print(f"{name:{max(map(len, states))}}  {printable(state)}")
