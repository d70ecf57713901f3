"""Logging for trouble that others can repeat at will."""

import asyncio
from typing import Final

import structlog

_QUIET_S: Final = 10.0

log = structlog.get_logger()


class ThrottledLog:
    """Writes each event at most once in ten seconds, and says how many it held back."""

    __slots__ = ("_events",)

    def __init__(self) -> None:
        self._events: dict[str, tuple[float, int]] = {}

    def warning(self, event: str, **fields: object) -> None:
        """`event` is a constant, so the table stays small."""
        now = asyncio.get_running_loop().time()
        quiet_until, held = self._events.get(event, (now, 0))
        if now < quiet_until:
            self._events[event] = quiet_until, held + 1
            return
        self._events[event] = now + _QUIET_S, 0
        log.warning(event, **fields, **({"repeats": held} if held else {}))
