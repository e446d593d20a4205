"""docs/study.md, command by command."""

import re
import runpy
import shlex

import pandas as pd

from tests.inference.studies import assert_agrees, reference
from tests.support import ROOT, read_json


def test_the_commands_print_what_the_page_shows_and_the_table_is_that_of_the_pooled_rows(launch, monkeypatch):
    monkeypatch.chdir(launch.folder)
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "docs" / "study.md").read_text(), re.DOTALL)
    warnings = []
    for step in re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]:
        line, _, shown = step.partition("\n")
        program, *arguments = shlex.split(line)
        if program == "python":
            runpy.run_path(str(ROOT / arguments[0]))
            continue
        command = launch.run(*arguments)
        assert command.returncode == 0, command.stderr
        for passage in shown.split("...\n"):
            assert passage in command.stdout
        warnings.append(re.findall("warning: .*", command.stderr))
    _, crude, adjusted, _ = warnings
    assert (["model.site_effects" in each for each in crude], adjusted) == ([True], [])
    assert (launch.folder / "study" / "report-figures" / "forest-1.pdf").exists()

    frame = pd.concat(pd.read_csv(f"{site}.csv").assign(site=site) for site in ("east", "north", "south", "west"))
    frame = frame.drop(columns="patient_id").dropna().reset_index(drop=True)
    frame["smoking"] = pd.Categorical(frame.smoking, ["never", "former", "current"])
    frame["y"] = (frame.pop("readmitted") == "yes") * 1
    assert_agrees(read_json("study/summary.json")["inference"], reference(frame, "logistic", site_effects=True))
