"""One queue for all writes: it orders them, joins the small ones, and finishes what it begins."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from typing import Final, NamedTuple

from peer.resources.store import Change, StoreError

_GROUP_WRITES: Final = 256


@dataclass(slots=True)
class Draft(Change):
    """A change being put together, with the part of it that is not for the disk."""

    deadlines: dict[str, float] = field(default_factory=dict)
    """When each row that has an `expires_at` expires, in the event loop's time."""


Plan = Callable[[Draft], Awaitable[None]]
"""Adds one write to a draft. It runs in its turn, so what it reads cannot change under it."""


class _Write(NamedTuple):
    plan: Plan
    shared: bool
    done: asyncio.Future[None]


class Writer:
    """Commits writes one transaction at a time.

    The work is done by a task that lasts only while there is any. Were it done by the caller, a
    cancellation could fall between the disk and the memory, and leave them different.
    """

    __slots__ = ("_closed", "_commit", "_queue", "_task")

    def __init__(self, commit: Callable[[Draft], Awaitable[None]]) -> None:
        self._commit = commit
        self._queue: list[_Write] = []
        self._task: asyncio.Task[None] | None = None
        self._closed = False

    async def write(self, plan: Plan, *, shared: bool = False) -> None:
        """Wait until `plan` is committed.

        If the caller is cancelled, a write that has begun is finished. One that has not is dropped,
        or clients that time out and try again would fill the memory while a disk is stalled.

        Neighbouring `shared` writes go into one draft, and so pay for one flush between them.
        """
        if self._closed:
            raise StoreError("this peer is stopping, and takes no more writes")
        loop = asyncio.get_running_loop()
        write = _Write(plan, shared, loop.create_future())
        self._queue.append(write)
        if self._task is None:
            self._task = loop.create_task(self._drain(), name="catalog writer")
        try:
            await write.done
        except asyncio.CancelledError:
            with contextlib.suppress(ValueError):
                self._queue.remove(write)
            raise

    async def close(self) -> None:
        """Refuse new writes, and wait for those already taken."""
        self._closed = True
        if self._task is not None:
            await asyncio.wait([self._task])

    async def _drain(self) -> None:
        try:
            while self._queue:
                await self._commit_group(self._take_group())
        finally:
            self._task = None

    def _take_group(self) -> list[_Write]:
        queue, count = self._queue, 1
        if queue[0].shared:
            while count < min(len(queue), _GROUP_WRITES) and queue[count].shared:
                count += 1
        group = queue[:count]
        del queue[:count]
        return group

    async def _commit_group(self, group: list[_Write]) -> None:
        draft = Draft()
        try:
            for write in group:
                await write.plan(draft)
            if draft.rows or draft.sources:
                await self._commit(draft)
        except Exception as error:
            for write in group:
                if not write.done.cancelled():
                    write.done.set_exception(error)
        else:
            for write in group:
                if not write.done.cancelled():
                    write.done.set_result(None)
