"""Ringseek, with mutual TLS and default settings, asked through HTTP."""

import itertools
import json
import time
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, Self

from scripts.bench.gauges import secret_flag
from scripts.bench.rivals.contender import Lines, WrongAnswer
from tests.processes import Fleet, Peer, until

_STARTED_AT_ONCE = 8


class Ringseek:
    def __init__(self, peers: list[Peer]) -> None:
        self.peers = peers
        self.pids = [peer.process.pid for peer in peers]
        self._lines = [Lines(int(peer.url.rpartition(":")[2])) for peer in peers]
        self.expressions: Iterator[str] = itertools.repeat("number >= 0")
        """Those that ask every peer."""

    @classmethod
    async def start(cls, stack: AsyncExitStack, directory: Path, count: int) -> Self:
        """No query is asked, so that the first to be timed are truly the first."""
        fleet, flags = await stack.enter_async_context(Fleet(directory)), [secret_flag(directory)]
        await fleet.spawn(*flags).listening()
        flags += ["--join", fleet.peers[0].address]
        while left := min(_STARTED_AT_ONCE, count - len(fleet.peers)):
            for peer in [fleet.spawn(*flags) for _ in range(left)]:
                await peer.listening()
        self = cls(fleet.peers)
        for index, lines in enumerate(self._lines):
            stack.callback(lines.close)
            await until(lambda index=index: self._is_ready(index), "a peer to be ready")
            await self._put(index, "tag", {"role": "worker", "number": index})
        return self

    async def request(self, peer: int, method: str, path: str, body: Any = None) -> Any:
        """As bare a client as the rivals get, since it shares their cores."""
        data = b"" if body is None else json.dumps(body).encode()
        head = f"{method} {path} HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: {len(data)}\r\n\r\n"
        async with self._lines[peer].take() as (reader, writer):
            writer.write(head.encode() + data)
            reply = await reader.readuntil(b"\r\n\r\n")
            length = reply.partition(b"Content-Length: ")[2].partition(b"\r")[0]
            data = await reader.readexactly(int(length))
        if not reply.startswith(b"HTTP/1.1 200"):
            raise WrongAnswer(f"Ringseek: {method} {path}: {data!r}")
        return json.loads(data)

    async def _is_ready(self, peer: int) -> bool:
        return bool((await self.request(peer, "GET", "/v1/status"))["ready"])

    async def _put(self, owner: int, id: str, resource: dict[str, Any]) -> None:
        async def indexed() -> bool:
            answer = await self.request(owner, "PUT", f"/v1/resources/{id}", resource)
            return bool(answer["indexed"])

        await until(indexed, "a write to be indexed")

    async def _workers(self, asker: int) -> list[int] | None:
        """None if the answer is incomplete."""
        query = {"where": next(self.expressions), "strategy": "broadcast"}
        answer = await self.request(asker, "POST", "/v1/query", query)
        numbers = sorted(result["resource"]["number"] for result in answer["results"])
        return numbers if answer["complete"] else None

    async def ask_all(self, asker: int) -> float:
        began = time.perf_counter()
        if (found := await self._workers(asker)) != list(range(len(self.peers))):
            raise WrongAnswer(f"Ringseek: asking all gave {found}")
        return time.perf_counter() - began

    async def knows_survivors(self, asker: int, survivors: Sequence[int]) -> bool:
        found = await self._workers(asker)
        if found is not None and found != list(survivors):
            raise WrongAnswer(f"Ringseek: a complete answer gave {found}")
        return found is not None

    async def store(self, owner: int, slot: int, value: str) -> None:
        await self._put(owner, f"slot-{slot}", {"serial": value})

    async def holds(self, peer: int, owner: int, value: str) -> bool:
        return peer == owner

    async def look_up(self, asker: int, owner: int, value: str) -> None:
        answer = await self.request(asker, "POST", "/v1/query", {"where": f"serial == {value}"})
        found = [(result["peer"], result["resource"]["serial"]) for result in answer["results"]]
        if not answer["complete"] or found != [(self.peers[owner].name, value)]:
            raise WrongAnswer(f"Ringseek: looking up {value} gave {answer}")
