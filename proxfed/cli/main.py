"""The command's arguments and exit status. Whatever is slow to import waits until a command needs it."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from proxfed.cli import cluster
from proxfed.errors import InputError, ProxfedError

app = typer.Typer(
    help="Federated learning that spends little communication, and counts all of it.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.add_typer(cluster.app, name="cluster")

ConfigFile = Annotated[Path, typer.Argument(metavar="CONFIG", help="The YAML file.", show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the config, such as algorithm.name=fedsmpm."),
]


@app.command()
def run(
    config_file: ConfigFile,
    overrides: Overrides = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in runs/.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run that DIR holds.")] = False,
) -> None:
    """Train one model."""
    from proxfed.config.load import load_config

    config = load_config(config_file, overrides or ())
    from proxfed.cli.commands import train

    raise typer.Exit(train(config, config_file.stem, out, overwrite))


@app.command()
def check(config_file: ConfigFile, overrides: Overrides = None) -> None:
    """Check a config and its data; show parameters and traffic."""
    from proxfed.config.load import load_config

    config = load_config(config_file, overrides or ())
    from proxfed.cli.commands import show_check

    show_check(config)


@app.command("list")
def list_() -> None:
    """Show the algorithms, losses and compressors."""
    from proxfed.cli.commands import show_catalogue

    show_catalogue()


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"proxfed {version('proxfed')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    pass


def main() -> None:
    try:
        app(prog_name="proxfed")
    except ProxfedError as error:
        from proxfed.report.terminal import printable

        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
