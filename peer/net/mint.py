"""From shared secrets to certificates, with none to issue, copy or renew.

A secret is stretched into the key of a certificate authority, so every peer that has the secret
is that authority. Each signs a key of its own, which never touches a disk, and requires the
same signature of the other side. A certificate thus proves membership, and nothing else.

`keyring` runs this file as a program: secrets on standard input, JSON on standard output.
"""

import hashlib
import json
import sys
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Final

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_PURPOSE: Final = b"ringseek cluster authority 1"
"""Part of the protocol: peers that differ here derive different authorities."""

# Valid whatever a clock says. The end is RFC 5280's "no well-defined expiration" (4.1.2.5).
_ALWAYS_FROM: Final = datetime(1950, 1, 1, tzinfo=UTC)
_ALWAYS_UNTIL: Final = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def mint(secrets: Sequence[str]) -> dict[str, Any]:
    """The first secret signs, and all are trusted. Keys and certificates are in PEM."""
    authorities = [_Authority(secret) for secret in dict.fromkeys(secrets)]
    key = Ed25519PrivateKey.generate()
    return {
        "key": key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()).decode(),
        "leaf": authorities[0].certify(key).decode(),
        "roots": b"".join(authority.own_certificate() for authority in authorities).decode(),
        "fingerprints": [authority.name for authority in authorities],
    }


class _Authority:
    def __init__(self, secret: str) -> None:
        seed = HKDF(SHA256(), length=32, salt=None, info=_PURPOSE).derive(secret.encode())
        self._key = Ed25519PrivateKey.from_private_bytes(seed)
        self.name = hashlib.sha256(self._key.public_key().public_bytes_raw()).hexdigest()[:16]

    def own_certificate(self) -> bytes:
        # With no intermediates allowed, a leaf's issuer is truly the authority that vouched for it.
        draft = self._draft(self.name, self._key, is_authority=True)
        return draft.sign(self._key, None).public_bytes(Encoding.PEM)

    def certify(self, key: Ed25519PrivateKey) -> bytes:
        both_ends = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        draft = self._draft("peer", key, is_authority=False)
        draft = draft.add_extension(x509.ExtendedKeyUsage(both_ends), critical=False)
        return draft.sign(self._key, None).public_bytes(Encoding.PEM)

    def _draft(
        self, subject: str, key: Ed25519PrivateKey, *, is_authority: bool
    ) -> x509.CertificateBuilder:
        """With every extension that strict verification insists on."""
        usage = x509.KeyUsage(
            digital_signature=not is_authority,
            key_cert_sign=is_authority,
            content_commitment=False,
            key_encipherment=False,
            data_encipherment=False,
            key_agreement=False,
            crl_sign=False,
            encipher_only=False,
            decipher_only=False,
        )
        constraints = x509.BasicConstraints(is_authority, path_length=0 if is_authority else None)
        issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        subject_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
        return (
            x509.CertificateBuilder()
            .issuer_name(_name(self.name))
            .subject_name(_name(subject))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(_ALWAYS_FROM)
            .not_valid_after(_ALWAYS_UNTIL)
            .add_extension(constraints, critical=True)
            .add_extension(usage, critical=True)
            .add_extension(issuer_id, critical=False)
            .add_extension(subject_id, critical=False)
        )


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


if __name__ == "__main__":
    json.dump(mint(sys.stdin.read().split()), sys.stdout)
