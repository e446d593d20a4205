"""Memory, threads and open files over 100,000 rounds on Ray, and over 20 runs on Ray from one Python process.

python benchmarks/endurance.py [rounds] [runs]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import psutil

import proxfed

ROUNDS, RUNS = 100_000, 20
KEYS = {"data": {"synthetic": "quadratics", "clients": 4, "dimension": 10}, "algorithm": {"name": "randprox-fl"}}


def usage(process: psutil.Process) -> tuple[float, int, int]:
    return process.memory_info().rss / 1e6, process.num_threads(), process.num_fds()


def show(name: str, early: tuple[float, int, int], late: tuple[float, int, int]) -> None:
    memory = f"{early[0]:.1f} to {late[0]:.1f} MB ({late[0] / early[0]:.3f} times)"
    print(f"{name:28}{memory}, {early[1]} to {late[1]} threads, {early[2]} to {late[2]} files", flush=True)


def many_rounds(folder: Path) -> None:
    (folder / "run.yaml").write_text(json.dumps(KEYS | {"stop": {"rounds": None, "grad_norm": None, "seconds": 3600}}))
    arguments = [sys.executable, "-m", "proxfed", "run", "run.yaml", "--out", "out"]
    status, samples = folder / "out" / "status.json", []
    with (folder / "log").open("w") as log, psutil.Popen(arguments, cwd=folder, stdout=log, stderr=log) as command:
        for round in (ROUNDS // 10, ROUNDS):
            while not status.exists() or json.loads(status.read_text())["round"] < round:
                if command.poll() is not None:
                    sys.exit((folder / "log").read_text())
                time.sleep(0.5)
            actors = {
                f"{each['role']} {each['pid']}": each["pid"] for each in json.loads(status.read_text())["processes"]
            }
            pids = {"command": command.pid, "Ray driver": command.children()[0].pid} | actors
            samples.append({name: usage(psutil.Process(pid)) for name, pid in pids.items()})
        command.terminate()
    print(f"from round {ROUNDS // 10:,} to round {ROUNDS:,}")
    for name in samples[0]:
        show(name, samples[0][name], samples[1][name])


def many_runs(folder: Path) -> None:
    samples = []
    for number in range(RUNS):
        proxfed.run(KEYS | {"stop": {"rounds": 100, "grad_norm": None}}, out=folder / str(number))
        samples.append(usage(psutil.Process()))
    show(f"from run 2 to run {RUNS}", samples[1], samples[-1])
    print(f"{len(psutil.Process().children(recursive=True))} child processes are left")


if __name__ == "__main__":
    measures = {"rounds": many_rounds, "runs": many_runs}
    for name in sys.argv[1:] or measures:
        with tempfile.TemporaryDirectory() as scratch:
            measures[name](Path(scratch))
