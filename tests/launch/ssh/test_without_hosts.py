"""The parts that need no second machine."""

import inspect
import io
import re
import socket
import subprocess
import sys
import zipfile

import pytest

from proxfed.config.cluster_file import ClusterFile, Host, load_cluster_file
from proxfed.config.load import load_config
from proxfed.errors import InputError
from proxfed.launch.job import make_job
from proxfed.launch.ray.internals import IDLE_DAEMONS
from proxfed.launch.ssh import placing
from proxfed.launch.ssh.agent import MODULES
from proxfed.launch.ssh.assignment import regroup
from proxfed.launch.ssh.sites import SiteFile
from proxfed.launch.ssh.wheel import own_wheel, pinned_dependencies
from tests.support import ROOT, train


def test_the_shipped_cluster_files_load_and_show_every_key():
    files = [load_cluster_file(path) for path in sorted((ROOT / "deploy").glob("lab*.yaml"))]
    assert [file.head for file in files] == ["gateway", "ws1"]
    assert files[0].model_fields_set == set(ClusterFile.model_fields)
    assert {key for host in files[0].hosts.values() for key in host.model_fields_set} == set(Host.model_fields)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "hosts is missing"),
        ("host: {a: }", "host: unknown key; did you mean 'hosts'?"),
        ("hosts: [a, b]", "hosts: ['a', 'b'] should be a mapping"),
        ("hosts: {a: {adress: b}}", "hosts.a.adress: unknown key; did you mean 'address'?"),
        ("hosts: {a: {port: 0}}", "hosts.a.port: 0 should be greater than or equal to 1"),
        ("hosts: {a: {workers: many}}", "hosts.a.workers: 'many' should be a whole number or 'auto'"),
        ("hosts: {a: {workers: 0}}", "every host has `workers: 0`"),
        ("hosts: {a: -oProxyCommand=x}", "hosts.a.address: '-oProxyCommand=x' should be a host name"),
        ("hosts: {a: me@b}", "without a user"),
        ("hosts: {a: {user: 'b; c'}}", "should be a user name"),
        ("hosts: {a: {python: -c}}", "should be the name or path of a Python"),
        ("hosts: {a: {ip: b}}", "should be one IPv4 address"),
        ("hosts: {../a: b}", "'../a' cannot name a host"),
        ("hosts: {a: }\nports: 20000-20010", "ports: '20000-20010' should be a range of at least 100"),
        ("hosts: {a: }\ntls: maybe", "tls: 'maybe' should be true or false"),
    ],
)
def test_a_mistake_in_a_cluster_file_is_explained(tmp_path, text, message):
    (tmp_path / "lab.yaml").write_text(text)
    with pytest.raises(InputError) as raised:
        load_cluster_file(tmp_path / "lab.yaml")
    assert message in str(raised.value)


def test_a_site_must_name_a_host_of_the_file():
    runtime = {"backend": "ray", "cluster": ROOT / "deploy" / "lab-firewalled.yaml"}
    with pytest.raises(InputError, match=r"data\.sites\.a: .* no host 'imagin'; did you mean 'imaging'"):
        train({"data": {"sites": {"a": {"path": "a.csv", "node": "imagin"}}}, "runtime": runtime})


def test_an_address_that_leads_to_no_ray_is_refused():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        closed = f"127.0.0.1:{unused.getsockname()[1]}"
        for address, message in {"local": "HOST:PORT", "ray://localhost:10001": "HOST:PORT", closed: "reach"}.items():
            with pytest.raises(InputError, match=message):
                train({"data": {"builtin": "wine"}, "runtime": {"backend": "ray", "address": address}})


