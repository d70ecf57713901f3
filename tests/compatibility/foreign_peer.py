"""A peer that only asks, built on docs/protocol.md. It must import nothing from this project."""

import hashlib
import itertools
import socket
import ssl
from datetime import UTC, datetime

import msgpack
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from cryptography.x509.oid import ExtendedKeyUsageOID

HELLO, BYE, PING, DONE, REFUSED = 1, 2, 3, 4, 5
LOOKUP, FOUND, QUERY, HITS, ACK = 22, 23, 40, 41, 42
BRIEF, BRIEFING, SEEK, LOCATED = 61, 62, 80, 81
PEM = serialization.Encoding.PEM


def tls_context(secret, key_file):
    """`ssl` reads a key only from a file, so ours is written to `key_file`."""
    seed = HKDF(hashes.SHA256(), 32, None, b"ringseek cluster authority 1").derive(secret.encode())
    authority, own = Ed25519PrivateKey.from_private_bytes(seed), Ed25519PrivateKey.generate()
    fingerprint = hashlib.sha256(authority.public_key().public_bytes_raw()).hexdigest()[:16]

    def identifier(key):
        return hashlib.sha1(key.public_key().public_bytes_raw()).digest()

    def certificate(subject, key):
        root = key is authority
        usage = x509.KeyUsage(not root, False, False, False, False, root, False, False, False)
        draft = (
            x509.CertificateBuilder()
            .issuer_name(x509.Name.from_rfc4514_string(f"CN={fingerprint}"))
            .subject_name(x509.Name.from_rfc4514_string(f"CN={subject}"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(datetime(1950, 1, 1, tzinfo=UTC))
            .not_valid_after(datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC))
            .add_extension(x509.BasicConstraints(root, 0 if root else None), True)
            .add_extension(usage, True)
            .add_extension(x509.SubjectKeyIdentifier(identifier(key)), False)
            .add_extension(x509.AuthorityKeyIdentifier(identifier(authority), None, None), False)
        )
        if not root:
            ends = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
            draft = draft.add_extension(x509.ExtendedKeyUsage(ends), False)
        return draft.sign(authority, None).public_bytes(PEM)

    key = own.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    key_file.write_bytes(key + certificate("peer", own))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.check_hostname = False
    context.load_verify_locations(cadata=certificate(fingerprint, authority).decode())
    context.load_cert_chain(key_file)
    return context


def keyword_key(path, text):
    """As it travels: one half from the keyword's path, and one from its value's text."""
    halves = msgpack.packb(path), text.encode()
    return b"".join(hashlib.blake2b(half, digest_size=8).digest() for half in halves)


class Connection:
    def __init__(self, address, context, contact, cluster="ringseek"):
        host, _, port = address.rpartition(":")
        self._socket = context.wrap_socket(socket.create_connection((host, int(port)), 60))
        self._stream = self._socket.makefile("rb")
        self._calls = itertools.count(1)
        self._batches = []
        hello = {"version": 1, "oldest_version": 1, "cluster": cluster, "contact": contact}
        self._send(HELLO, 0, hello)
        kind, _, self.hello = self._receive()
        assert kind == HELLO

    def _send(self, kind, call, fields):
        body = msgpack.packb([kind, call, fields])
        self._socket.sendall(len(body).to_bytes(4, "big") + body)

    def _receive(self):
        size = int.from_bytes(self._stream.read(4), "big")
        return msgpack.unpackb(self._stream.read(size))[:3]

    def call(self, kind, **fields):
        """The reply's kind and fields. Meanwhile it answers the other side's calls."""
        number = next(self._calls)
        self._send(kind, number, fields)
        while True:
            kind, call, fields = self._receive()
            if call == -number:
                return kind, fields
            if kind == HITS:
                self._batches += fields["batches"]
            if call > 0 and kind in (PING, HITS):
                self._send(DONE, -call, {})
            elif call > 0:
                self._send(REFUSED, -call, {"reason": "unsupported"})

    def ask_everyone(self, question, subject="resources"):
        """The `Ack`, and all batches. The arc is headed by the other side, and lacks one id."""
        start, self._batches = self.hello["contact"][0], []
        errand = {"question": msgpack.packb(question), "subject": subject, "lifetime_s": 30.0}
        arc = {"start": start, "end": (start - 1) % 2**64}
        kind, ack = self.call(QUERY, errand=errand, **arc, inbox=1, hops=1)
        assert kind == ACK, ack
        return ack, self._batches + ack.get("batches", [])

    def close(self):
        self._send(BYE, 0, {})
        while self._receive()[0] != BYE:
            pass
        self._stream.close()
        self._socket.close()
