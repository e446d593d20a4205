"""Clusters that last for one command, and that leave nothing behind however it ends."""

import os
import sys
import sysconfig
from pathlib import Path

from tests.launch.ssh.lab import in_process, refused, saved_model
from tests.support import COMMAND, ROOT, make_clients, pooled, read_json, wait_for, write_csv

QUADRATICS = {"synthetic": "quadratics", "clients": 4, "dimension": 5}
# Stand-ins for Slurm's commands. A step on another node goes over SSH, with the job's variables.
SLURM = {
    "scontrol": "echo desk; echo ws2",
    # As on Debian, the node's own name is loopback.
    "getent": """[ "$2" = desk ] && echo "127.0.1.1 STREAM desk" || echo "10.77.0.2 STREAM ws2" """,
    "srun": """node=${3#--nodelist=}; shift 4
        [ "$node" = desk ] && exec "$@"
        exec ssh -n ws2 env PATH="$PATH" RAY_AUTH_TOKEN_PATH="$RAY_AUTH_TOKEN_PATH" "$@" """,
}


def node_folders(lab):
    return [Path(process.cwd()) for process in lab.running("proxfed.launch.ssh.node")]


def test_a_run_installs_this_build_and_brings_its_cluster_up_and_down(lab, tmp_path):
    # The host finds every dependency here, and so downloads nothing.
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "proxfed" not in entry.name and not entry.name.startswith("pip"):
            (tmp_path / entry.name).symlink_to(entry)
    lab.write_cluster(only=["ws2"], install=True, ws2={"python": os.path.realpath(sys.executable), "workers": 2})
    file = write_csv(lab.desk.disk / "all.csv", *pooled(make_clients([90])))
    with lab.hosts[1].login_environment(PYTHONPATH=tmp_path, PIP_NO_INDEX=1):
        done = lab.desk.proxfed("run", lab.write_run({"path": "/mnt/all.csv", "clients": 5}), "--out", "out")
    assert done.returncode == 0, done.stderr
    assert not lab.busy()
    assert saved_model(lab.desk.home / "out").tobytes() == in_process({"path": file, "clients": 5}).tobytes()
    assert (lab.hosts[1].home / ".local/share/proxfed/environments/lab/ws2/bin/proxfed").exists()


def test_an_interrupted_up_leaves_nothing(lab):
    lab.write_cluster()
    up = lab.desk.start(*COMMAND, "cluster", "up", "lab.yaml")
    folders = wait_for(lambda: node_folders(lab))
    lab.command_of(up).terminate()
    up.communicate(timeout=60)
    assert up.returncode == 130
    assert not lab.busy()
    assert not any(folder.exists() for folder in folders)
    assert not any(lab.record_path(host).exists() for host in lab.hosts)


def test_a_killed_run_takes_its_driver_and_its_cluster_along(lab):
    lab.write_cluster(only=["ws1"])
    run = lab.desk.start(*COMMAND, "run", lab.write_run(QUADRATICS), "--out", "killed")
    wait_for(lambda: lab.running("proxfed.launch.ssh.driver"))
    (folder,) = node_folders(lab)
    lab.command_of(run).kill()
    run.communicate(timeout=60)
    wait_for(lambda: not lab.busy())
    assert not folder.exists()


def test_a_node_that_never_joins_times_out_by_name(lab, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\nif 'proxfed.launch.ssh.node' in sys.orig_argv:\n    time.sleep(600)\n"
    )
    lab.write_cluster(only=["ws1", "ws2"])
    # The timeout runs short only once the head is up, however slow this machine is.
    impatient = (
        "from proxfed.cli.main import main; from proxfed.launch.ssh import startup; usual = startup.refuse; "
        "startup.refuse = lambda *given: (usual(*given), setattr(startup, 'JOIN_SECONDS', 0.5)); main()"
    )
    with lab.hosts[1].login_environment(PYTHONPATH=tmp_path):
        done = lab.desk.run(sys.executable, "-c", impatient, "cluster", "up", "lab.yaml", check=False)
    refused(done, 1, "host ws2: Ray did not join")
    assert not lab.busy()


def test_the_slurm_script_trains_on_the_nodes_of_its_job(lab, tmp_path):
    for name, script in SLURM.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    lab.write_run(QUADRATICS, runtime={})
    job = {"SLURM_JOB_ID": 7, "SLURM_JOB_NODELIST": "both", "SLURM_CPUS_PER_TASK": 1}
    job["PATH"] = f"{tmp_path}:{Path(sys.executable).parent}:/usr/bin:/bin"
    # The desk is a node of this job, so it needs more than SSH.
    lab.desk.run("sh", "-c", "while ip rule del prohibit; do :; done")
    try:
        lab.desk.run("bash", ROOT / "deploy" / "slurm.sbatch", "run.yaml", "--out", "job", env=job)
    finally:
        # As Slurm does when a job ends.
        lab.terminate_all()
    assert saved_model(lab.desk.home / "job").tobytes() == in_process(QUADRATICS).tobytes()
    processes = read_json(lab.desk.home / "job" / "status.json")["processes"]
    assert sorted(process["host"] for process in processes if process["role"] == "worker") == ["desk", "ws2"]
    assert lab.desk.packets_without_route() == 0
