"""Turning the cluster's secrets into the TLS contexts that prove them."""

import json
import os
import ssl
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from peer.net.tls import Credentials

_MINT: Final = Path(__file__).with_name("mint.py")
_MINT_S: Final = 60


def derive_credentials(secrets: Sequence[str]) -> Credentials:
    """The first secret signs, and all are trusted. Blocks for a moment. Raises OSError."""
    # In a child, because `cryptography` is needed for an instant and would hold 11 MiB for good.
    command = [sys.executable, "-P", str(_MINT)]
    try:
        child = subprocess.run(
            command, input="\n".join(secrets), capture_output=True, text=True, timeout=_MINT_S
        )
    except subprocess.TimeoutExpired:
        raise OSError(f"cannot make a certificate in {_MINT_S} s") from None
    if child.returncode != 0:
        last_words = child.stderr.strip().rpartition("\n")[2] or f"exit status {child.returncode}"
        raise OSError(f"cannot make a certificate: {last_words}")
    return load_credentials(**json.loads(child.stdout))


def load_credentials(key: str, leaf: str, roots: str, fingerprints: list[str]) -> Credentials:
    dialling = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    accepting = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # A resumed session would skip the certificates, and tickets cost CPU to make.
    accepting.num_tickets = 0
    for context in (dialling, accepting):
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        context.load_verify_locations(cadata=roots)
        with _as_file(leaf) as leaf_file, _as_file(key) as key_file:
            context.load_cert_chain(leaf_file, key_file)
    return Credentials(dialling, accepting, tuple(fingerprints))


@contextmanager
def _as_file(text: str) -> Iterator[str]:
    """`ssl` loads keys only from a path. A pipe has one and touches no disk."""
    reader, writer = os.pipe()
    try:
        # Under a kilobyte, well below what a pipe takes without blocking.
        with os.fdopen(writer, "w") as pipe:
            pipe.write(text)
        yield f"/dev/fd/{reader}"
    finally:
        os.close(reader)
