"""Simulated machines that run whole peers: joining, maintenance and all."""

import asyncio
import random
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass, field
from ipaddress import IPv4Address
from typing import Any, Final, TypeVar

from peer.node import Node
from peer.resources.catalog import Catalog
from peer.resources.memory import MemoryStore
from peer.sim.loop import until
from peer.sim.network import Network, SimTransport
from peer.tasks import Tasks
from peer.tuning import Tuning
from protocol.address import PEER_PORT, Address
from protocol.contact import Contact

T = TypeVar("T")

_FIRST_HOST: Final = IPv4Address("198.18.0.1")
"""From the range set aside for benchmarks. Nothing is ever sent to it."""


@dataclass(eq=False)
class Process:
    """One life of a peer."""

    machine: "Machine"
    node: Node
    transport: SimTransport
    _tasks: Tasks = field(default_factory=Tasks)

    def run(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        """Start a task inside this process, so that it freezes when the process does."""
        return asyncio.create_task(work, context=self.transport.context.copy())

    def spawn(self, work: Coroutine[Any, Any, object]) -> None:
        """Likewise, but with nobody waiting. A failure ends the simulation."""
        self.transport.context.copy().run(self._tasks.spawn, work, "workload")

    @property
    def running(self) -> bool:
        return self.machine.process is self


@dataclass(eq=False)
class Machine:
    """Its name resolves to its host, and its disk outlives its processes."""

    name: str
    host: str
    seeds: Sequence[str]
    disk: MemoryStore = field(default_factory=MemoryStore)
    wall_clock_offset_s: float = 0.0
    tuning: Tuning | None = None
    """If not the fleet's."""
    process: Process | None = None


class Fleet:
    def __init__(self, rng: random.Random, tuning: Tuning | None = None) -> None:
        self.rng = rng
        self.tuning = tuning or Tuning()
        self.network = Network(rng)
        self.machines: list[Machine] = []
        self._hosts = 0

    @property
    def processes(self) -> list[Process]:
        """Those that are running, in ring order."""
        running = (machine.process for machine in self.machines if machine.process)
        return sorted(running, key=lambda process: process.node.me.id)

    def add(self, seeds: Sequence[str] = ()) -> Machine:
        machine = Machine(f"p{len(self.machines)}", "", seeds)
        self.machines.append(machine)
        self.move(machine)
        return machine

    def move(self, machine: Machine) -> None:
        """Give a machine a new address, for its next start."""
        machine.host = str(_FIRST_HOST + self._hosts)
        self._hosts += 1
        self.network.names[machine.name] = [machine.host]

    async def start(self, machine: Machine) -> Process:
        loop, disk = self.network.loop, machine.disk
        self.network.dark.pop(machine.host, None)
        transport = SimTransport(self.network, machine.host)
        rng = random.Random(self.rng.getrandbits(64))

        async def boot() -> Node:
            id, incarnation = await disk.begin_life(rng)
            catalog = Catalog(disk, lambda: loop.time() + machine.wall_clock_offset_s)
            await catalog.open()
            node = Node(
                me=Contact(id, incarnation, str(Address(machine.host, PEER_PORT)), machine.name),
                transport=transport,
                store=disk,
                catalog=catalog,
                rng=rng,
                seeds=[Address(seed, PEER_PORT) for seed in machine.seeds],
                tuning=machine.tuning or self.tuning,
            )
            await node.start()
            return node

        node = await asyncio.create_task(boot(), context=transport.context.copy())
        machine.process = Process(machine, node, transport)
        return machine.process

    async def grow(self, count: int, seeds: Sequence[str] = ("p0",)) -> list[Process]:
        """Start that many at the same instant."""
        return [await self.start(self.add(seeds)) for _ in range(count)]

    async def leave(self, process: Process) -> None:
        self.network.loop.thaw(process.transport)
        await process.run(process.node.stop())
        await process.node.catalog.close()
        if process.running:
            process.machine.process = None

    def crash(self, process: Process, *, power_cut: bool = False) -> None:
        if power_cut:
            self.network.dark[process.transport.host] = None
        process.machine.process = None
        process.transport.kill()
        # With its sockets gone nobody hears it leave, and its tasks are tidied away.
        self.network.loop.thaw(process.transport)
        process.run(process.node.stop())
        process.run(process.node.catalog.close())

    def flaw(self) -> str | None:
        """What keeps the running peers from being one correct ring, if anything does."""
        nodes = [process.node for process in self.processes]
        contacts = [node.me for node in nodes]
        for index, node in enumerate(nodes):
            others = contacts[index + 1 :] + contacts[:index]
            if not node.ready:
                return f"{node.me.name} has not joined"
            if node.table.predecessor != (others[-1] if others else None):
                return f"{node.me.name} has the predecessor {node.table.predecessor}"
            if list(node.table.successors) != others[: self.tuning.successors]:
                names = [each.name for each in node.table.successors]
                return f"{node.me.name} has the successors {names}"
        return None

    async def until(self, flaw: Callable[[], str | None], within_s: float) -> None:
        await until(flaw, within_s)
