import pytest
from typer.main import get_command
from typer.testing import CliRunner

from proxfed.cli.main import app


def commands_under(command, words=()):
    yield words
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands_under(inner, (*words, name))


@pytest.mark.parametrize("words", list(commands_under(get_command(app))), ids=" ".join)
def test_every_command_shows_its_help(words):
    shown = CliRunner().invoke(app, [*words, "--help"], prog_name="proxfed", catch_exceptions=False)
    assert shown.exit_code == 0
    assert shown.output.startswith(" ".join(["Usage: proxfed", *words]))
