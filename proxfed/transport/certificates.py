"""A private certificate authority, and the identities that it issues."""

import ipaddress
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

# A certificate is valid from a little before now, so that a clock that lags does not refuse it.
_CLOCK_SKEW = timedelta(days=1)
# How the name of each of our authorities begins.
AUTHORITY_PREFIX = "proxfed "
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Identity:
    """In PEM: whom to trust, and who one is."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)
    # Of a server: the names whose certificates are void, each with the serial number of any that has replaced them.
    shut_out: Mapping[str, int | None] = field(default_factory=dict, hash=False)

    def admits(self, name: str, serial_number: int) -> bool:
        return self.shut_out.get(name, serial_number) == serial_number


def new_key() -> bytes:
    """In PEM."""
    key = ec.generate_private_key(ec.SECP256R1())
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def public_part(key: bytes) -> bytes:
    """In DER."""
    public = _private_key_from(key).public_key()
    return public.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)


def public_key_from(der: bytes) -> ec.EllipticCurvePublicKey:
    key = serialization.load_der_public_key(der)
    if not (isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)):
        raise ValueError("not a P-256 key")
    return key


def _private_key_from(pem: bytes) -> ec.EllipticCurvePrivateKey:
    if not isinstance(key := serialization.load_pem_private_key(pem, None), ec.EllipticCurvePrivateKey):
        raise ValueError("not a key on an elliptic curve")
    return key


class Authority:
    """Unless its key is stored, nobody can issue a certificate once it is gone."""

    def __init__(self, days: float = 365, stored: tuple[bytes, bytes] | None = None) -> None:
        """`stored` are the `key` and the `certificate` of an earlier one."""
        self.key = stored[0] if stored else new_key()
        self._key, self._days = _private_key_from(self.key), days
        if stored:
            self.certificate, self._name = stored[1], x509.load_pem_x509_certificate(stored[1]).subject
            return
        self._name = _name(f"{AUTHORITY_PREFIX}{x509.random_serial_number():x}"[:32])
        signs_certificates = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        self.certificate = self._sign(
            self._builder(self._name, self._key.public_key(), days)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(signs_certificates, critical=True)
        )

    def issue(self, name: str, hosts: Sequence[str] = (), days: float | None = None) -> Identity:
        """An identity with a new key."""
        key = new_key()
        return Identity(self.certificate, self.certify(name, public_part(key), hosts, days), key)

    def certify(self, name: str, public_key: bytes, hosts: Sequence[str] = (), days: float | None = None) -> bytes:
        """A certificate with which the key's owner can dial and, on `hosts` alone, serve."""
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, *([ExtendedKeyUsageOID.SERVER_AUTH] if hosts else [])]
        builder = (
            self._builder(_name(name), public_key_from(public_key), self._days if days is None else days)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), critical=False)
        )
        if hosts:
            builder = builder.add_extension(x509.SubjectAlternativeName(map(_host, hosts)), critical=False)
        return self._sign(builder)

    def _builder(self, subject: x509.Name, key: ec.EllipticCurvePublicKey, days: float) -> x509.CertificateBuilder:
        now = datetime.now(UTC)
        return (
            x509.CertificateBuilder(self._name, subject, key, x509.random_serial_number())
            .not_valid_before(now - _CLOCK_SKEW)
            .not_valid_after(now + timedelta(days=days))
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
        )

    def _sign(self, builder: x509.CertificateBuilder) -> bytes:
        return builder.sign(self._key, hashes.SHA256()).public_bytes(_PEM)


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
