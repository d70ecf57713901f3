"""The best hits of a ranked query so far, at a relay or at the asker."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple

from protocol import limits
from protocol.contact import Contact
from protocol.messages.search import Batch, hit_weight, rank_weight
from protocol.query import Ranking, Scalar
from protocol.query.ranking import SortKey


class _Row(NamedTuple):
    order: tuple[SortKey, str, str, int]
    """Ties go by the resource's id, and then by its owner, so every peer breaks them alike."""
    owner: Contact
    hit: tuple[str, bytes]
    rank: Scalar

    @property
    def weight(self) -> int:
        return hit_weight(self.hit) + rank_weight(self.rank)


class Leaderboard:
    def __init__(self, ranking: Ranking, want: int | None) -> None:
        self.weight = 0
        self.overflowed = False
        """Some that were wanted have been dropped for their size."""
        self._last: SortKey | None = None
        """The key of the last that is wanted, if that many were here at the last trim."""
        self._sorted = True
        self._ranking = ranking
        # One more than an answer can hold is enough to tell that it overflows.
        self._want = min(want or limits.RESULTS + 1, limits.RESULTS + 1)
        self._rows: dict[tuple[int, str], _Row] = {}

    def add(self, batches: Iterable[Batch]) -> None:
        rows, key = self._rows, self._ranking.key
        for owner, hits, ranks in batches:
            for hit, rank in zip(hits, ranks, strict=False):
                row = _Row((key(rank), hit[0], owner.name, owner.id), owner, hit, rank)
                # A repaired broadcast may ask an owner twice.
                if (old := rows.get((owner.id, hit[0]))) is None or row.order < old.order:
                    rows[owner.id, hit[0]], self._sorted = row, False
                    self.weight += row.weight - (old.weight if old else 0)
        if len(rows) > 2 * self._want or self.weight > limits.RESULT_BYTES * 5 // 4:
            self._trim()

    def beats(self, best: SortKey) -> bool:
        """Whether nothing with this key, or a worse one, could still get in."""
        if not self._sorted:
            self._trim()
        return self._last is not None and self._last < best

    @property
    def unranked(self) -> bool:
        return all(row.rank is None for row in self._rows.values())

    def drain(self) -> list[Batch]:
        """In order, and each small enough for a frame."""
        batches = []
        for owner, rows in groupby(self._trim(), key=lambda row: row.owner):
            batches += in_batches(owner, ((row.hit, row.rank) for row in rows))
        self._rows, self.weight = {}, 0
        return batches

    def _trim(self) -> list[_Row]:
        kept, self.weight = [], 0
        for row in sorted(self._rows.values(), key=lambda row: row.order)[: self._want]:
            if self.weight > limits.RESULT_BYTES:
                self.overflowed = True
                break
            kept.append(row)
            self.weight += row.weight
        self._rows = {(row.owner.id, row.hit[0]): row for row in kept}
        self._last, self._sorted = kept[-1].order[0] if len(kept) == self._want else None, True
        return kept


def in_batches(owner: Contact, ranked: Iterable[tuple[tuple[str, bytes], Any]]) -> list[Batch]:
    chunks: list[list[tuple[tuple[str, bytes], Any]]] = []
    room = 0
    for hit, rank in ranked:
        if room <= 0:
            chunks.append([])
            room = limits.CHUNK_BYTES
        chunks[-1].append((hit, rank))
        room -= hit_weight(hit) + rank_weight(rank)
    return [Batch(owner, *zip(*chunk, strict=True)) for chunk in chunks]
