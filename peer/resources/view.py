"""The store's rows, held in memory in the forms that readers ask for."""

import asyncio
import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from peer.resources.record import Record
from peer.resources.store import Row


class Snapshot(NamedTuple):
    records: tuple[Record, ...]
    size_bytes: int
    good_until: float
    """None of the records expires before this."""


class View:
    """A mirror of the store.

    An expired record stays here until the store has dropped it too, and readers step over it.
    So what they see depends on the clock alone, never on a timer being punctual.
    """

    __slots__ = ("_sorted_ids", "deadlines", "earliest", "records", "size_bytes", "source_of")

    def __init__(self) -> None:
        self.records: dict[str, Record] = {}
        self.source_of: dict[str, str] = {}
        self.deadlines: dict[str, float] = {}
        """In the event loop's time."""
        self.earliest = math.inf
        """No deadline comes before this. Once that one is renewed, none may come at it either."""
        self.size_bytes = 0
        self._sorted_ids: list[str] | None = None

    def copy(self) -> "View":
        twin = View()
        twin.records = self.records.copy()
        twin.source_of = self.source_of.copy()
        twin.deadlines = self.deadlines.copy()
        twin.earliest = self.earliest
        twin.size_bytes = self.size_bytes
        return twin

    def set(self, id: str, row: Row | None, deadline: float | None) -> None:
        old = self.records.get(id)
        if old is not None:
            self.size_bytes -= len(old.json)
            self.source_of.pop(id, None)
            self.deadlines.pop(id, None)
        if old is None or row is None:
            self._sorted_ids = None
        if row is None:
            self.records.pop(id, None)
            return
        self.records[id] = row.record
        self.size_bytes += len(row.record.json)
        if row.source is not None:
            self.source_of[id] = row.source
        if deadline is not None:
            self.deadlines[id] = deadline
            self.earliest = min(self.earliest, deadline)

    def get(self, id: str) -> Record | None:
        return None if passed(self.deadlines.get(id, math.inf)) else self.records.get(id)

    def snapshot(self, volatile: Mapping[str, Record]) -> Snapshot:
        """The records that have not expired, then those of `volatile` that they do not hide."""
        live, size_bytes, good_until = self.records, self.size_bytes, self.earliest
        if passed(self.earliest):
            now, deadline_of = loop_time(), self.deadlines.get
            live = {id: record for id, record in live.items() if deadline_of(id, math.inf) > now}
            size_bytes = size_of(live.values())
            good_until = min((at for at in self.deadlines.values() if at > now), default=math.inf)
        shown = [record for id, record in volatile.items() if id not in live]
        return Snapshot((*live.values(), *shown), size_bytes + size_of(shown), good_until)

    def ids_after(self, after: str) -> Iterator[str]:
        if self._sorted_ids is None:
            self._sorted_ids = sorted(self.records)
        ids = self._sorted_ids
        return (ids[index] for index in range(bisect_right(ids, after), len(ids)))


def loop_time() -> float:
    return asyncio.get_running_loop().time()


def passed(deadline: float) -> bool:
    return deadline != math.inf and deadline <= loop_time()


def size_of(records: Iterable[Record]) -> int:
    return sum(len(record.json) for record in records)
