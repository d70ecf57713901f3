"""This peer's resources: the view in memory that queries scan, and the store's only writer."""

import asyncio
import hashlib
import heapq
import math
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import groupby, islice
from typing import Final

import msgpack
import structlog

from peer.resources.record import Record, ResourceError
from peer.resources.slices import SLICE_ITEMS, slices
from peer.resources.store import Row, Store, StoreError
from peer.resources.view import Snapshot, View, loop_time, passed, size_of
from peer.resources.writer import Draft, Writer
from peer.tasks import Alarm, Tasks

log = structlog.get_logger()

_SHARED_ROWS: Final = 16
"""A write of up to this many rows may share its transaction with others."""
_SWEEP_PAUSE_S: Final = 1.0
_SWEEP_RETRY_S: Final = 60.0


class Catalog:
    """Reads are synchronous and never touch the disk. A write shows once it is durable, whole."""

    __slots__ = (
        "_alarm",
        "_digests",
        "_snapshot",
        "_store",
        "_tasks",
        "_view",
        "_volatile",
        "_wall_clock",
        "_writer",
        "watchers",
    )

    def __init__(self, store: Store, wall_clock: Callable[[], float] = time.time) -> None:
        self._store = store
        self._wall_clock = wall_clock
        self._view = View()
        self._volatile: dict[str, Record] = {}
        self._digests: dict[str, bytes] = {}
        self._snapshot: Snapshot | None = None
        self._writer = Writer(self._commit)
        self._tasks = Tasks()
        self._alarm: Alarm | None = None
        """Wakes the sweeper. None while there is no sweeper."""
        self.watchers: list[Callable[[Iterable[str]], None]] = []
        """Each is called with the ids that a write has changed, as soon as it shows."""

    async def open(self) -> None:
        """Read the store. Unless that is empty, this comes before anything else."""
        view = View()
        loop_minus_wall = loop_time() - self._wall_clock()
        async for batch in self._store.rows():
            async for rows in slices(batch):
                for row in rows:
                    deadline = None if row.expires_at is None else row.expires_at + loop_minus_wall
                    view.set(row.record.id, row, deadline)
        self._digests = await self._store.sources()
        self._show(view)

    async def close(self) -> None:
        """Finish the writes that have begun. The store stays open: its opener closes it."""
        await self._tasks.close()
        await self._writer.close()

    # Reading

    def get(self, id: str) -> Record | None:
        return self._view.get(id) or self._volatile.get(id)

    def page(self, after: str | None, limit: int) -> tuple[list[Record], str | None]:
        """Up to `limit` records in order of id, and the next page's `after` if there is one."""
        if limit < 1:
            raise ValueError("a page holds at least one record")
        start = after or ""
        volatile = sorted(id for id in self._volatile if id > start)
        ids = (id for id, _ in groupby(heapq.merge(self._view.ids_after(start), volatile)))
        records = list(islice(filter(None, map(self.get, ids)), limit + 1))
        return records[:limit], records[limit - 1].id if len(records) > limit else None

    def snapshot(self) -> Sequence[Record]:
        """Every live record. Later writes leave it as it is, so a scan may pause part way."""
        return self._current().records

    def __len__(self) -> int:
        if passed(self._view.earliest):
            return len(self._current().records)
        return len(self._view.records) + len(self._unshadowed())

    @property
    def size_bytes(self) -> int:
        if self._snapshot is not None or passed(self._view.earliest):
            return self._current().size_bytes
        return self._view.size_bytes + size_of(self._unshadowed())

    def source_ids(self, source: str) -> list[str] | None:
        """The ids that came from `source`, or None if it has never been loaded."""
        if source not in self._digests:
            return None
        return [id for id, owner in self._view.source_of.items() if owner == source]

    def _current(self) -> Snapshot:
        if self._snapshot is None or passed(self._snapshot.good_until):
            self._snapshot = self._view.snapshot(self._volatile)
        return self._snapshot

    def _unshadowed(self) -> list[Record]:
        return [record for id, record in self._volatile.items() if id not in self._view.records]

    # Writing

    def publish_volatile(self, record: Record) -> None:
        """Show `record` without storing it, except while a stored one has the same id."""
        self._volatile[record.id] = record
        self._snapshot = None
        self._tell([record.id])

    async def put(self, records: Sequence[Record], ttl_s: float | None = None) -> None:
        """Store all of `records` or none. Each replaces the one with its id, and that one's TTL."""
        if ttl_s is not None and not 0 < ttl_s < math.inf:
            raise ResourceError(f"a TTL must be a positive number of seconds, not {ttl_s}")
        records = tuple(records)

        async def plan(draft: Draft) -> None:
            expires_at = None if ttl_s is None else self._wall_clock() + ttl_s
            deadline = None if ttl_s is None else loop_time() + ttl_s
            async for some in slices(records):
                for record in some:
                    draft.rows[record.id] = Row(record, None, expires_at)
                    if deadline is None:
                        draft.deadlines.pop(record.id, None)
                    else:
                        draft.deadlines[record.id] = deadline

        await self._writer.write(plan, shared=len(records) <= _SHARED_ROWS)

    async def delete(self, id: str) -> bool:
        """Returns whether there was such a stored resource. A volatile one cannot be deleted."""
        found = False

        async def plan(draft: Draft) -> None:
            nonlocal found
            found = draft.rows.get(id, self._view.get(id)) is not None
            if found:
                draft.rows[id] = None

        await self._writer.write(plan, shared=True)
        return found

    async def replace_source(self, source: str, records: Sequence[Record]) -> None:
        """Make `records` the contents of `source`, writing only what differs.

        The same contents as last time change nothing. Otherwise every restart would undo the
        acknowledged puts and deletes of ids that a file also has.
        """
        records = tuple(records)

        async def plan(draft: Draft) -> None:
            if (digest := await _digest(records)) == self._digests.get(source):
                return
            draft.sources[source] = digest
            draft.rows.update(dict.fromkeys(self.source_ids(source) or ()))
            view = self._view
            async for some in slices(records):
                for record in some:
                    id = record.id
                    if view.source_of.get(id) == source and view.records[id].json == record.json:
                        draft.rows.pop(id, None)
                    else:
                        draft.rows[id] = Row(record, source)

        await self._writer.write(plan)

    async def retain_sources(self, sources: Collection[str]) -> None:
        """Drop every source but these, with its records."""

        async def plan(draft: Draft) -> None:
            for source in self._digests:
                if source not in sources:
                    draft.sources[source] = None
                    draft.rows.update(dict.fromkeys(self.source_ids(source) or ()))

        await self._writer.write(plan)

    async def _commit(self, draft: Draft) -> None:
        await self._store.write(draft)
        # A change that takes several turns of the loop is made to a copy: nobody sees half of it.
        view = self._view if len(draft.rows) <= SLICE_ITEMS else self._view.copy()
        async for rows in slices(draft.rows.items()):
            for id, row in rows:
                view.set(id, row, draft.deadlines.get(id))
        for source, digest in draft.sources.items():
            if digest is None:
                del self._digests[source]
            else:
                self._digests[source] = digest
        self._show(view)
        self._tell(draft.rows)

    def _tell(self, ids: Collection[str]) -> None:
        for watcher in self.watchers:
            watcher(ids)

    def _show(self, view: View) -> None:
        self._view, self._snapshot = view, None
        if self._alarm is not None:
            self._alarm.ring()
        elif view.deadlines:
            self._alarm = Alarm()
            self._tasks.spawn(self._sweep(self._alarm), "catalog sweeper")

    # Expiry

    async def _sweep(self, alarm: Alarm) -> None:
        """Free the room that expired records take, for as long as any record has a TTL."""
        while self._view.deadlines:
            if not passed(self._view.earliest):
                # Waking late gathers neighbouring deadlines into one transaction.
                await alarm.sleep(self._view.earliest - loop_time() + _SWEEP_PAUSE_S)
                continue
            try:
                await self._writer.write(self._plan_sweep)
            except StoreError as error:
                log.warning("cannot remove expired resources yet", error=str(error))
                await asyncio.sleep(_SWEEP_RETRY_S)
            else:
                self._view.earliest = min(self._view.deadlines.values(), default=math.inf)
                await asyncio.sleep(_SWEEP_PAUSE_S)
        self._view.earliest = math.inf
        self._alarm = None

    async def _plan_sweep(self, draft: Draft) -> None:
        now = loop_time()
        async for deadlines in slices(self._view.deadlines.items()):
            draft.rows.update({id: None for id, deadline in deadlines if deadline <= now})


async def _digest(records: Sequence[Record]) -> bytes:
    """It is stored, so it is not of the JSON, whose spelling of floats varies with the library."""
    digest, pack = hashlib.sha256(), msgpack.Packer().pack
    async for some in slices(records):
        for record in some:
            digest.update(pack(record.document))
    return digest.digest()
