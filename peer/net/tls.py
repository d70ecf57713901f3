"""What lies between a connection's frames and its socket: TLS, or nothing.

Neither layer does I/O. We drive TLS ourselves because the loop's own hides a connection until its
handshake is over, out of reach of our caps, and drops the alert that tells a refused peer why.
"""

import ssl
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Final, NamedTuple, Protocol, cast

_RECORD_BYTES: Final = 16 * 1024
_FRAME_START: Final = b"\x00"
"""No frame is long enough for its length to start otherwise."""
_RECORD_STARTS: Final = (b"\x15\x03", b"\x16\x03")
"""Of an alert and of a handshake (RFC 8446, 5.1)."""
_HANDSHAKE_FAILURE: Final = b"\x15\x03\x03\x00\x02\x02\x28"


class Refusal(Exception):
    """The two ends cannot talk. The text says why, to an operator."""


class Credentials(NamedTuple):
    dialling: ssl.SSLContext
    accepting: ssl.SSLContext
    authorities: tuple[str, ...]
    """A public fingerprint of each trusted secret. The first signed our certificate."""


class Layer(Protocol):
    established: bool
    """Whether frames may be sent."""
    authorities: frozenset[str]
    """The fingerprints of the secrets that the two ends proved."""
    mid_record: bool
    """Whether the last bytes are held back until more come."""
    finished: bool
    """Whether the other end has said that it will send no more: TLS's `close_notify`."""

    def unwrap(self, data: bytes) -> bytes:
        """From the socket to frames. Raises Refusal."""

    def wrap(self, frames: bytes) -> bytes:
        """From frames, if any, to the socket, with whatever the layer itself has to say."""


class Cleartext:
    def __init__(self) -> None:
        self.established = True
        self.authorities: frozenset[str] = frozenset()
        self.mid_record = self.finished = False
        self._heard = False

    def unwrap(self, data: bytes) -> bytes:
        if not self._heard and data.startswith(_RECORD_STARTS):
            raise Refusal("it uses a cluster secret, and this peer has no --secret-file")
        self._heard = True
        return data

    def wrap(self, frames: bytes) -> bytes:
        return frames


class Tls:
    def __init__(self, credentials: Credentials, *, dialled: bool) -> None:
        self.established = False
        self.authorities = frozenset(credentials.authorities[:1])
        self.mid_record = self.finished = False
        self._signer = credentials.authorities[0]
        self._heard = False
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        context = credentials.dialling if dialled else credentials.accepting
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=not dialled)
        self._owes_greeting = dialled

    def unwrap(self, data: bytes) -> bytes:
        if not self._heard and data.startswith(_FRAME_START):
            # An alert is all that a stranger gets, and enough for it to see that we speak TLS.
            self._outgoing.write(_HANDSHAKE_FAILURE)
            raise Refusal("it has no cluster secret, and this peer requires one")
        self._heard = True
        try:
            if len(data) <= _RECORD_BYTES:
                return self._decrypt(data)
            return b"".join(map(self._decrypt, _pieces(data)))
        except ssl.SSLError as error:
            raise Refusal(self._explain(error)) from None

    def wrap(self, frames: bytes) -> bytes:
        if self._owes_greeting:
            # Only once connected: it is dear, and after a crash most dials are refused.
            self._owes_greeting = False
            with suppress(ssl.SSLWantReadError):
                self._tls.do_handshake()
        if len(frames) > _RECORD_BYTES:
            return b"".join(map(self.wrap, _pieces(frames)))
        if frames:
            self._tls.write(frames)
        return self._outgoing.read()

    def _decrypt(self, piece: bytes) -> bytes:
        self._incoming.write(piece)
        frames = b""
        try:
            if not self.established:
                self._shake_hands()
            while self._incoming.pending and not self.finished:
                self.mid_record = True
                text = self._tls.read(_RECORD_BYTES)
                self.mid_record, self.finished = False, not text
                frames += text
        except ssl.SSLWantReadError:
            pass
        return frames

    def _shake_hands(self) -> None:
        self._tls.do_handshake()
        issuer = cast(Any, self._tls.getpeercert())["issuer"]
        self.authorities |= {value for part in issuer for _, value in part}
        self.established = True

    def _explain(self, error: ssl.SSLError) -> str:
        match error.reason:
            case "CERTIFICATE_VERIFY_FAILED":
                return "its cluster secret is not in this peer's --secret-file"
            case "TLSV1_ALERT_UNKNOWN_CA":
                return f"it does not accept this peer's cluster secret (fingerprint {self._signer})"
            case "PEER_DID_NOT_RETURN_A_CERTIFICATE":
                return "it showed no proof of the cluster secret"
            case reason:
                return f"TLS failed: {(reason or 'no reason given').lower().replace('_', ' ')}"


def _pieces(data: bytes) -> Iterator[bytes]:
    """A MemoryBIO never shrinks, so each is given one record's worth at a time."""
    return (data[start : start + _RECORD_BYTES] for start in range(0, len(data), _RECORD_BYTES))
