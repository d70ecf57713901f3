"""Blocking calls that may never return, such as any look at a dead network mount."""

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
