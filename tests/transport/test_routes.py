"""The way from a site to the server: proxies, firewalls that inspect TLS, names and IPv6."""

import base64
import contextlib
import os
import socket
import ssl
import threading
from functools import partial

import pytest
from cryptography import x509

from proxfed.cli.institutions import route_for
from proxfed.errors import InputError
from proxfed.transport import certificates, tls
from proxfed.transport.address import Address
from proxfed.transport.certificates import Authority
from proxfed.transport.http_proxy import HttpProxy
from proxfed.transport.key_folders import write_keys
from proxfed.transport.route import Route
from tests.connect_proxy import ConnectProxy
from tests.federation import Federation
from tests.hosts import Machine, require_namespaces
from tests.launcher import enter_network_of, free_address
from tests.support import events_of, last_round, outcome, wait_for

NAME, PASSWORD = "fl.example.test", "p@ss:wörd/1"


@pytest.fixture(autouse=True)
def without_proxy_variables(monkeypatch):
    for variable in [each for each in os.environ if each.lower().endswith("_proxy")]:
        monkeypatch.delenv(variable)
    # `route_for` would set it for all later tests.
    monkeypatch.setenv("GRPC_VERBOSITY", "ERROR")


def with_password(url, password=PASSWORD):
    return url.replace("//", f"//nurse:{password}@")


def resolve_name():
    """As a directory service would, of which DNS knows nothing."""
    resolve = socket.getaddrinfo

    def with_name(host, *more, **options):
        hosts = ["::1", "127.0.0.1"] if host == NAME else [host]
        return [found for each in hosts for found in resolve(each, *more, **options)]

    socket.getaddrinfo = with_name


def test_a_run_goes_through_a_proxy_that_wants_a_password_and_is_restarted(launch):
    federation = Federation(launch, {"model": {"l2": 1e-4}, "stop": {"rounds": 150, "grad_norm": None}})
    with ConnectProxy(f"nurse:{PASSWORD}") as proxy:
        environment = partial(set_variables, https_proxy=with_password(proxy.url), no_proxy="127.0.0.1")
        site = federation.join("c", "--proxy", proxy.url, prepare=environment)
        site.says("cannot reach it: HTTP 503")
        server, others = federation.serve(), [federation.join("a"), federation.join("b")]
        wait_for(lambda: last_round(federation.out) >= 3)
        proxy.stop()
        site.says("no answer from the proxy")
        proxy.start()
        assert [each.wait(60) for each in (server, site, *others)] == [0] * 4
    assert outcome(federation.out) == outcome(federation.in_one_process())
    assert [event["clients"] for event in events_of(federation.out, "reconnect")] == [["c"]]
    written = b"".join(path.read_bytes() for path in launch.folder.rglob("*") if path.is_file())
    assert PASSWORD.encode() not in written
    assert base64.b64encode(f"nurse:{PASSWORD}".encode()) not in written


def set_variables(**variables):
    os.environ.update(variables)


@pytest.mark.parametrize(
    ("password", "answer", "message"),
    [
        (None, None, "wants a name and password .HTTP 407.; set https_proxy=http://USER:PASSWORD@127"),
        ("mistyped", None, "does not accept the name and password in HTTPS_PROXY"),
        (PASSWORD, b"HTTP/1.1 407 No\r\nProxy-Authenticate: NTLM\r\n\r\n", "a login other than Basic"),
        (PASSWORD, b"HTTP/1.0 403 Not you, nurse\n\n", f"forbids a connection to {NAME}:7443 .HTTP 403"),
        (PASSWORD, b"SSH-2.0-OpenSSH\r\n", "does not answer as an HTTP proxy"),
    ],
)
def test_a_proxy_that_refuses_is_explained(password, answer, message, monkeypatch):
    with ConnectProxy(f"nurse:{PASSWORD}", answer) as proxy:
        if password:
            monkeypatch.setenv("HTTPS_PROXY", with_password(proxy.url, password))
        route = Route(Address(NAME, 7443), None, HttpProxy.named(proxy.url))
        with pytest.raises(InputError, match=message) as refusal:
            route.obstacle()
    assert "nurse" not in f"{refusal.value} {route}"
    assert proxy.targets == [f"{NAME}:7443"]


