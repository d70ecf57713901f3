"""Blocking calls that nobody should wait for: a look at a dead network mount, a long RE2 search."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def run_detached(work: Callable[[], T], name: str) -> asyncio.Future[T]:
    """Like `asyncio.to_thread`, but a stuck call neither fills the pool nor delays our exit."""
    outcome: Future[T] = Future()

    def run() -> None:
        if outcome.set_running_or_notify_cancel():
            try:
                outcome.set_result(work())
            except Exception as error:
                outcome.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return asyncio.wrap_future(outcome)


class Lane:
    """Runs calls that cannot be interrupted, in one detached thread at a time.

    The lane is free again when the thread ends, not when its caller gives up. So however many
    callers time out and try again, threads do not pile up.
    """

    __slots__ = ("_free", "_name")

    def __init__(self, name: str) -> None:
        self._name = name
        self._free = asyncio.Lock()

    async def run(self, work: Callable[[], T]) -> T:
        await self._free.acquire()
        try:
            running = run_detached(work, self._name)
        except BaseException:
            self._free.release()
            raise
        running.add_done_callback(lambda _: self._free.release())
        return await asyncio.shield(running)
