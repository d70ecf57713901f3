"""A history of faults drawn from one seed, with writes and queries throughout.

It passes if every answer keeps its promise, no healthy peer is evicted, and the fleet is one
correct ring soon after the faults stop.
"""

import asyncio
import random
from collections.abc import Callable, Coroutine, Hashable
from dataclasses import dataclass
from typing import Final, get_args

import structlog

from peer.sim.fleet import Fleet, Machine, Process
from peer.sim.healing import AMPLE, require_healing
from peer.sim.loop import collecting_afterwards, simulate
from peer.sim.network import UNACKNOWLEDGED_S
from peer.sim.oracle import Oracle, Violation
from peer.sim.workload import Workload
from peer.tasks import Tasks
from peer.tuning import Locate, Tuning

log = structlog.get_logger()

_FAULTS_S: Final = 20.0
_FAULT_EVERY_S: Final = 1.6
_QUERY_EVERY_S: Final = 1.0
_WRITE_EVERY_S: Final = 0.25
_SHORT_PAUSE_S: Final = 2.0
"""A pause of up to this long is no excuse for an eviction."""
_AFTERMATH_S: Final = UNACKNOWLEDGED_S
"""A connection can stay stalled for this long after its path has healed."""


@dataclass(frozen=True, slots=True)
class Report:
    seed: int
    failure: str | None
    answers: int
    complete: int
    by_index: int
    by_range: int
    messages: int
    """With the counts above, enough to tell whether a replay went the same way."""


