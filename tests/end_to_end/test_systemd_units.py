import re
import shlex

import pytest
import typer

from proxfed.cli.main import app
from tests.support import ROOT


@pytest.mark.parametrize("name", ["serve", "join"])
def test_the_systemd_units_have_valid_command_lines(name):
    unit = (ROOT / "deploy" / f"proxfed-{name}.service").read_text()
    _, command, *arguments = shlex.split(re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1])
    assert command == name
    assert typer.main.get_command(app).commands[name].make_context(name, arguments).params["keys"]
