import os
import signal
import statistics

import pytest

import proxfed
from proxfed.compare.display import ComparisonDisplay
from proxfed.errors import InputError, RunError
from proxfed.events import Progress
from proxfed.launch import job_series
from proxfed.launch.ray import private
from proxfed.report.run.record import Record
from proxfed.server.evaluation.monitor import Monitor
from tests.compare.comparing import LOCAL, TWO, contents, rows_of, run_comparison
from tests.support import make_clients, outcome, pooled, read_json, write_csv


def count_calls(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


def test_each_run_is_counted_and_the_cheapest_that_converged_wins(tmp_path, capsys):
    runs = TWO | {"wild": {"algorithm.stepsize": 50}, "short": {"stop.rounds": 1}}
    assert run_comparison(tmp_path, {"seeds": 3, "alpha": 0.25, "runs": runs}) == 0
    rows, shown = rows_of(tmp_path / "out/results.csv"), capsys.readouterr().out
    statuses = {"scaffnew": "converged", "fedsmpm": "converged", "wild": "diverged", "short": "limit"}
    assert [(row["label"], row["seed"], row["status"]) for row in rows] == [
        (label, seed, status) for label, status in statuses.items() for seed in "012"
    ]
    costs = {label: [] for label in runs}
    for row in rows:
        sent = read_json(tmp_path / "out" / row["folder"] / "summary.json")["communication"]
        assert {key: int(row[key]) for key in sent} == sent
        costs[row["label"]].append(sent["uplink_bytes"] + 0.25 * sent["downlink_bytes"])
    winner = min(TWO, key=lambda label: statistics.median(costs[label]))
    assert max(costs["short"]) < min(costs[winner])
    assert f"Winner by TotalCom: {winner}," in shown
    assert "missed" in shown
    assert "wild diverged: " in shown
    best = rows_of(tmp_path / "out/medians.csv")[0]
    assert [float(best[f"totalcom_bytes_{part}"]) for part in ("min", "median", "max")] == sorted(costs[winner])


@pytest.mark.parametrize(
    ("data", "reads", "optima"),
    [
        ({"path": "rows.csv", "clients": 3, "partition": "sorted"}, 1, 1),
        ({"path": "rows.csv", "clients": 3}, 1, 2),
        ({"synthetic": "quadratics", "clients": 3, "dimension": 4}, 0, 2),
    ],
)
def test_data_and_optimum_are_shared_yet_each_run_is_the_one_its_config_gives(
    data, reads, optima, tmp_path, monkeypatch
):
    write_csv(tmp_path / "rows.csv", *pooled(make_clients([60])))
    read, found = count_calls(monkeypatch, job_series, "read_file"), count_calls(monkeypatch, Monitor, "find_optimum")
    keys = LOCAL | {"data": data, "model": {"l2": 0.1} if reads else {}, "stop": {"rel_error": 1e-6, "rounds": 500}}
    run_comparison(tmp_path, {"seeds": 2, "runs": TWO | {"l1": {"model.l1": 0.05}}}, keys=keys)
    assert (len(read), len(found)) == (reads, 2 * optima)
    for row in rows_of(tmp_path / "out/results.csv"):
        folder = tmp_path / "out" / row["folder"]
        alone = proxfed.run(folder / "config.yaml", out=tmp_path / "alone", overwrite=True)
        assert outcome(folder) == outcome(tmp_path / "alone")
        assert float(row["rel_error"]) == pytest.approx(alone.summary["rel_error"], rel=1e-3)


def test_one_ray_serves_all_runs(tmp_path, monkeypatch, shared_ray):
    starts = []

    class Borrowed:
        run = staticmethod(shared_ray)

        def __enter__(self):
            starts.append(self)
            return self

        def __exit__(self, *_):
            pass

    monkeypatch.setattr(private, "PrivateRay", Borrowed)
    runs = {"first": {}, "local": {"runtime.backend": "inprocess"}, "second": {}}
    assert run_comparison(tmp_path, {"seeds": 1, "runs": runs}, "runtime={workers: 1}") == 0
    assert len(starts) == 1
    assert len({outcome(tmp_path / f"out/{label}-seed0")[:4] for label in runs}) == 1


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ({"algorithm.name": "tamuna", "algorithm.s": 9}, "algorithm.s"),
        ({"algorithm.name": "fedsmpm", "algorithm.k": 99}, "algorithm.k"),
        ({"algorithm.name": "scafnew"}, "did you mean 'scaffnew'"),
    ],
)
def test_the_last_run_is_checked_before_the_first_starts(last, message, tmp_path):
    with pytest.raises(InputError, match=f"compare.runs.last: .*{message}"):
        run_comparison(tmp_path, {"runs": TWO | {"last": last}})
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("override", "present", "absent"),
    [
        ("seed=0", {"lbfgs", "lbfgs 32-bit", "tamuna", "fedsmpm anderson 4-bit", "as configured"}, {"gd"}),
        ("algorithm.k=auto", {"fedsmpm"}, {"as configured"}),
        ("model.l1=0.1", {"scaffnew", "fedsmpm"}, {"lbfgs", "tamuna"}),
        ("participation.probability=0.5", {"fedsmpm"}, {"lbfgs", "scaffnew", "fedsmpm anderson 4-bit"}),
    ],
)
def test_without_runs_it_tries_what_fits_the_problem(override, present, absent, tmp_path):
    assert run_comparison(tmp_path, {"seeds": 1}, "stop.rounds=3", "algorithm={name: fedsmpm, k: 2}", override) == 0
    labels = {row["label"] for row in rows_of(tmp_path / "out/results.csv")}
    assert present <= labels
    assert not absent & labels