class History:
    def __init__(self, seed: int, peers: int) -> None:
        self.rng = rng = random.Random(seed)
        tuning = Tuning(
            arity=rng.choice((2, 4, 16, 16)),
            successors=rng.choice((6, 12, 12)),
            # From one super node with everything, to many rings that are short of room.
            capacity=rng.choice((30, 100, 100, AMPLE)),
            ring_threshold=rng.choice((20, 50, 2000)),
            kautz_base=rng.choice((2, 3, 4, 4, 8)),
            leaf_size=rng.choice((4, 8, 16, 32)),
            locate=rng.choice(get_args(Locate)),
        )
        self.fleet = Fleet(rng, tuning)
        self.network = self.fleet.network
        self.network.encoding = seed % 8 == 0
        self.clock = self.network.loop.time
        self.oracle = Oracle(self.fleet)
        self.workload = Workload(self.oracle, rng, self.clock)
        self.everyone: list[Process] = []
        self._peers = peers
        self._seeds = [f"p{n}" for n in range(min(peers, rng.choice((1, 3))))]
        self._busy: dict[Machine, None] = {}
        """Machines that are in the middle of starting, leaving or a pause."""
        self._tasks = Tasks()

    async def play(self) -> None:
        rng = self.rng
        machines = [self.fleet.add(self._seeds) for _ in range(self._peers)]
        for machine in rng.sample(machines, len(machines)):
            await self._start(machine)
            await asyncio.sleep(rng.choice((0, 0, 0.02)))
        if rng.random() < 0.7:
            self.everyone[0].spawn(self.workload.define_rows(self.everyone[0]))
        if rng.random() < 0.8:
            self.everyone[0].spawn(self.workload.define_ranges(self.everyone[0]))
        load = [
            self._tasks.spawn(self._every(_QUERY_EVERY_S, self._query), "queries"),
            self._tasks.spawn(self._every(_WRITE_EVERY_S, self._write), "writes"),
        ]
        await asyncio.sleep(rng.uniform(0, 3))
        end = self.clock() + _FAULTS_S
        faults = []
        while self.clock() < end:
            faults.append(self._tasks.spawn(self._draw_fault()(), "fault"))
            self._tasks.spawn(self._query_soon(), "query")
            await asyncio.sleep(rng.expovariate(1 / _FAULT_EVERY_S))
        await asyncio.gather(*faults)
        for machine in machines[: len(self._seeds)]:
            if machine.process is None:
                await self._start(machine)
        log.info("faults are over")
        await require_healing(self.fleet, self.workload, rng)
        for task in load:
            task.cancel()

    # Load

    async def _every(self, mean_s: float, act: Callable[[], None]) -> None:
        while True:
            await asyncio.sleep(self.rng.expovariate(1 / mean_s))
            act()

    def _query(self) -> None:
        for process in self._pick(1):
            process.spawn(self.workload.query(process))

    async def _query_soon(self) -> None:
        """Races are likeliest just after a fault, and as its timeouts run out."""
        await asyncio.sleep(self.rng.choice((0.003, 0.02, 0.1, 4.0)) * self.rng.uniform(0, 1.5))
        self._query()

    def _write(self) -> None:
        for process in self._pick(1):
            process.spawn(self.workload.write(process))

    # Faults

    def _draw_fault(self) -> Callable[[], Coroutine[None, None, None]]:
        return self.rng.choice(
            (
                self._join,
                self._leave,
                self._crash,
                self._crash,
                self._restart,
                self._restart,
                self._pause,
                self._pause,
                self._slow_down,
                self._break_connections,
                self._partition,
                self._define,
                self._rewrite,
            )
        )

    def _pick(self, count: int) -> list[Process]:
        """Some peers that nothing else is happening to: neighbours, as often as not."""
        free = [process for process in self.fleet.processes if process.machine not in self._busy]
        count = min(count, len(free) - 1)
        if count < 1 or self.rng.random() < 0.5:
            return self.rng.sample(free, max(0, count))
        start = self.rng.randrange(len(free))
        return (free + free)[start : start + count]

    def _a_few(self) -> int:
        return self.rng.choice((1, 1, 1, 2, 3, self._peers // 8 + 1, self._peers // 3 + 1))

    def _duration(self, *usual_s: float) -> float:
        """Now and then a fault outlasts every timeout."""
        rng = self.rng
        return 45.0 if rng.random() < 0.02 else rng.choice(usual_s) * rng.uniform(0.5, 1)

    def _log(self, fault: str, processes: list[Process], **details: object) -> None:
        log.info(fault, peers=[process.machine.name for process in processes], **details)

    async def _start(self, machine: Machine) -> None:
        self._busy[machine] = None
        process = await self.fleet.start(machine)
        self.everyone.append(process)
        self.oracle.watch(process)
        process.spawn(self.workload.write(process, slot=0))
        del self._busy[machine]

    async def _join(self) -> None:
        for _ in range(self.rng.choice((1, 1, 2, 6))):
            machine = self.fleet.add(self._seeds)
            log.info("join", peer=machine.name)
            await self._start(machine)

    async def _leave(self) -> None:
        leavers = self._pick(self._a_few())
        self._log("leave", leavers)
        self._busy |= dict.fromkeys(process.machine for process in leavers)
        await asyncio.gather(*map(self.fleet.leave, leavers))
        for process in leavers:
            del self._busy[process.machine]
        self.oracle.note_death()

    async def _crash(self) -> None:
        victims, power_cut = self._pick(self._a_few()), self.rng.random() < 0.4
        self._log("crash", victims, power_cut=power_cut)
        for process in victims:
            self.fleet.crash(process, power_cut=power_cut)
        self.oracle.note_death()
        if self.rng.random() < 0.5:
            await asyncio.sleep(self.rng.choice((0.01, 0.5, 3.0)))
            await self._restart()

    async def _restart(self) -> None:
        for machine in list(self.fleet.machines):
            if machine.process is None and machine not in self._busy and self.rng.random() < 0.8:
                if moved := self.rng.random() < 0.3:
                    self.fleet.move(machine)
                log.info("restart", peer=machine.name, moved=moved)
                await self._start(machine)

    async def _pause(self) -> None:
        sleepers = self._pick(self.rng.choice((1, 1, 2, 4)))
        seconds = self._duration(0.3, _SHORT_PAUSE_S, 4.0, 12.0)
        self._log("pause", sleepers, seconds=seconds)
        if seconds > _SHORT_PAUSE_S:
            rift = self.oracle.open_rift(lambda process: process if process in sleepers else None)
            rift.until = self.clock() + seconds + 1
        for process in sleepers:
            self._busy[process.machine] = None
            self.network.loop.freeze(process.transport)
        await asyncio.sleep(seconds)
        for process in sleepers:
            self.network.loop.thaw(process.transport)
            process.spawn(self.workload.query(process))
        # Two short pauses in a row would be a long one.
        await asyncio.sleep(1)
        for process in sleepers:
            del self._busy[process.machine]

    async def _define(self) -> None:
        authors = self._pick(self.rng.choice((1, 2)))
        self._log("define", authors)
        for process in authors:
            process.spawn(self.workload.define(process))

    async def _rewrite(self) -> None:
        """Many points at once come or go, so that leaves split or merge."""
        writers, clear = self._pick(self._peers // 2), self.rng.random() < 0.5
        self._log("clear" if clear else "fill", writers)
        for process in writers:
            process.spawn(self.workload.write(process, slot=self.rng.choice((1, 2)), delete=clear))

    async def _slow_down(self) -> None:
        usual = (0.001, 0.005)
        self.network.delay_s = (0.001, self.rng.choice((0.05, 0.15, 0.3)))
        log.info("delay", up_to_s=self.network.delay_s[1])
        await asyncio.sleep(self.rng.uniform(1, 6))
        self.network.delay_s = usual

    async def _break_connections(self) -> None:
        victims, share = self._pick(self._a_few()), self.rng.choice((0.3, 1.0))
        self._log("break connections", victims, share=share)
        for process in victims:
            process.transport.break_connections(share)

    async def _partition(self) -> None:
        rng = self.rng
        kind = rng.choice(("two-way", "two-way", "one-way", "three-way", "bridged"))
        sides: dict[str, int] = {}
        for side in (1, 2) if kind in ("three-way", "bridged") else (1,):
            for process in self._pick(rng.choice((1, 3, self._peers // 4, self._peers // 2))):
                sides[process.transport.host] = side
        outwards = rng.random() < 0.5

        def cut(source: str, target: str) -> bool:
            here, there = sides.get(source, 0), sides.get(target, 0)
            if kind == "one-way":
                return here != there and bool(here) == outwards
            return here + there == 3 if kind == "bridged" else here != there

        def side_of(process: Process) -> Hashable:
            side = sides.get(process.transport.host, 0)
            # Across a bridge there are no sides: any peer that is cut from some may be evicted.
            return process if kind == "bridged" and side else side

        seconds = self._duration(1.0, 5.0, 15.0)
        named = [p for p in self.fleet.processes if p.transport.host in sides]
        self._log("partition", named, kind=kind, seconds=seconds)
        rift = self.oracle.open_rift(side_of)
        rift.until = self.clock() + seconds + _AFTERMATH_S
        self.network.cuts.append(cut)
        await asyncio.sleep(seconds)
        self.network.cuts.remove(cut)
        log.info("partition over", kind=kind)


def run_history(seed: int, peers: int, prepare: Callable[[History], None] | None = None) -> Report:
    """The same seed and size always give the same history. `prepare` lets a test plant a fault."""
    played: list[History] = []

    async def main() -> None:
        played.append(history := History(seed, peers))
        if prepare is not None:
            prepare(history)
        await history.play()

    failure = None
    try:
        with collecting_afterwards():
            simulate(main())
    except Violation as violation:
        failure = str(violation)
    except Exception as error:
        log.exception("a peer crashed")
        failure = f"a peer crashed: {error!r}"
    workload = played[0].workload
    messages = sum(process.node.counters.messages_sent for process in played[0].everyone)
    return Report(
        seed,
        failure,
        workload.answers,
        workload.complete,
        workload.by_index,
        workload.by_range,
        messages,
    )
