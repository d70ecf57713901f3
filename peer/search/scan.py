"""Evaluating a question on this peer's own resources, without ever holding up the loop."""

import asyncio
import threading
from collections.abc import AsyncGenerator, Sequence
from itertools import islice
from typing import Final

from peer.resources.catalog import Catalog
from peer.resources.detached import Lane
from peer.resources.record import Record, dump_json
from protocol import limits
from protocol.contact import Contact, format_id
from protocol.messages.search import Batch, Errand, hit_weight
from protocol.query import Prepared, QueryError, prepare

# Work is counted as the question's weight times a record's bytes, not timed, so that the
# simulator slices it just as a real peer does.
_SLICE_COST: Final = 400_000
"""About 10 ms at the very worst, and usually well under one."""
_THREAD_COST: Final = 4_000_000
_SEARCH_COST: Final = 32
"""For each pattern. Calling RE2 is dear, and a list of empty strings does so every third byte."""
_QUICK_RECORDS: Final = 256

Hit = tuple[str, bytes]


class Scanner:
    __slots__ = ("_catalog", "_me", "_thread", "_turn")

    def __init__(self, me: Contact, catalog: Catalog) -> None:
        self._me = me
        self._catalog = catalog
        # However many scans there are, one slice runs in a turn of the loop, and one thread.
        self._turn = asyncio.Lock()
        self._thread = Lane("heavy record")

    def at_once(self, errand: Errand) -> list[Batch] | None:
        """The hits, if finding them is too little work to slice. Raises QueryError."""
        if errand.subject == "members":
            member = {"address": self._me.address, "resources": len(self._catalog)}
            return [Batch(self._me, ((format_id(self._me.id), dump_json(member)),))]
        if errand.subject != "resources":
            raise QueryError(f"unknown subject {errand.subject!r}")
        question = prepare(errand.question)
        if not (records := self._candidates(question)):
            return []
        size = self._catalog.size_bytes if question.only_id is None else len(records[0].json)
        small = len(records) <= _QUICK_RECORDS and size <= limits.CHUNK_BYTES
        if not small or size * _weight(question) > _SLICE_COST:
            return None
        matching = (record for record in records if question.matches(record.document))
        hits = tuple(_hit(question, record) for record in islice(matching, errand.want))
        return [Batch(self._me, hits)] if hits else []

    async def in_slices(self, errand: Errand, deadline: float) -> AsyncGenerator[Batch]:
        """The hits, a chunk at a time. Raises TimeoutError past the deadline."""
        records = self._candidates(question := prepare(errand.question))
        matches, weight = question.matches, _weight(question)
        wanted = errand.want or len(records)
        hits: list[Hit] = []
        spent = held = 0
        for record in records:
            cost = len(record.json) * weight
            if cost > _THREAD_COST:
                hit = await self._in_thread(question, record, deadline)
            else:
                spent += cost
                if spent > _SLICE_COST:
                    spent = cost
                    await self._next_turn(deadline)
                hit = _hit(question, record) if matches(record.document) else None
            if hit is None:
                continue
            hits.append(hit)
            held += hit_weight(hit)
            wanted -= 1
            if not wanted:
                break
            if held >= limits.CHUNK_BYTES:
                yield Batch(self._me, tuple(hits))
                hits, held = [], 0
        if hits:
            yield Batch(self._me, tuple(hits))

    def _candidates(self, question: Prepared) -> Sequence[Record]:
        if question.only_id is None:
            return self._catalog.snapshot()
        return list(filter(None, [self._catalog.get(question.only_id)]))

    async def _next_turn(self, deadline: float) -> None:
        async with self._turn:
            await asyncio.sleep(0)
        if asyncio.get_running_loop().time() > deadline:
            raise TimeoutError

    async def _in_thread(self, question: Prepared, record: Record, deadline: float) -> Hit | None:
        """RE2 lets go of the interpreter, so the loop runs on beside the longest search."""
        stop = threading.Event()

        def evaluate() -> Hit | None:
            matched = question.matches_unless(record.document, stop.is_set)
            return _hit(question, record) if matched else None

        try:
            async with asyncio.timeout_at(deadline):
                return await self._thread.run(evaluate)
        finally:
            stop.set()


def _weight(question: Prepared) -> int:
    return question.weight + _SEARCH_COST * question.patterns


def _hit(question: Prepared, record: Record) -> Hit:
    if question.project is None:
        return record.id, record.json
    return record.id, dump_json(question.project(record.document))
