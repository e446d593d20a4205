"""What `init` makes of ids, bands, counts and studies. Each config is then run as it stands."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.datasets import load_digits, load_wine

from proxfed import InputError, run
from proxfed.cli import init as init_command
from proxfed.config.syntax import read_yaml
from proxfed.data.counts import are_counts


def cohort(rows=240, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": rng.integers(30, 80, rows), "arm": rng.choice(["Placebo", "Drug"], rows)})
    return frame.assign(event=(rng.random(rows) < 0.2 + 0.3 * (frame.arm == "Drug")).astype(int)), rng


def init(folder, frame, label="event", files=2, **options):
    paths = [folder / f"{name}.csv" for name in "ab"[:files]]
    for path, rows in zip(paths, np.array_split(np.arange(len(frame)), files), strict=True):
        frame.iloc[rows].to_csv(path, index=False)
    init_command.write_config(paths, label, folder / "proxfed.yaml", overwrite=True, **options)
    return read_yaml(folder / "proxfed.yaml")


def trained(folder):
    result = run(folder / "proxfed.yaml", out=folder / "run")
    assert result.summary["status"] == "converged"
    return np.load(folder / "run" / "model.npz")


def test_small_files_run_in_process_with_the_method_chosen_for_them(tmp_path, monkeypatch):
    keys = init(tmp_path, cohort()[0])
    assert (keys["algorithm"], keys["runtime"]) == ({"name": "auto"}, {"backend": "inprocess"})
    monkeypatch.setattr(init_command, "_MOST_CELLS_IN_PROCESS", 100)
    assert init(tmp_path, cohort()[0])["runtime"] == {"backend": "ray"}


def test_bands_among_numbers_are_categories_even_where_one_file_has_none(tmp_path, capsys):
    frame, rng = cohort()
    frame["parity"] = [*rng.choice(["0", "1", "2"], 120), *rng.choice(["0", "2", "3+", "3+", "3+"], 120)]
    frame["stay"] = rng.choice(["<2", "2", "3-9", "10 or more"], 240)
    categories = init(tmp_path, frame)["data"]["categories"]
    assert categories == {"parity": ["0", "1", "2", "3+"], "stay": ["<2", "2", "3-9", "10 or more"]}
    assert not capsys.readouterr().err
    assert {"parity=0", "parity=3+"} <= set(trained(tmp_path)["features"])


def test_a_slip_of_the_finger_is_no_band_and_is_reported_once(tmp_path, capsys):
    frame, rng = cohort()
    frame["parity"] = rng.choice(["0", "1", "2"], 240)
    frame.loc[[3, 200], "parity"] = "1o"
    assert init(tmp_path, frame)["data"]["drop"] == ["parity"]
    assert capsys.readouterr().err.count("warning") == 1


def test_ids_are_dropped_or_flagged_but_a_disease_called_pid_is_kept(tmp_path, capsys):
    frame, rng = cohort()
    rising = rng.integers(1, 50, (3, 240)).cumsum(axis=1)
    keys = init(tmp_path, frame.assign(PID=rng.permutation(rising[0]), seqno=rising[1], chart=rising[2]))
    assert keys["data"]["drop"] == ["PID", "seqno"]
    assert capsys.readouterr().err.count("'chart' rises with every row") == 1
    assert "drop" not in init(tmp_path, frame.assign(PID=rng.integers(0, 2, 240)))["data"]


def test_a_count_gets_a_poisson_regression(tmp_path):
    frame, rng = cohort(600)
    frame = frame.assign(event=rng.poisson(np.exp(0.02 * frame.age - 0.6))).rename(columns={"event": "falls"})
    assert init(tmp_path, frame, "falls", inference=True)["model"] == {"loss": "poisson", "inference": True}
    theirs = smf.poisson("falls ~ age + arm", frame).fit(disp=0).params
    assert np.ravel(trained(tmp_path)["coef"]) == pytest.approx(theirs[["age", "arm[T.Placebo]"]].to_numpy(), abs=1e-5)
    assert init(tmp_path, frame, "falls", loss="logistic")["model"]["loss"] == "logistic"


def test_class_codes_stay_classes_with_a_hint(tmp_path, capsys):
    assert not are_counts("y", load_digits().target.astype(float))
    assert not are_counts("y", np.repeat(np.arange(7.0), [300, 20, 250, 10, 200, 90, 5]))
    wine = load_wine(as_frame=True).frame.rename(columns={"target": "y"})
    assert "loss" not in init(tmp_path, wine, "y", files=1)["model"]
    assert "if it is a count, add --loss poisson" in capsys.readouterr().out


def test_a_few_rows_with_a_whole_number_each_are_a_regression(tmp_path, capsys):
    assert init(tmp_path, cohort(20)[0], "age")["model"]["loss"] == "least_squares"
    assert not capsys.readouterr().err


def test_a_study_declares_its_levels_and_keeps_only_complete_rows(tmp_path):
    frame, rng = cohort()
    frame["pain"], frame["sex"] = rng.integers(1, 4, 240), rng.choice(["Male", "male", "female"], 240)
    frame["lab"] = np.where(np.arange(240) < 100, np.nan, rng.random(240))
    frame.loc[5, ["age", "arm"]] = np.nan, "Only in an incomplete row"
    data = init(tmp_path, frame, inference=True)["data"]
    assert (data["categories"], data["missing"], data["drop"]) == ({"arm": ["Drug", "Placebo"]}, "drop", ["lab"])
    config = tmp_path / "proxfed.yaml"
    config.write_text(config.read_text().replace("# pain:", "pain:").replace("# site_effects", "site_effects"))
    assert list(trained(tmp_path)["features"]) == ["age", "arm=Placebo", "pain=2", "pain=3", "sex=male", "site=b"]


def test_a_time_asks_for_cox_and_one_file_is_then_one_stratum(tmp_path):
    frame, rng = cohort()
    keys = init(tmp_path, frame.assign(months=rng.exponential(9, 240)), None, files=1, time="Months")
    assert [keys["data"][key] for key in ("label", "time", "clients")] == ["event", "months", 1]
    assert keys["model"]["loss"] == "cox"
    assert list(trained(tmp_path)["features"]) == ["age", "arm=drug", "arm=placebo"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "cox"}, "name its column with --time"),
        ({"loss": "poison"}, "did you mean 'poisson'"),
        ({"time": "age", "loss": "poisson"}, "--time is for a Cox regression"),
        ({"time": "event"}, "--time names the label"),
        ({"time": "months"}, "--time: .* has no column 'months'"),
    ],
)
def test_options_that_do_not_fit(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        init(tmp_path, cohort()[0], **options)
    assert not (tmp_path / "proxfed.yaml").exists()