def test_the_default_method_may_be_unfit_whatever_the_wire(tmp_path, capsys):
    assert run_comparison(tmp_path, {"seeds": 1}, "stop.rounds=1", "wire.bits=8", "participation.probability=0.5") == 0
    assert "unfit:  newton, lbfgs, " in capsys.readouterr().err


@pytest.mark.parametrize(
    ("override", "message"),
    [("participation.size=9", "more than the 4 clients"), ("algorithm.name=scafnew", "did you mean 'scaffnew'")],
)
def test_without_runs_a_mistake_is_not_taken_for_a_refusal(override, message, tmp_path):
    with pytest.raises(InputError, match=message):
        run_comparison(tmp_path, {}, override)


def test_a_failed_run_stops_no_other_and_is_tried_again(tmp_path, monkeypatch):
    make = job_series.JobSeries.make

    def make_or_fail(self, config, *checkpoints):
        if config.seed == 1 and config.algorithm.name == "scaffnew":
            raise RunError("out of order")
        return make(self, config, *checkpoints)

    with monkeypatch.context() as patch:
        patch.setattr(job_series.JobSeries, "make", make_or_fail)
        assert run_comparison(tmp_path, {"seeds": 2, "runs": TWO}) == 1
    rows = rows_of(tmp_path / "out/results.csv")
    assert [row["status"] for row in rows] == ["converged", "failed", "converged", "converged"]
    assert rows[1]["reason"] == "out of order"
    assert run_comparison(tmp_path, {"seeds": 2, "runs": TWO}) == 0


@pytest.mark.parametrize("moment", ["setting up", "training", "last round"])
def test_an_interrupted_comparison_goes_on_to_the_same_results(moment, tmp_path, monkeypatch):
    (whole := tmp_path / "whole").mkdir()
    section, add, sent = {"seeds": 2, "runs": TWO}, ComparisonDisplay.add, []

    def interrupt_the_second_run(self, event, record):
        add(self, event, record)
        is_time = {
            "setting up": record.prepared,
            "training": isinstance(event, Progress) and event.round == 3,
            "last round": (record.quality.rel_error or 1) <= 1e-6,
        }
        if is_time[moment] and record.prepared.algorithm == "fedsmpm" and not sent:
            sent.append(event)
            os.kill(os.getpid(), signal.SIGTERM)

    run_comparison(whole, section)
    monkeypatch.setattr(ComparisonDisplay, "add", interrupt_the_second_run)
    assert run_comparison(tmp_path, section) == 130
    assert not (tmp_path / "out/scaffnew-seed1").exists()
    first = contents(tmp_path / "out/scaffnew-seed0")
    assert run_comparison(tmp_path, section) == 0
    assert contents(tmp_path / "out/scaffnew-seed0") == first
    for row in rows_of(whole / "out/results.csv"):
        ours, theirs = (folder / "out" / row["folder"] for folder in (tmp_path, whole))
        assert outcome(ours) == outcome(theirs)
        assert rows_of(ours / "traffic.csv") == rows_of(theirs / "traffic.csv")


