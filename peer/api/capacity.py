"""What requests share, and how they queue for it.

A small request takes none of this. One that turns out to be large takes a place at a gate, keeps
it to its end, and gets 429 if the queue is full or slow. So memory is bounded by the number of
places, not by the number of clients.
"""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from time import perf_counter
from typing import Final, TypeVar

from aiohttp import web

from peer.search.request import Overloaded
from protocol import limits

T = TypeVar("T")

# The most that takes only a few milliseconds to parse, whatever it holds.
QUICK_JSON_BYTES: Final = 8 * limits.KIB
QUICK_QUESTION_CHARS: Final = 256
_LONG_TURN_S: Final = 0.02


class Gate:
    def __init__(self, places: int, queue: int, refusal: str) -> None:
        self._places = asyncio.Semaphore(places)
        self._most = places + queue
        self._present = 0
        self._refusal = refusal

    def check(self) -> None:
        """Raises Overloaded if there is no room even to wait."""
        if self._present >= self._most:
            raise Overloaded(self._refusal)

    async def enter(self, held: ExitStack, patience_s: float) -> None:
        """Take a place until `held` is closed. Raises Overloaded."""
        self.check()
        self._present += 1
        held.callback(self._leave)
        try:
            async with asyncio.timeout(patience_s):
                await self._places.acquire()
        except TimeoutError:
            raise Overloaded(self._refusal) from None
        held.callback(self._places.release)

    def _leave(self) -> None:
        self._present -= 1


class Turns:
    """Parsing that takes long enough to notice: one piece in a turn of the loop, in order.

    A thread would be no kinder. It would hold the interpreter just the same, make the loop wait
    for it after every system call, and run on after its client had gone.
    """

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._rested_at = 0.0

    async def parse(self, work: Callable[[], T], *, quick: bool) -> T:
        """Do `work` at once if it is quick, and otherwise in its turn. Raises Overloaded."""
        if quick:
            return work()
        try:
            async with asyncio.timeout(limits.STALL_S):
                return await self.take(work)
        except TimeoutError:
            message = f"this peer has more than {limits.STALL_S:g} s of large requests to parse"
            raise Overloaded(message) from None

    async def take(self, work: Callable[[], T]) -> T:
        async with self._turn:
            await asyncio.sleep(max(0.0, self._rested_at - perf_counter()))
            began = perf_counter()
            try:
                return work()
            finally:
                # Answering a ping takes several turns, so leave as long again for those.
                if (took_s := perf_counter() - began) > _LONG_TURN_S:
                    self._rested_at = began + 2 * took_s


class Capacity:
    def __init__(self) -> None:
        self.turns = Turns()
        self.bodies = Gate(
            limits.LARGE_BODIES,
            limits.WAITING_REQUESTS,
            f"this peer is at its limit of {limits.LARGE_BODIES} bodies at once of more than "
            f"{limits.SMALL_BODY_BYTES // limits.KIB} KiB",
        )
        self.uploads = Gate(
            limits.LARGE_UPLOADS,
            0,
            f"this peer is at its limit of {limits.LARGE_UPLOADS} upload at once of more than "
            f"{limits.SMALL_UPLOAD_BYTES // limits.MIB} MiB",
        )
        self.answers = Gate(
            limits.LARGE_ANSWERS,
            limits.WAITING_REQUESTS,
            f"this peer is at its limit of {limits.LARGE_ANSWERS} answers at once of more than "
            f"{limits.SMALL_ANSWER_BYTES // limits.KIB} KiB",
        )


CAPACITY: Final = web.AppKey("capacity", Capacity)
