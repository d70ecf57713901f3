"""Sending an answer of any size in little memory."""

import asyncio
from contextlib import ExitStack
from types import TracebackType
from typing import Self

from aiohttp import web

from peer.api.capacity import CAPACITY
from peer.search.request import Overloaded
from protocol import limits


class Outflow:
    """A small answer leaves whole. A large one takes a place at the gate, then leaves in chunks.

    Once a part has left, the status cannot change. Leaving the block for a client that has gone,
    is too slow or finds no place breaks the connection, so the part cannot pass for the whole.
    """

    def __init__(self, request: web.Request, content_type: str, patience_s: float) -> None:
        """`patience_s` is how long the whole answer may take."""
        self.response: web.StreamResponse
        """For the handler to return, once the block has ended."""
        self.headers = {"Content-Type": content_type}
        self._request = request
        self._clock = asyncio.get_running_loop().time
        self._deadline = self._clock() + patience_s
        self._held = ExitStack()
        self._large = self._begun = False
        self._size = 0
        self._unsent: list[bytes] = []
        self._unsent_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> bool:
        self._held.close()
        self._unsent.clear()
        cut_off = isinstance(error, (TimeoutError, ConnectionError)) or (
            isinstance(error, Overloaded) and self._begun
        )
        if cut_off and self._request.transport is not None:
            self._request.transport.abort()
        if cut_off and not self._begun:
            self.response = web.StreamResponse()
        return cut_off

    def add(self, part: bytes) -> bool:
        """Returns whether enough has gathered that the caller should `flush`."""
        self._unsent.append(part)
        self._unsent_bytes += len(part)
        return self._unsent_bytes > limits.SMALL_ANSWER_BYTES

    async def flush(self) -> None:
        """Raises Overloaded."""
        self._size += self._unsent_bytes
        if self._size > limits.SMALL_ANSWER_BYTES:
            await self.take_a_place()
        if not self._begun:
            self._begin(None)
        await self._send()

    async def take_a_place(self) -> None:
        """Raises Overloaded."""
        if not self._large:
            self._large = True
            gate = self._request.app[CAPACITY].answers
            await gate.enter(self._held, self._deadline - self._clock())

    async def finish(self, last: bytes) -> None:
        large = self.add(last)
        if self._begun:
            await self._send()
        elif large:
            self._begin(self._unsent_bytes)
            await self._send()
        else:
            self.response = web.Response(body=b"".join(self._unsent), headers=self.headers)

    def _begin(self, length: int | None) -> None:
        self._begun, self.response = True, web.StreamResponse(headers=self.headers)
        self.response.content_length = length

    async def _send(self) -> None:
        data = b"".join(self._unsent)
        self._unsent, self._unsent_bytes = [], 0
        async with asyncio.timeout_at(self._deadline + limits.SLOW_READER_GRACE_S):
            await self.response.prepare(self._request)
            if self._request.method != "HEAD":
                await self.response.write(data)
