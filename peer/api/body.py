"""Receiving a request's body: bounded in size, in time, and in how many arrive at once."""

import asyncio
import zlib
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack, asynccontextmanager
from typing import Final

from aiohttp import web
from aiohttp.http import HttpProcessingError

from peer.api.capacity import CAPACITY
from peer.api.errors import ApiError, BadRequest
from peer.resources.record import quote
from protocol import limits

_INFLATED_BYTES: Final = 64 * limits.KIB
_GZIP_OR_ZLIB: Final = 32 + zlib.MAX_WBITS


def body_at_hand(request: web.Request, most_bytes: int) -> bytes | None:
    """A small, plain body that has all arrived, and so needs none of the care below."""
    content = request.content
    whole = content.is_eof() and content.exception() is None and content.total_bytes <= most_bytes
    return content.read_nowait() if whole and "Content-Encoding" not in request.headers else None


@asynccontextmanager
async def receive_body(
    request: web.Request, limit_bytes: int, limit_in_words: str
) -> AsyncIterator[bytearray]:
    """The whole body. A large one keeps others waiting until the block ends."""
    capacity = request.app[CAPACITY]
    gates = [
        (limits.SMALL_UPLOAD_BYTES, capacity.uploads),
        (limits.SMALL_BODY_BYTES, capacity.bodies),
    ]

    async def make_room(size: int) -> None:
        if size > limit_bytes:
            raise ApiError(413, "too_large", f"the body is too large: {limit_in_words}")
        for threshold, gate in tuple(gates):
            if size > threshold:
                gates.remove((threshold, gate))
                await gate.enter(held, limits.STALL_S)

    body = bytearray()
    try:
        with ExitStack() as held:
            await make_room(request.content_length or 0)
            inflater, pace = _Inflater.of(request), _Pace()
            # Counted as it comes: a chunked or compressed body does not declare its true size.
            while chunk := await pace.read(request):
                for piece in inflater.feed(chunk) if inflater else (chunk,):
                    await make_room(max(pace.received, len(body) + len(piece)))
                    body += piece
                    if inflater:
                        await asyncio.sleep(0)
            if inflater:
                inflater.finish()
            yield body
    finally:
        # A refusal's traceback would keep the body until the next full collection.
        body.clear()


class _Pace:
    """A sender starts with some seconds in hand, spends them by making us wait, and earns more
    with each byte. So it can neither stop nor trickle."""

    def __init__(self) -> None:
        self.received = 0
        self._credit_s = limits.STALL_S

    async def read(self, request: web.Request) -> bytes:
        clock = asyncio.get_running_loop().time
        began = clock()
        try:
            async with asyncio.timeout(self._credit_s):
                chunk = await request.content.readany()
        except TimeoutError:
            message = (
                f"the body stopped for {limits.STALL_S:g} s, or came slower than the limit of "
                f"{limits.SLOWEST_BYTES_PER_S // limits.KIB} KiB a second"
            )
            raise ApiError(408, "too_slow", message) from None
        except (web.RequestPayloadError, HttpProcessingError, ConnectionError) as error:
            raise BadRequest(f"the body cannot be read: {' '.join(str(error).split())}") from None
        self.received += len(chunk)
        earned_s = len(chunk) / limits.SLOWEST_BYTES_PER_S - (clock() - began)
        self._credit_s = min(limits.STALL_S, self._credit_s + earned_s)
        return chunk


class _Inflater:
    """Ours, because aiohttp would go on inflating a body that we have refused."""

    def __init__(self, encoding: str) -> None:
        self._encoding = encoding
        self._zlib = zlib.decompressobj(_GZIP_OR_ZLIB)

    @classmethod
    def of(cls, request: web.Request) -> "_Inflater | None":
        encoding = request.headers.get("Content-Encoding", "").lower()
        if encoding in ("", "identity"):
            return None
        if encoding not in ("gzip", "x-gzip", "deflate"):
            message = f"unknown Content-Encoding {quote(encoding)}; use gzip, deflate or none"
            raise ApiError(415, "unsupported_encoding", message)
        return cls(encoding)

    def feed(self, data: bytes) -> Iterator[bytes]:
        while True:
            if self._zlib.eof:  # Files joined by `cat` are one gzip file.
                self._zlib = zlib.decompressobj(_GZIP_OR_ZLIB)
            try:
                piece = self._zlib.decompress(data, _INFLATED_BYTES)
            except zlib.error as error:
                cause = str(error).rpartition(": ")[2]
                raise BadRequest(f"the body is not valid {self._encoding}: {cause}") from None
            yield piece
            data = self._zlib.unused_data if self._zlib.eof else self._zlib.unconsumed_tail
            if not data and (self._zlib.eof or len(piece) < _INFLATED_BYTES):
                return

    def finish(self) -> None:
        if not self._zlib.eof:
            raise BadRequest(f"the body is not valid {self._encoding}: it is cut short")
