"""`join --stay`, and the commands that it lets run across institutions."""

import json
import signal

from proxfed.report.spreadsheet import read_rows
from tests.federation import Federation
from tests.support import outcome, read_json, read_model, train, wait_for, write_config

SHORT = {"stop": {"rounds": 5}}


def studies_of(state):
    return [json.loads(line) for line in (state / "studies.jsonl").read_text().splitlines()]


def test_a_site_outlasts_a_refused_and_a_failed_study_and_keeps_each_model(launch):
    federation, state = Federation(launch, SHORT), launch.folder / "proxfed-a"
    policy = write_config(launch.folder, {"columns": ["f0", "f1", "f2", "label"]}, "policy.yaml")
    site = federation.join("a", "--stay", "--policy", policy)
    others = [federation.join(name, "--stay") for name in "bc"]

    def serve(out, *changes):
        return federation.serve("--out", out, *(part for change in changes for part in ("--set", change)))

    assert serve("first", "data.use=[f0,f1]").wait() == 0
    refused = serve("refused")
    refused.says("refused site 'a'", times=2)
    refused.signal(signal.SIGINT)
    assert refused.wait() == 130
    assert serve("failed", "data.use=[f0]", "model.loss=least_squares", "algorithm.stepsize=1e30").wait() == 1
    assert serve("second", "data.use=[f1,f2]").wait() == 0
    wait_for(lambda: site.stdout.count("the model is in") == 2)

    lines = studies_of(state)
    assert [line["event"] for line in lines[::2]] == ["asked"] * 4
    assert [line["event"] for line in lines[1::2]] == ["finished", "refused", "failed", "finished"]
    assert len({line["digest"] for line in lines}) == site.stderr.count("the server asks for this study") == 4
    for line, out in ((lines[1], "first"), (lines[7], "second")):
        kept, served = (read_model(each / "model.npz") for each in (state / line["folder"], launch.folder / out))
        assert (kept["x"].tobytes(), kept["features"].tolist()) == (served["x"].tobytes(), served["features"].tolist())
    assert "any study" in others[0].stderr and "any study" not in site.stderr
    site.signal(signal.SIGTERM)
    assert site.wait() == 130


def test_check_and_compare_give_across_institutions_what_they_give_on_one_machine(launch):
    keys = {"data": {"classes": [0, 1]}, "privacy": {"secure": True}, "stop": {"grad_norm": 1e-2}}
    federation = Federation(launch, keys)
    sites = [federation.join(name, "--stay") for name in federation.files]
    listening = "--listen", federation.address, "--keys", "keys"
    own = keys | {"data": keys["data"] | {"sites": federation.files}}
    across = launch.run("check", federation.config, *listening)
    assert across.returncode == 0 and "listening on" in across.stderr
    assert across.stdout == launch.run("check", write_config(launch.folder, own, "own.yaml")).stdout

    runs = {name: {"algorithm": {"name": name}} for name in ("fedsmpm", "newton")}
    section = {"compare": {"runs": runs, "seeds": 1}, "data": keys["data"] | {"sites": dict.fromkeys("abc")}}
    compared = launch.run("compare", write_config(launch.folder, keys | section), *listening, "--out", "all")
    assert compared.returncode == 0, compared.stderr
    assert len(read_rows((launch.folder / "all/results.csv").read_text())) == 2
    for summary in launch.folder.glob("all/**/summary.json"):
        assert outcome(summary.parent) == outcome(train(own | runs.pop(read_json(summary)["algorithm"])))
    assert not runs and all(site.poll() is None for site in sites)
    wait_for(lambda: len(list(launch.folder.glob("proxfed-a/studies/*/figures.json"))) == 2)
    assert "as converged" in launch.run("status", "all").stdout
    assert "pass --listen too" in launch.run("check", "own.yaml", "--keys", "keys").stderr


def test_private_studies_share_the_site_s_ledger(launch):
    ranges = {f"f{column}": [-4, 4] for column in range(5)}
    federation = Federation(launch, SHORT | {"data": {"classes": [0, 1], "ranges": ranges}, "privacy": {"epsilon": 1}})
    site = federation.join("a", "--stay", "--budget", "1.5")
    for name in "bc":
        federation.join(name, "--stay")
    whole = "--set", "stop.rounds=100"
    assert [federation.serve("--out", out, *whole).wait() for out in ("first", "second")] == [0, 0]
    federation.serve("--out", "third", *whole).says("refused site 'a'")
    site.says("this site stays")
    assert "budget" in studies_of(launch.folder / "proxfed-a")[-1]["reason"]
