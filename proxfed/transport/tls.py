"""TLS contexts for an identity, and plain words for a handshake that failed."""

import ssl
import tempfile
from pathlib import Path

from proxfed.transport.certificates import Identity

_OTHER_KEYS = "its keys are not from the same call of `proxfed keys`"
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
    "did not return a certificate": "it has no certificate; pass --keys",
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
    # The ssl module reads a key from a file only. This one is readable by its owner alone.
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(identity.certificate + b"\n" + identity.key)
        tls.load_cert_chain(file.name)
    return tls


def cause(error: ssl.SSLError) -> str:
    said = str(error).lower()
    return next((meaning for words, meaning in _CAUSES.items() if words in said), f"TLS failed ({said})")
