"""What `keys`, `serve` and `join` need besides training: who may connect, and a site's own run."""

import os
import re
import signal
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from proxfed.aggregation.private.ledger import PrivacyLedger
from proxfed.aggregation.secure.keys import Credentials
from proxfed.client.consent.terms import Terms
from proxfed.config.site_policy import SitePolicy, load_site_policy
from proxfed.errors import InputError
from proxfed.report.terminal import console, printable, tell, warn
from proxfed.transport import key_folders, site_keys
from proxfed.transport.address import Address
from proxfed.transport.certificates import Identity
from proxfed.transport.http_proxy import HttpProxy
from proxfed.transport.route import Route
from proxfed.user_code import UserCode, typed_reference


def identity_for(
    name: str, address: Address, keys: Path | None, insecure: bool, trusted_network: bool
) -> Identity | None:
    if insecure == (keys is not None):
        raise InputError("give either --keys DIR, as written by `proxfed keys`, or --insecure")
    if keys is None:
        if not address.is_loopback and not trusted_network:
            risk = "anyone who can reach it could read the traffic and pose as a site or as the server"
            raise InputError(
                f"--insecure is for loopback only, since on {address} {risk}; use --keys, or --trusted-network"
            )
        return None
    identity = key_folders.read_keys(keys, name)
    if warning := key_folders.expiry_warning(identity):
        warn(warning)
    return identity


def route_for(
    site: str, server: Address, proxy_url: str | None, keys: Path | None, insecure: bool, trusted_network: bool
) -> Route:
    # gRPC would log each failed dial in its own terms, once a second, and `join` names the cause itself.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    proxy = None if proxy_url is None else HttpProxy.named(proxy_url)
    # Without TLS, the way to the proxy is as open as the way from it.
    farthest = proxy.address if proxy and server.is_loopback else server
    return Route(server, identity_for(site, farthest, keys, insecure, trusted_network), proxy)


def credentials_for(
    site: str, keys: Path | None, fingerprint: str | None, colluders: int | None, regroup: bool, only_show: bool
) -> Credentials | None:
    if fingerprint is None:
        if colluders or regroup:
            raise InputError("--colluders and --regroup are for secure sums; pass --roster too")
        return None
    if keys is None:
        raise InputError("--roster: secure sums need the keys from `proxfed keys --site`; use --keys, not --insecure")
    credentials = site_keys.read_credentials(keys, site, typed_digest("--roster", fingerprint), colluders or 1)
    if not only_show:
        site_keys.remember_group(keys, credentials, regroup, warn)
    return credentials


def terms_for(study: str | None, policy_file: Path | None, only_show: bool, has_roster: bool) -> Terms:
    policy = SitePolicy() if policy_file is None else load_site_policy(policy_file)
    if policy.secure and not (has_roster or only_show):
        raise InputError(f"--roster is missing, and {policy_file} requires secure sums; pass the roster's fingerprint")
    return Terms(None if study is None else typed_digest("--study", study), policy, only_show)


def typed_digest(flag: str, text: str) -> str:
    """People read such digits out in groups, and write them down so."""
    if not re.fullmatch("[0-9a-f]{64}", digits := re.sub(r"[\s:-]", "", text).lower()):
        raise InputError(f"{flag}: give all 64 hexadecimal digits")
    return digits


def join(
    route: Route,
    site: str,
    data: Path,
    state: Path | None,
    min_rows: int,
    plugins: list[str],
    device: str,
    credentials: Credentials | None,
    terms: Terms,
    ledger: PrivacyLedger | None,
    stays: bool,
) -> None:
    from proxfed.cli.staying import stay
    from proxfed.client.consent.preview import Asked, Listener
    from proxfed.client.site import SiteWorker
    from proxfed.decoding import opened
    from proxfed.locking import lock_folder
    from proxfed.sampling import keyed
    from proxfed.threads import one_blas_thread
    from proxfed.transport.grpc_client import GrpcClient

    if not site.isprintable():
        raise InputError(f"--site: {site!r} is not a name; give the one in the server's data.sites")
    # A task's data may be a folder.
    if not (plugins and data.is_dir()):
        with opened(data):
            pass
    code = UserCode.read(map(typed_reference, plugins))
    for reference in code.sources:
        code.load(reference, object)
    state = state or Path(f"proxfed-{quote(site, safe='')}")
    try:
        state.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = lock_folder(state)
    except OSError as error:
        raise InputError(f"--state: cannot write to {state} ({error.strerror}); name another folder") from None
    except InputError:
        raise InputError(f"--state: another join is using {state}; a site has joined already with it") from None
    own = data.absolute(), state.absolute()
    client = GrpcClient(str(route.server), "", route.identity, route.proxy)

    def new_worker(say: Callable[[str], None]) -> SiteWorker:
        return SiteWorker(site, *own, min_rows, say, code, device, credentials, terms, ledger)

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if not terms.only_show:
        # The compiler takes about a second to load, for which the other sites would otherwise wait.
        keyed.load_kernels()
    with lock, one_blas_thread():
        if stays:
            if terms == Terms() and not ledger:
                warn("this site will take part in any study that the server asks for; --policy sets limits")
            stay(client, new_worker, state)
        worker = new_worker(tell)
        try:
            responder = Listener(site, worker.log) if terms.only_show else worker
            client.work(responder, tell)
        except Asked as asked:
            console().print(worker.preview(asked.frame))
            tell("nothing but this site's name was sent; to take part in this study alone, join with --study DIGEST")
            return
        except InputError as refusal:
            raise worker.error or refusal from None
        finally:
            worker.close()
    console().print(printable(f"{worker.status}; the model is in {state / worker.model_path.name}"))
