"""What the benchmark asks of each system. Every method checks the answer that it gets."""

import asyncio
import contextlib
import subprocess
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Protocol

import click

Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]


class WrongAnswer(click.ClickException):
    pass


class Roster(Protocol):
    """It can ask every peer, and knows when some have died."""

    pids: list[int]

    async def ask_all(self, asker: int) -> float:
        """Seconds until the last peer's answer is in."""

    async def knows_survivors(self, asker: int, survivors: Sequence[int]) -> bool: ...


class Directory(Protocol):
    """It can find a value."""

    async def store(self, owner: int, slot: int, value: str) -> None: ...

    async def holds(self, peer: int, owner: int, value: str) -> bool:
        """Whether this peer could answer without the network."""

    async def look_up(self, asker: int, owner: int, value: str) -> None: ...


class Lines:
    """Kept-alive connections to one port: as many as there have been requests at once."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._idle: list[Streams] = []

    @contextlib.asynccontextmanager
    async def take(self) -> AsyncIterator[Streams]:
        idle = self._idle
        while idle and idle[-1][0].at_eof():  # A server may close one that has been idle for long.
            idle.pop()[1].close()
        streams = idle.pop() if idle else await asyncio.open_connection("127.0.0.1", self._port)
        yield streams
        idle.append(streams)

    def close(self) -> None:
        for _, writer in self._idle:
            writer.close()


def spawn(stack: contextlib.AsyncExitStack, command: Sequence[str], log: Path) -> int:
    """Start a process that lives no longer than the stack, and return its id."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process.pid


async def connect_when_up(port: int) -> Streams:
    async with asyncio.timeout(120):
        while True:
            with contextlib.suppress(ConnectionRefusedError):
                return await asyncio.open_connection("127.0.0.1", port)
            await asyncio.sleep(0.05)
