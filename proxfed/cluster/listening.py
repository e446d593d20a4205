"""The backend of `proxfed serve`: the server alone, waiting for sites that join by themselves."""

from collections.abc import Callable
from contextlib import closing

from proxfed.cluster.job import Job
from proxfed.protocol.address import Address
from proxfed.protocol.certificates import Identity
from proxfed.server.engine import serve
from proxfed.server.events import Emit, Noted
from proxfed.server.service import Service
from proxfed.threads import one_blas_thread


def run_for_sites(
    address: Address, identity: Identity | None, job: Job, emit: Emit, interrupted: Callable[[], bool]
) -> None:
    service = Service(address, identity=identity, warn=lambda message: emit(Noted("refusal", message)))
    with closing(service), one_blas_thread():
        emit(Noted("listen", f"listening on {service.address}, {'with' if identity else 'without'} TLS"))
        serve(job.plan, service, emit, interrupted)
