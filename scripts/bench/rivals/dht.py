"""kademlia and OpenDHT. They are libraries, so `dht_node` puts the least of servers before each."""

import sys
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Self

from scripts.bench.rivals.contender import Lines, WrongAnswer, connect_when_up, spawn

_FIRST_PORT = 22_000
_NODE = Path(__file__).with_name("dht_node.py")


class Dht:
    def __init__(self, library: str) -> None:
        self.pids: list[int] = []
        self.inside_s: list[float] = []
        """Each lookup's time as the library's caller sees it, without the trip to our client."""
        self._library = library
        self._lines: list[Lines] = []

    @classmethod
    async def start(cls, stack: AsyncExitStack, directory: Path, count: int, library: str) -> Self:
        self = cls(library)
        for port in range(_FIRST_PORT, _FIRST_PORT + count):
            command = [sys.executable, "-P", str(_NODE), library, str(port)]
            self.pids.append(spawn(stack, command, directory / f"{library}-{port}.log"))
            (await connect_when_up(port))[1].close()
            self._lines.append(Lines(port))
            stack.callback(self._lines[-1].close)
        # Twice, so that early nodes learn of late ones.
        for index in [*range(1, count), *range(count)]:
            await self._tell(index, f"join {_FIRST_PORT + (index == 0)}")
        return self

    async def _tell(self, node: int, line: str) -> list[str]:
        async with self._lines[node].take() as (reader, writer):
            writer.write(f"{line}\n".encode())
            return (await reader.readline()).decode().split()

    async def store(self, owner: int, slot: int, value: str) -> None:
        await self._tell(owner, f"put {value} owner-{owner}")

    async def holds(self, peer: int, owner: int, value: str) -> bool:
        return peer == owner or (await self._tell(peer, f"holds {value}"))[0] == "True"

    async def look_up(self, asker: int, owner: int, value: str) -> None:
        found, took_s = await self._tell(asker, f"get {value}")
        if found != f"owner-{owner}":
            raise WrongAnswer(f"{self._library}: looking up {value} gave {found}")
        self.inside_s.append(float(took_s))
