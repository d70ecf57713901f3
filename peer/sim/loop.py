"""An event loop whose clock jumps to the next timer, and that can freeze one peer."""

import asyncio
import contextlib
import contextvars
import gc
import heapq
from collections import deque
from collections.abc import Callable, Coroutine, Iterator
from typing import Any, TypeVar

T = TypeVar("T")

PROCESS: contextvars.ContextVar[object] = contextvars.ContextVar("process")
"""Whose code is running. Tasks and timers inherit it, as they do any context variable."""


class Deadlock(Exception):
    """The simulation is waiting for something that nothing will ever do."""


class _Event:
    __slots__ = ("args", "callback", "context")

    def __init__(
        self, callback: Callable[..., object], args: tuple[Any, ...], context: contextvars.Context
    ) -> None:
        self.callback: Callable[..., object] | None = callback
        self.args = args
        self.context = context

    def cancel(self) -> None:
        self.callback, self.args = None, ()


class VirtualLoop(asyncio.BaseEventLoop):
    """Timers that are due together run in the order in which they were set."""

    def __init__(self) -> None:
        super().__init__()
        self._now = 0.0
        self._due: deque[_Event] = deque()
        self._instants: list[float] = []
        self._timers: dict[float, list[_Event]] = {}
        self._frozen: dict[object, list[_Event]] = {}
        self._failure: BaseException | None = None

    def time(self) -> float:
        return self._now

    # These return our own handles, which can be cancelled and nothing more.

    def call_soon(self, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        event = _Event(callback, args, contextvars.copy_context() if context is None else context)
        self._due.append(event)
        return event

    def call_at(self, when: float, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        event = _Event(callback, args, contextvars.copy_context() if context is None else context)
        if events := self._timers.get(when):
            events.append(event)
        else:
            self._timers[when] = [event]
            heapq.heappush(self._instants, when)
        return event

    def call_later(self, delay: float, callback: Any, *args: Any, context: Any = None) -> Any:  # type: ignore[override]
        return self.call_at(self._now + delay, callback, *args, context=context)

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """What production would log and survive ends a simulation."""
        self._failure = (
            self._failure or context.get("exception") or RuntimeError(context["message"])
        )

    def freeze(self, process: object) -> None:
        """As SIGSTOP does: the clock goes on, and whatever comes due waits."""
        self._frozen.setdefault(process, [])

    def thaw(self, process: object) -> None:
        self._due.extend(self._frozen.pop(process, ()))

    def is_frozen(self, process: object) -> bool:
        return process in self._frozen

    def simulate(self, main: Coroutine[Any, Any, T]) -> T:
        outer = asyncio.events._get_running_loop()
        asyncio.events._set_running_loop(self)
        try:
            task = self.create_task(main)
            try:
                self._run_until(task)
                return task.result()
            finally:
                self._cancel_the_rest()
        finally:
            asyncio.events._set_running_loop(outer)
            self.close()

    def _run_until(self, goal: asyncio.Future[Any]) -> None:
        due, frozen = self._due, self._frozen
        while not goal.done():
            if not due:
                if not self._instants:
                    raise Deadlock
                instant = heapq.heappop(self._instants)
                due.extend(self._timers.pop(instant))
                self._now = max(self._now, instant)
            while due:
                event = due.popleft()
                if event.callback is None:
                    continue
                if frozen and (process := event.context.get(PROCESS)) in frozen:
                    frozen[process].append(event)
                else:
                    event.context.run(event.callback, *event.args)
            if self._failure is not None:
                failure, self._failure = self._failure, None
                raise failure

    def _cancel_the_rest(self) -> None:
        for process in list(self._frozen):
            self.thaw(process)
        while tasks := asyncio.all_tasks(self):
            for task in tasks:
                task.cancel()
            self._run_until(asyncio.gather(*tasks, return_exceptions=True))


async def until(flaw: Callable[[], str | None], within_s: float, every_s: float = 0.1) -> None:
    """Wait until there is no flaw. Raises TimeoutError with the one that is left."""
    clock = asyncio.get_running_loop().time
    deadline = clock() + within_s
    while (found := flaw()) is not None:
        if clock() >= deadline:
            raise TimeoutError(f"after {within_s:g} s, {found}")
        await asyncio.sleep(every_s)


@contextlib.contextmanager
def collecting_afterwards() -> Iterator[None]:
    """One garbage collection after a run is much cheaper than many along the way."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def simulate(main: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine to its end in virtual time."""
    return VirtualLoop().simulate(main)