@pytest.mark.parametrize(
    ("workers", "pins", "machines"),
    [
        ("auto", {}, ["a", "a", "a", "b"]),
        (2, {}, ["a", "b"]),
        (5, {}, ["a", "a", "a", "a", "b"]),
        (1, {0: "head", 1: "b"}, ["head", "a", "b"]),
        ("auto", dict.fromkeys(range(10), "b"), ["b"]),
    ],
)
def test_every_client_gets_one_worker_on_its_machine(workers, pins, machines):
    job = make_job(load_config({"data": {"builtin": "wine"}, "runtime": {"workers": workers}}))
    layout = regroup(job, {"head": 0, "a": 3, "b": 1}, pins)
    assert [name for name, _ in layout] == machines
    assert sorted(client for _, clients in layout for client in clients) == list(range(10))
    assert all(clients for _, clients in layout)
    assert pins.items() <= {(client, name) for name, clients in layout for client in clients}


def test_the_wheel_holds_the_package_and_the_pins_are_exact():
    names = zipfile.ZipFile(io.BytesIO(own_wheel()[1])).namelist()
    assert {"proxfed/__main__.py", "proxfed/protocol/messages.proto"} <= set(names)
    assert not [name for name in names if "__pycache__" in name]
    pins = dict(pin.split("==") for pin in pinned_dependencies())
    assert {"ray", "numpy"} <= pins.keys()
    assert "pytest" not in pins


@pytest.mark.parametrize(("extras", "installed"), [("", "/src"), ("torch", "/src[torch]")])
def test_the_image_installs_the_extra_that_it_is_built_with(extras, installed):
    variable, step = re.search(r"ARG (.*)=\nRUN (.*)", (ROOT / "deploy" / "Dockerfile").read_text()).groups()
    script = f'pip() {{ echo "$3"; }}; rm() {{ :; }}; {step}'
    assert subprocess.check_output(["sh", "-c", script], env={variable: extras}, text=True) == f"{installed}\n"


def test_the_agent_needs_only_the_standard_library():
    load = (
        "import sys\nfor name in sys.argv[1:]:\n    sys.modules[name] = module = type(sys)(name)\n"
        "    exec(open(name.replace('.', '/') + '.py').read(), vars(module))"
    )
    done = subprocess.run([sys.executable, "-I", "-S", "-c", load, *MODULES], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_ray_still_has_the_private_names_that_a_node_replaces():
    from ray._private import services
    from ray.scripts import scripts

    lookup, start = inspect.getsource(services.get_node_ip_address), inspect.getsource(scripts)
    assert "ray_constants.ENABLE_RAY_CLUSTER" in lookup
    assert "return node_ip_address_from_perspective(address)" in lookup
    assert "if not ray_constants.ENABLE_RAY_CLUSTER" in start
    assert "has_ray_client = get_ray_client_dependency_error() is None" in start


def test_ray_still_starts_its_idle_daemons_by_the_methods_that_a_local_run_replaces():
    from ray._private import node

    assert all(f"self.{name}(" in inspect.getsource(node) for name in IDLE_DAEMONS)


def test_a_site_names_a_foreign_node_by_host_name_address_or_label(monkeypatch):
    def node(number, alive=True):
        ip, labels = f"10.77.0.{number}", {"rack": "a", "ward": str(number)}
        names = {"NodeID": str(number), "NodeName": ip, "NodeManagerHostname": f"n{number}.lab"}
        return names | {"NodeManagerAddress": ip, "Labels": labels, "Alive": alive, "Resources": {"CPU": 2.0}}

    def pin(name):
        return placing.find_pins([SiteFile(0, "basel", "/b.csv", name)], placing.foreign_nodes())[0]

    monkeypatch.setattr(placing.ray, "nodes", lambda: [node(1), node(2), node(3, alive=False)])
    assert {pin(name) for name in ("n2", "n2.lab", "10.77.0.2", "ward=2")} == {"n2.lab"}
    with pytest.raises(InputError, match="no node is 'n3'"):
        pin("n3")
    with pytest.raises(InputError, match=r"fits n1\.lab, n2\.lab"):
        pin("rack=a")
