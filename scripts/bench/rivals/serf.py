"""Serf, with an encryption key and its default profile, asked through its RPC port."""

import base64
import os
import time
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, Self

import msgpack

from scripts.bench.rivals.contender import Streams, WrongAnswer, connect_when_up, spawn
from tests.processes import until

_GOSSIP_PORT, _RPC_PORT = 20_000, 21_000
_QUERY_NS = 2 * 10**9


class _Rpc:
    """Each way, a header is followed by a body, if the command has one."""

    def __init__(self, streams: Streams) -> None:
        self._reader, self._writer = streams
        self._unpacker = msgpack.Unpacker(unicode_errors="replace")
        self._number = 0

    async def call(self, command: str, body: dict[str, Any]) -> None:
        self._number += 1
        header = {"Command": command, "Seq": self._number}
        self._writer.write(msgpack.packb(header) + msgpack.packb(body))
        await self.header()

    async def header(self) -> None:
        if error := (await self.read())["Error"]:
            raise WrongAnswer(f"Serf: {error}")

    async def read(self) -> Any:
        while (value := next(self._unpacker, None)) is None:
            if not (data := await self._reader.read(1 << 16)):
                raise WrongAnswer("Serf hung up")
            self._unpacker.feed(data)
        return value


class Serf:
    def __init__(self) -> None:
        self.pids: list[int] = []
        self.missed_acks = 0
        self._agents: list[_Rpc] = []

    @classmethod
    async def start(cls, stack: AsyncExitStack, directory: Path, count: int) -> Self:
        self, key = cls(), base64.b64encode(os.urandom(32)).decode()
        for index in range(count):
            command = ["serf", "agent", f"-node={index}", "-tag=role=worker", f"-encrypt={key}"]
            command += [f"-bind=127.0.0.1:{_GOSSIP_PORT + index}"]
            command += [f"-rpc-addr=127.0.0.1:{_RPC_PORT + index}"]
            command += [f"-join=127.0.0.1:{_GOSSIP_PORT}"] * bool(index)
            self.pids.append(spawn(stack, command, directory / f"serf-{index}.log"))
            streams = await connect_when_up(_RPC_PORT + index)
            stack.callback(streams[1].close)
            self._agents.append(_Rpc(streams))
            await self._agents[-1].call("handshake", {"Version": 1})
        for index in range(count):
            await until(lambda index=index: self.knows_survivors(index, range(count)), "gossip")
        return self

    async def ask_all(self, asker: int) -> float:
        """Only acknowledgements are asked for, so no agent has to run a handler.

        Gossip may miss an agent. That is counted, and the time is to the last that it did reach.
        """
        agent, began = self._agents[asker], time.perf_counter()
        await agent.call("query", {"Name": "all", "RequestAck": True, "Timeout": _QUERY_NS})
        heard: dict[int, float] = {}
        while True:
            await agent.header()
            if (record := await agent.read())["Type"] == "done":
                break
            if record["From"]:
                heard[int(record["From"])] = time.perf_counter() - began
        self.missed_acks += len(set(range(len(self.pids))) - heard.keys())
        return max(heard.values())

    async def knows_survivors(self, asker: int, survivors: Sequence[int]) -> bool:
        agent = self._agents[asker]
        await agent.call("members-filtered", {"Status": "alive", "Tags": {"role": "worker"}})
        members = (await agent.read())["Members"]
        return sorted(int(member["Name"]) for member in members) == list(survivors)
