"""One node of a rival DHT: `dht_node.py LIBRARY PORT`.

It speaks the library's protocol on that UDP port, and takes a command a line on that TCP port. Each
reply is the result and the seconds that it took.
"""

import asyncio
import sys
import time
from typing import Any

import uvloop

HOST = "127.0.0.1"


class Kademlia:
    async def start(self, port: int) -> None:
        from kademlia.network import Server
        from kademlia.utils import digest

        self._server, self._digest = Server(), digest
        self.get, self.put = self._server.get, self._server.set
        await self._server.listen(port, HOST)

    async def join(self, port: str) -> None:
        await self._server.bootstrap([(HOST, int(port))])

    async def holds(self, key: str) -> bool:
        return self._server.storage.get(self._digest(key)) is not None


class OpenDht:
    async def start(self, port: int) -> None:
        import opendht

        self._dht, self._runner = opendht, opendht.DhtRunner()
        self._loop = asyncio.get_running_loop()
        config = opendht.DhtConfig()
        # All nodes have one address, so its limit for each address would be one for the fleet.
        config.setRateLimit(-1, -1)
        self._runner.run(port=port, ipv4=HOST, ipv6="", config=config)

    async def join(self, port: str) -> None:
        self._runner.bootstrap(HOST, port)
        await asyncio.to_thread(self._runner.get, self._dht.InfoHash.getRandom())

    async def put(self, key: str, value: str) -> None:
        hashed = self._dht.InfoHash.get(key)
        await asyncio.to_thread(self._runner.put, hashed, self._dht.Value(value.encode()))

    async def holds(self, key: str) -> bool:
        return str(self._dht.InfoHash.get(key)) in str(self._runner.getStorageLog())

    async def get(self, key: str) -> str | None:
        """The first value to come. OpenDHT does not have to finish its search."""
        first: asyncio.Future[str | None] = self._loop.create_future()

        def settle(value: str | None) -> None:
            if not first.done():
                first.set_result(value)

        def found(value: Any) -> bool:
            self._loop.call_soon_threadsafe(settle, bytes(value.data).decode())
            return False

        def done(*_: object) -> None:
            self._loop.call_soon_threadsafe(settle, None)

        self._runner.get(self._dht.InfoHash.get(key), found, done)
        return await first


async def main(library: str, port: int) -> None:
    node = {"kademlia": Kademlia, "OpenDHT": OpenDht}[library]()
    await node.start(port)

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async for line in reader:
            command, *arguments = line.decode().split()
            began = time.perf_counter()
            result = await getattr(node, command)(*arguments)
            writer.write(f"{result} {time.perf_counter() - began}\n".encode())

    await (await asyncio.start_server(serve, HOST, port)).serve_forever()


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1], int(sys.argv[2])))