def test_a_password_may_be_escaped_and_goes_to_its_own_proxy_only(monkeypatch):
    monkeypatch.setenv("http_proxy", "nurse:p%40ss@Gate.example.test:3128/")
    assert HttpProxy.named("http://gate.example.test:3128").authorization.endswith(" Basic bnVyc2U6cEBzcw==")
    assert HttpProxy.named("http://other.example.test:3128").authorization == ""


@pytest.mark.parametrize(
    ("url", "message"),
    [
        ("http://nurse:secret@127.0.0.1:3128", "leave the name and password out"),
        ("socks5://127.0.0.1:1080", "write it like"),
        ("http://nurse:secret", "write it like"),
        ("", "write it like"),
        ("http://gate.example.test:3128", "--insecure is for loopback only"),
    ],
)
def test_a_mistaken_proxy_is_refused_and_not_repeated(url, message):
    with pytest.raises(InputError, match=message) as refusal:
        route_for("a", Address("127.0.0.1", 7443), url, None, insecure=True, trusted_network=False)
    assert "secret" not in str(refusal.value)


def test_an_unknown_name_is_said_to_be_one_and_a_proxy_variable_is_pointed_out(monkeypatch):
    def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", unknown)
    route = Route(Address(NAME, 7443))
    assert route.target() is None
    assert route.obstacle() == " (this machine cannot look up the name: Name or service not known)"
    monkeypatch.setenv("https_proxy", with_password("http://gate.example.test:3128"))
    assert route.obstacle().endswith("add --proxy http://gate.example.test:3128")
    assert "nurse" not in route.obstacle()


@contextlib.contextmanager
def presenting(identity, newest=ssl.TLSVersion.TLSv1_3):
    """An address at which TLS ends with this identity, as it does at a firewall that inspects it."""
    context = tls.context(identity, as_server=True)
    context.minimum_version, context.maximum_version, context.verify_mode = (
        ssl.TLSVersion.TLSv1_2,
        newest,
        ssl.CERT_NONE,
    )

    def serve():
        with contextlib.suppress(OSError):
            while True:
                with listener.accept()[0] as plain, contextlib.suppress(OSError):
                    context.wrap_socket(plain, server_side=True).close()

    with socket.create_server(address := Address.parse(free_address())) as listener:
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield address
        finally:
            listener.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_firewall_that_inspects_tls_is_named_and_other_keys_are_not_taken_for_one(version, monkeypatch):
    site, other = Authority().issue("a"), Authority().issue("server", ["127.0.0.1"])
    monkeypatch.setattr(certificates, "AUTHORITY_PREFIX", "Hospital Gateway ")
    firewall = Authority().issue("server", ["127.0.0.1"])
    imitator = Authority(stored=(certificates.new_key(), site.authority)).issue("server", ["127.0.0.1"])
    assert x509.load_pem_x509_certificate(imitator.certificate).issuer.rfc4514_string().startswith("CN=proxfed")
    for identity, message in [(firewall, "issued by 'Hospital Gateway .* inspects TLS"), (imitator, "an imitation")]:
        with presenting(identity, version) as address, pytest.raises(InputError, match=message):
            Route(address, site).obstacle()
    with presenting(other) as address, pytest.raises(InputError, match=r"same call of `proxfed keys`$"):
        Route(address, site).obstacle()


def on_machine(pid):
    enter_network_of(pid)
    resolve_name()


def test_all_interfaces_of_ipv6_take_ipv4_too_and_a_name_is_the_systems_to_resolve(launch):
    require_namespaces()
    federation, keys = Federation(launch, {"stop": {"rounds": 2}}), launch.folder / "own"
    write_keys(keys, ["127.0.0.1", "::1", NAME], federation.files, 1)
    with contextlib.closing(Machine("alone", launch.folder)) as machine:
        there = partial(on_machine, machine.pid)
        commands = [federation.serve("--listen", "[::]:7443", "--keys", keys, prepare=there)]
        federation.address = "127.0.0.2:7443"
        uncertified = federation.join("a", "--keys", keys, prepare=there)
        assert (uncertified.wait(30), "is for another host" in uncertified.stderr) == (2, True), uncertified.stderr
        commands[0].says("refused a connection from 127.0.0.1")
        for site, host in zip("abc", ["127.0.0.1", "[::1]", NAME], strict=True):
            federation.address = f"{host}:7443"
            commands.append(federation.join(site, "--keys", keys, prepare=there))
        assert [command.wait(30) for command in commands] == [0] * 4
