import pytest

from proxfed.config import units
from proxfed.config.comparison import load_comparison
from proxfed.errors import InputError


def load(folder, text, *overrides):
    (folder / "run.yaml").write_text(text if "data:" in text else f"data: {{builtin: wine}}\n{text}")
    return load_comparison(folder / "run.yaml", overrides)


def test_a_grid_is_spelled_out_and_each_run_overrides_the_config_and_its_set(tmp_path):
    text = """
data: {path: rows.csv}
seed: 7
algorithm: {name: fedsmpm, k: 3, stepsize: 0.5}
compare:
  runs:
    as it is:
    other: {algorithm.name: scaffnew, stop.rounds: 9, model.x0: start.npz}
    many: {grid: {algorithm.k: [1, all], model.l2: [1e-2, 1]}}
"""
    comparison = load(tmp_path, text, "stop.rounds=5", "compare.seeds=2")
    configs = comparison.named_configs()
    assert list(configs)[:4] == ["as it is", "other", "many k=1 l2=0.01", "many k=1 l2=1"]
    assert (len(configs), comparison.seeds()) == (6, [7, 8])
    assert (configs["as it is"].stop.rounds, configs["other"].stop.rounds) == (5, 9)
    assert configs["other"].algorithm.given() == {"stepsize": 0.5}
    assert (configs["other"].data.path, configs["other"].model.x0) == (f"{tmp_path}/rows.csv", f"{tmp_path}/start.npz")
    assert (configs["many k=all l2=1"].algorithm.k, configs["many k=all l2=1"].model.l2) == ("all", 1)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("{seed: 3}", "compare.seed: unknown key; did you mean 'seeds'"),
        ("{seeds: 0}", "compare.seeds: 0 should be"),
        ("{seeds: [1, 1]}", "a seed is repeated"),
        ("[a]", "compare: .* should be a mapping"),
        ("{runs: [a]}", "compare.runs: .* should be a mapping"),
        ("{runs: {}}", "compare.runs is empty"),
        ("{runs: {a: fedsmpm}}", "compare.runs.a: write the keys"),
        ("{runs: {a: {algorithm.nam: x}}}", "compare.runs.a: algorithm.nam: unknown key; did you mean 'name'"),
        ("{runs: {a: {gird: {}}}}", "did you mean 'grid'"),
        ("{runs: {a: {grid: {algorithm.k: 3}}}}", "algorithm.k needs a list"),
        ("{runs: {a: {grid: {algorithm.k: [1, 0]}}}}", "compare.runs.a k=0: algorithm.k: 0 should be"),
        ("{runs: {a: {grid: {algorithm.k: [1, 1]}}}}", "two runs have the label 'a k=1'"),
        ("{runs: {a: {grid: {seed: [1, 2]}}}}", "compare.seeds"),
        ("{runs: {a: {algorithm.k=3: }}}", "is not a key"),
        ('{runs: {"a\\e[2J": {}}}', "cannot be a label"),
        ("{runs: {a: {grid: {" + ", ".join(f"a.{key}: [1, 2, 3]" for key in range(40)) + "}}}}", "the limit is 1,000"),
        ("{link: {uplink: 1 Mbit/s}}", "compare.link.downlink is missing"),
        ("{link: {upink: 1 Mbit/s}}", "did you mean 'uplink'"),
        ("{link: {uplink: 1000, downlink: 1 Mbit/s}}", "compare.link.uplink: 1000 should be a positive bandwidth"),
        ("{link: {uplink: 1 Mbps, downlink: 1 Mbps, latency: 20}}", "compare.link.latency: 20 should be a time"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named(section, message, tmp_path):
    with pytest.raises(InputError, match=message):
        load(tmp_path, f"compare: {section}").named_configs()


def test_units_are_read_as_people_type_them():
    megabyte = ["8 Mbit/s", "8Mbps", "8 mbps", "8mbit", "8 Mb/s", "1 MB/s", "1 MBps", "1000 kB/s", "8e6 bit/s"]
    assert {units.bytes_per_second(text) for text in [*megabyte, "1 Mbyte/s", ".008 Gbit/s"]} == {1e6}
    assert units.bytes_per_second("1 MiB/s") == 2**20
    assert [units.seconds(text) for text in ("20 ms", "0.02s", "20000 us", "0")] == pytest.approx([0.02] * 3 + [0])
    for text in ("0 Mbit/s", "-1 Mbit/s", "1 M", "1,5 Mbit/s", "inf Mbit/s", "fast"):
        with pytest.raises(ValueError, match="bandwidth"):
            units.bytes_per_second(text)
