"""proxfed cluster."""

import typer

app = typer.Typer(help="Start, show and stop a Ray cluster over SSH.", no_args_is_help=True, rich_markup_mode=None)