def test_a_folder_takes_more_runs_and_higher_limits_but_no_other_problem(tmp_path):
    keys, out = LOCAL | {"data": {"path": "rows.csv", "clients": 3}}, tmp_path / "out"
    write_csv(tmp_path / "rows.csv", *pooled(make_clients([60])))
    run_comparison(tmp_path, {"seeds": 1, "runs": TWO}, "stop.rounds=2", keys=keys)
    run_comparison(tmp_path, {"seeds": 2, "runs": TWO}, keys=keys)
    assert [row["status"] for row in rows_of(out / "results.csv")] == ["converged"] * 4
    (out / "fedsmpm-seed1/notes.txt").write_text("mine")
    before, section = contents(out), {"seeds": 1, "runs": TWO}
    for change in ("model.l2=0.5", "stop.rel_error=1e-3"):
        with pytest.raises(InputError, match=f"{change.partition('=')[0]} = .*--overwrite"):
            run_comparison(tmp_path, section, change, keys=keys)
    with pytest.raises(InputError, match="cannot share"):
        run_comparison(tmp_path, section, "data.clients=61", keys=keys, overwrite=True)
    write_csv(tmp_path / "rows.csv", *pooled(make_clients([61])))
    with pytest.raises(InputError, match="rows have changed"):
        run_comparison(tmp_path, section, keys=keys)
    assert contents(out) == before
    assert run_comparison(tmp_path, section, keys=keys, overwrite=True) == 0
    assert [path.name for path in out.glob("*-seed1/*")] == ["notes.txt"]


def test_results_hold_every_number_of_a_summary(tmp_path, monkeypatch):
    summary = Record.summary
    monkeypatch.setattr(Record, "summary", lambda self: summary(self) | {"sharpness": 0.75})
    run_comparison(tmp_path, {"seeds": 1, "runs": {"one": {}}}, "stop.rounds=1")
    assert rows_of(tmp_path / "out/results.csv")[0]["sharpness"] == "0.75"


def test_labels_stay_text(tmp_path, capsys):
    labels = ["../up", "..", "UP", "=1+1", " @x;=2", "[red]a[/b] :smile:", "日本"]
    assert run_comparison(tmp_path, {"seeds": 1, "runs": dict.fromkeys(labels)}, "stop.rounds=1") == 0
    rows, shown = rows_of(tmp_path / "out/results.csv"), capsys.readouterr()
    assert [row["label"] for row in rows] == ["../up", "..", "UP", "'=1+1", "' @x;=2", *labels[5:]]
    assert len({row["folder"].lower() for row in rows}) == len(list(tmp_path.glob("out/*/model.npz"))) == len(labels)
    assert {path.name for path in tmp_path.iterdir()} == {"out", "run.yaml"}
    assert labels[5] in shown.out
    assert labels[5] in shown.err


@pytest.mark.parametrize(
    ("run", "target"),
    [({}, "grad_norm 1e-06"), ({"algorithm.batch_size": 4}, ""), ({"algorithm.name": "fedavg"}, "")],
)
def test_no_target_is_claimed_that_the_runs_do_not_have(run, target, tmp_path):
    run_comparison(tmp_path, {"seeds": 1, "runs": {"a": run}}, keys=LOCAL | {"stop": {"rounds": 2}})
    assert read_json(tmp_path / "out" / "comparison.json")["target"] == target


@pytest.mark.parametrize(
    ("other", "is_another_task"),
    [({"algorithm.name": "gd"}, True), ({"algorithm.coupling": 9}, True), ({"algorithm.p": 0.5}, False)],
)
def test_personal_models_are_another_task(other, is_another_task, tmp_path):
    keys = LOCAL | {"algorithm": {"name": "personalized"}, "stop": {"rounds": 2}}
    run_comparison(tmp_path, {"seeds": 1, "runs": {"a": {}, "b": other}}, keys=keys)
    assert bool(read_json(tmp_path / "out" / "comparison.json")["differences"]) == is_another_task
