"""Writes and queries, recorded so that the oracle can judge them."""

import contextlib
import math
import random
from collections.abc import Callable
from typing import Final

from peer.index.indexes import NotJoined
from peer.resources.record import make_record
from peer.search.request import Outcome, Strategy, Unsuitable
from peer.sim.fleet import Process
from peer.sim.inquiry import ROWS, Inquiry, draw_document, draw_inquiry
from peer.sim.oracle import Oracle, Version
from protocol.axes import Axis
from protocol.keywords import spec_of
from protocol.ranges import range_spec

_SLOTS: Final = 3
_STRATEGIES: Final[tuple[Strategy, ...]] = (
    *("auto", "keyword", "range") * 2,
    *("range", "dynamic", "dq-dht", "broadcast"),
)
_ROWS_SPEC: Final = spec_of(("rack", "row"))
_RANGE_SPECS: Final = (
    range_spec([Axis(("size",), 0, 100)]),
    range_spec([Axis(("size",), 4, 80, "log"), Axis(("rack", "row"), 0, ROWS)]),
)


class Workload:
    def __init__(self, oracle: Oracle, rng: random.Random, clock: Callable[[], float]) -> None:
        self._oracle = oracle
        self._rng = rng
        self._clock = clock
        self._serial = 0
        self._odd_share = rng.choice((0, 0.05))
        self.answers = self.complete = self.by_index = self.by_range = 0

    async def write(
        self, process: Process, slot: int | None = None, delete: bool | None = None
    ) -> None:
        """Put, replace or delete a resource. Slot 0 is never deleted, so every peer has one."""
        rng, catalog = self._rng, process.node.catalog
        slot = rng.randrange(_SLOTS) if slot is None else slot
        id = f"r{slot}"
        versions = self._oracle.versions.setdefault(process.machine, {}).setdefault(id, [])
        older, new = list(versions), None
        if slot and (rng.random() < 0.25 if delete is None else delete):
            for version in older:
                version.deleted = True
            await catalog.delete(id)
        else:
            self._serial += 1
            place = f"{process.machine.name}/{id}"
            record = make_record(id, draw_document(rng, self._serial, place, self._odd_share))
            versions.append(new := Version(record))
            await catalog.put([record])
            new.acknowledged_at = self._clock() if process.running else math.inf
        for version in older:
            version.replaced_at = min(version.replaced_at, self._clock())
        indexed = await process.node.indexes.indexed([new.record] if new else [])
        if new is not None and indexed and process.running:
            new.indexed_at = self._clock()

    async def query(self, asker: Process) -> Outcome:
        inquiry = draw_inquiry(self._rng, self._serial)
        try:
            return await self.ask(asker, inquiry, self._rng.choice(_STRATEGIES))
        except Unsuitable:
            return await self.ask(asker, inquiry, "auto")

    async def define(self, process: Process) -> None:
        """Define, redefine or delete an index, perhaps at odds with another peer."""
        if self._rng.random() < 0.5:
            spec = self._rng.choice((_ROWS_SPEC, _ROWS_SPEC, spec_of(("size",)), ""))
            await self._define(process, "ours", spec)
        else:
            await self._define(process, "ranges", self._rng.choice((*_RANGE_SPECS * 2, "")))

    async def define_rows(self, process: Process) -> None:
        await self._define(process, "ours", _ROWS_SPEC)

    async def define_ranges(self, process: Process) -> None:
        await process.node.ring.joined.wait()
        await process.node.indexes.registry.confirmations.reach(1)
        await self._define(process, "ranges", self._rng.choice(_RANGE_SPECS))

    async def _define(self, process: Process, name: str, spec: str) -> None:
        with contextlib.suppress(NotJoined):
            await process.node.indexes.define(name, spec)

    async def ask(self, asker: Process, inquiry: Inquiry, strategy: Strategy) -> Outcome:
        search = asker.node.search(inquiry.request(strategy))
        asked = self._oracle.begin(asker, inquiry)
        async with search as answer:
            results = [result async for some in answer for result in some]
        outcome = answer.outcome
        self._oracle.judge(asked, results, outcome)
        self.answers += 1
        self.complete += outcome.complete
        self.by_index += outcome.complete and outcome.strategy == "keyword"
        self.by_range += outcome.complete and outcome.strategy == "range"
        return outcome
