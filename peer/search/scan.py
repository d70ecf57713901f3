"""Evaluating a question on this peer's own resources, without ever holding up the loop."""

import asyncio
import contextlib
import threading
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from typing import Final, TypeVar

from peer.resources.catalog import Catalog
from peer.resources.detached import Lane
from peer.resources.record import Record, dump_json
from peer.search.leaderboard import in_batches
from protocol import limits
from protocol.contact import Contact, format_id
from protocol.digests import ACCUMULATORS
from protocol.messages.digest import Digest
from protocol.messages.search import Batch, Errand, hit_weight
from protocol.query import Prepared, QueryError, Ranking, Scalar, prepare
from protocol.query.ranking import SortKey

T = TypeVar("T")

# Work is counted as the question's weight times a record's bytes, not timed, so that the
# simulator slices it just as a real peer does.
_SLICE_COST: Final = 400_000
"""About 10 ms at the very worst, and usually well under one."""
_THREAD_COST: Final = 4_000_000
_SEARCH_COST: Final = 32
"""For each pattern. Calling RE2 is dear, and a list of empty strings does so every third byte."""
_QUICK_RECORDS: Final = 256
_SAMPLE_RECORDS: Final = 64

Hit = tuple[str, bytes]
_Ranked = tuple[SortKey, str, Scalar, Record]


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
        if question.ranking:
            best = _best(map(partial(_ranked, question.ranking), matching), errand.want)
            return in_batches(self._me, (_ranked_hit(question, each) for each in best))
        hits = tuple(_hit(question, record) for record in islice(matching, errand.want))
        return [Batch(self._me, hits)] if hits else []

    def guess_matches(self, question: Prepared) -> float:
        """How many of our resources match, going by a few of them."""
        records, weight = self._candidates(question), _weight(question)
        spent = tried = matches = 0
        for record in records[:: len(records) // _SAMPLE_RECORDS + 1]:
            if (spent := spent + len(record.json) * weight) > _SLICE_COST:
                break
            tried, matches = tried + 1, matches + question.matches(record.document)
        return matches and matches * len(records) / tried

    def in_slices(self, errand: Errand, deadline: float) -> AsyncGenerator[Batch]:
        """The hits, a chunk at a time. Raises TimeoutError past the deadline."""
        question = prepare(errand.question)
        if question.ranking:
            return self._best_hits(question, question.ranking, errand.want, deadline)
        return self._first_hits(question, errand.want, deadline)

    async def digest(self, errand: Errand, deadline: float) -> Digest:
        """Raises QueryError, or TimeoutError past the deadline."""
        question = prepare(errand.question)
        accumulator = ACCUMULATORS[errand.subject](question.question)
        scan = self._scan(question, lambda record: accumulator.add(record.document), deadline)
        async for _ in scan:
            pass
        return accumulator.digest()

    async def _first_hits(
        self, question: Prepared, want: int | None, deadline: float
    ) -> AsyncGenerator[Batch]:
        hits: list[Hit] = []
        held = 0
        scan = self._scan(question, partial(_hit, question), deadline, most=want)
        async with contextlib.aclosing(scan):
            async for some in scan:
                for hit in some:
                    hits.append(hit)
                    held += hit_weight(hit)
                    if held >= limits.CHUNK_BYTES:
                        yield Batch(self._me, tuple(hits))
                        hits, held = [], 0
        if hits:
            yield Batch(self._me, tuple(hits))

    async def _best_hits(
        self, question: Prepared, ranking: Ranking, want: int | None, deadline: float
    ) -> AsyncGenerator[Batch]:
        best: list[_Ranked] = []
        async for some in self._scan(question, partial(_ranked, ranking), deadline):
            best += some
            if want and len(best) > 2 * want:
                best = _best(best, want)
        # Only the winners are worth cutting down to `select`.
        winners = {each[1]: each for each in (_best(best, want) if want else best)}
        records = [record for *_, record in winners.values()]
        scan = self._scan(
            question, lambda record: _ranked_hit(question, winners[record.id]), deadline, records
        )
        async with contextlib.aclosing(scan):
            async for ranked in scan:
                for batch in in_batches(self._me, ranked):
                    yield batch

    async def _scan(
        self,
        question: Prepared,
        take: Callable[[Record], T],
        deadline: float,
        records: Sequence[Record] | None = None,
        most: int | None = None,
    ) -> AsyncGenerator[list[T]]:
        """What `take` makes of each match, a slice at a time."""
        records = self._candidates(question) if records is None else records
        matches, weight = question.matches, _weight(question)
        taken: list[T] = []
        spent, wanted = 0, most or len(records)
        for record in records:
            cost = len(record.json) * weight
            spent += cost
            if spent > _SLICE_COST:
                yield taken
                taken, spent, wanted = [], cost, wanted - len(taken)
                await self._next_turn(deadline)
            if cost > _THREAD_COST:
                taken += await self._in_thread(question, take, record, deadline)
            elif matches(record.document):
                taken.append(take(record))
            if len(taken) == wanted:
                break
        yield taken

    def _candidates(self, question: Prepared) -> Sequence[Record]:
        if question.only_id is None:
            return self._catalog.snapshot()
        return list(filter(None, [self._catalog.get(question.only_id)]))

    async def _next_turn(self, deadline: float) -> None:
        async with self._turn:
            await asyncio.sleep(0)
        if asyncio.get_running_loop().time() > deadline:
            raise TimeoutError

    async def _in_thread(
        self, question: Prepared, take: Callable[[Record], T], record: Record, deadline: float
    ) -> list[T]:
        """RE2 lets go of the interpreter, so the loop runs on beside the longest search."""
        stop = threading.Event()

        def evaluate() -> list[T]:
            return [take(record)] if question.matches_unless(record.document, stop.is_set) else []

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


def _ranked(ranking: Ranking, record: Record) -> _Ranked:
    rank = ranking.rank(record.document)
    return ranking.key(rank), record.id, rank, record


def _best(ranked: Iterable[_Ranked], want: int | None) -> list[_Ranked]:
    return sorted(ranked)[:want]


def _ranked_hit(question: Prepared, ranked: _Ranked) -> tuple[Hit, Scalar]:
    return _hit(question, ranked[3]), ranked[2]
