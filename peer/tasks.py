"""Background work with an owner, so that nothing outlives its peer or fails unseen."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from typing import Any


class Tasks:
    """The tasks of one component.

    A task that raises is our own bug. It goes to the loop's exception handler, which logs it in
    production, and fails the run in tests and in the simulator.
    """

    __slots__ = ("_closed", "_running")

    def __init__(self) -> None:
        # A dict, not a set: cancelling in a fixed order keeps simulations repeatable.
        self._running: dict[asyncio.Task[Any], None] = {}
        self._closed = False

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, work: Coroutine[Any, Any, Any], name: str) -> asyncio.Task[Any]:
        task = asyncio.get_running_loop().create_task(work, name=name)
        self._running[task] = None
        task.add_done_callback(self._finished)
        if self._closed:
            task.cancel()
        return task

    def _finished(self, task: asyncio.Task[Any]) -> None:
        del self._running[task]
        if not task.cancelled() and (error := task.exception()) is not None:
            task.get_loop().call_exception_handler(
                {"message": f"task {task.get_name()} failed", "exception": error}
            )

    async def close(self) -> None:
        """Cancel every task, now and from now on, and wait for them to end."""
        self._closed = True
        for task in self._running:
            task.cancel()
        if self._running:
            await asyncio.wait(list(self._running))


class Alarm:
    """A sleep that an event can cut short. A ring while nobody sleeps ends the next sleep."""

    __slots__ = ("_rung", "_sleeper")

    def __init__(self) -> None:
        self._rung = False
        self._sleeper: asyncio.Future[None] | None = None

    def ring(self) -> None:
        self._rung = True
        self._wake()

    def _wake(self) -> None:
        if self._sleeper is not None and not self._sleeper.done():
            self._sleeper.set_result(None)

    async def sleep(self, seconds: float | None = None) -> bool:
        """Wait until rung, or for `seconds` at most. Returns whether it was rung."""
        if not self._rung:
            loop = asyncio.get_running_loop()
            self._sleeper = loop.create_future()
            timer = None if seconds is None else loop.call_later(seconds, self._wake)
            try:
                await self._sleeper
            finally:
                self._sleeper = None
                if timer is not None:
                    timer.cancel()
        rung, self._rung = self._rung, False
        return rung


class Backoff:
    """Pauses that double, up to a limit."""

    __slots__ = ("_first_s", "_longest_s", "pause_s")

    def __init__(self, first_s: float, longest_s: float, *, at_once: bool = False) -> None:
        """With `at_once`, the very first try has no pause before it."""
        self._first_s = first_s
        self._longest_s = longest_s
        self.pause_s = 0.0 if at_once else first_s
        """The next."""

    def next(self) -> float:
        pause_s = self.pause_s
        self.pause_s = min(2 * pause_s or self._first_s, self._longest_s)
        return pause_s

    def reset(self) -> None:
        self.pause_s = self._first_s

    async def wait(self) -> None:
        await asyncio.sleep(self.next())


class Progress:
    """A number that only rises, and that any number of tasks can wait on."""

    __slots__ = ("_waiters", "value")

    def __init__(self) -> None:
        self.value = 0
        self._waiters: dict[Alarm, int] = {}

    def advance(self, to: int | None = None) -> None:
        self.value = max(self.value, self.value + 1 if to is None else to)
        for alarm, mark in self._waiters.items():
            if mark <= self.value:
                alarm.ring()

    async def reach(self, mark: int, within_s: float | None = None) -> bool:
        if self.value < mark and within_s != 0:
            alarm = Alarm()
            self._waiters[alarm] = mark
            try:
                await alarm.sleep(within_s)
            finally:
                del self._waiters[alarm]
        return self.value >= mark

    async def until(self, condition: Callable[[], bool], within_s: float = math.inf) -> bool:
        """Wait for a condition that comes true only with an advance. False if that takes longer."""
        clock = asyncio.get_running_loop().time
        deadline = clock() + within_s
        while not condition():
            left_s = None if deadline == math.inf else max(0.0, deadline - clock())
            if not await self.reach(self.value + 1, left_s):
                return False
        return True
