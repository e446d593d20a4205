"""TLS contexts for an identity, and plain words for a handshake that failed."""

import contextlib
import socket
import ssl
import tempfile
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from proxfed.transport.certificates import AUTHORITY_PREFIX, Identity

# What a port with TLS answers to a connection without.
REQUIRED = b"proxfed: TLS required\n"
_OTHER_KEYS = "its keys are not from the same call of `proxfed keys`"
_INSPECTED = "a firewall on its way inspects TLS"
# What OpenSSL says, and what it means. "It" is the other end.
_CAUSES = {
    "alert certificate expired": "it finds that our certificate has expired; make new keys with `proxfed keys`",
    "certificate has expired": "its certificate has expired; make new keys with `proxfed keys`",
    "not yet valid": "its certificate is not valid yet; check the clocks of both machines",
    "mismatch": "its certificate is for another host; dial the one that was given to `proxfed keys --server`",
    "unknown ca": _OTHER_KEYS,
    "self-signed": _OTHER_KEYS,
    "self signed": _OTHER_KEYS,
    "local issuer": _OTHER_KEYS,
    "alert bad certificate": "it does not accept our certificate; check the host that it dials, and both clocks",
    "did not return a certificate": f"it has no certificate, so it is no `join`, or {_INSPECTED}",
    "unsupported protocol": f"it lacks TLS 1.3, so it is no `join`, or {_INSPECTED}",
    "wrong version number": "it does not use TLS; both ends need --keys, or both --insecure",
    "record layer failure": "it does not use TLS; both ends need --keys, or both --insecure",
}


def context(identity: Identity, as_server: bool) -> ssl.SSLContext:
    """Mutual TLS 1.3 that trusts the identity's own authority and no other."""
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if as_server else ssl.PROTOCOL_TLS_CLIENT)
    tls.minimum_version, tls.verify_mode = ssl.TLSVersion.TLSv1_3, ssl.CERT_REQUIRED
    tls.load_verify_locations(cadata=identity.authority.decode())
    tls.set_alpn_protocols(["h2"])
    if as_server:
        # A resumed session would skip the check of a certificate that has expired since.
        tls.num_tickets = 0
    # The ssl module reads a key from a file only. This folder is open to its owner alone.
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "identity.pem")).write_bytes(identity.certificate + b"\n" + identity.key)
        tls.load_cert_chain(path)
    return tls


def cause(error: ssl.SSLError, at_server: bool = False) -> str:
    said = str(error).lower()
    if at_server and "unknown ca" in said:
        # Only the site sees whose certificate it was shown.
        return f"{_OTHER_KEYS}, or {_INSPECTED}"
    return next((meaning for words, meaning in _CAUSES.items() if words in said), f"TLS failed ({said})")


def presented_certificate(connection: socket.socket, host: str) -> bytes | None:
    """In DER, and unchecked. The handshake is left unfinished, so that a true server has nothing to complain of."""
    lenient = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    lenient.check_hostname, lenient.verify_mode = False, ssl.CERT_NONE
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    session = lenient.wrap_bio(incoming, outgoing, server_hostname=host)
    while True:
        with contextlib.suppress(ssl.SSLWantReadError):
            session.do_handshake()
            return session.getpeercert(binary_form=True)
        connection.sendall(outgoing.read())
        if not (data := connection.recv(1 << 16)):
            return None
        incoming.write(data)


def interception(presented: bytes | None, identity: Identity) -> str:
    """What to say if this certificate is not from `proxfed keys` at all. Otherwise nothing."""
    try:
        certificate = x509.load_der_x509_certificate(presented or b"")
        names = certificate.issuer.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    except ValueError:
        return ""
    issuer = str(names[0].value) if names else certificate.issuer.rfc4514_string()
    authority, origin = x509.load_pem_x509_certificate(identity.authority), f"was issued by {issuer[:80]!r}"
    if certificate.issuer == authority.subject:
        with contextlib.suppress(InvalidSignature, UnsupportedAlgorithm, ValueError, TypeError):
            certificate.verify_directly_issued_by(authority)
            return ""
        origin = "is an imitation"
    elif issuer.startswith(AUTHORITY_PREFIX):
        return ""
    return (
        f"the certificate that arrives {origin}, and is not from `proxfed keys`. A firewall or proxy inspects TLS on "
        "the way, unless another service has that address; new keys will not help. Ask your network's administrator "
        "to exempt this host and port from inspection"
    )
