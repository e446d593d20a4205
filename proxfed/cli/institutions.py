"""What `keys`, `serve` and `join` need besides training: who may connect, and a site's own run."""

import signal
from pathlib import Path
from urllib.parse import quote

from proxfed.errors import InputError
from proxfed.report.terminal import console, printable, warn
from proxfed.transport import key_folders
from proxfed.transport.address import Address
from proxfed.transport.certificates import Identity
from proxfed.user_code import UserCode, typed_reference


def make_keys(folder: Path, hosts: str, sites: str, days: float) -> None:
    names = _split(sites)
    key_folders.write_keys(folder, _split(hosts), names, days)
    for name in (key_folders.SERVER, *names):
        console().print(printable(str(folder / name)))
    _tell(f"valid for {days:g} days; give each site its own folder and no other, by a way that you trust")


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


def join(
    address: Address,
    site: str,
    data: Path,
    identity: Identity | None,
    state: Path | None,
    min_rows: int,
    plugins: list[str],
    device: str,
) -> None:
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
    worker = SiteWorker(site, data.absolute(), state.absolute(), min_rows, _tell, code, device)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # The compiler takes about a second to load, for which the other sites would otherwise wait.
    keyed.load_kernels()
    with lock, one_blas_thread():
        try:
            GrpcClient(str(address), identity=identity).work(worker, _tell)
        except InputError as refusal:
            raise worker.error or refusal from None
    console().print(printable(f"{worker.status}; the model is in {state / worker.model_path.name}"))


def _split(names: str) -> list[str]:
    return [name.strip() for name in names.split(",") if name.strip()]


def _tell(message: str) -> None:
    console(stderr=True).print(printable(message))
