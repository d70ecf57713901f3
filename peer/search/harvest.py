"""What the asker does with what comes back: pass it to the reader, rank it, or add it up."""

from collections.abc import Sequence

from peer.search.answer import OVERFLOW, Answer
from peer.search.leaderboard import Leaderboard
from peer.search.request import SearchRequest
from protocol.digests import ACCUMULATORS, Accumulator
from protocol.messages.digest import Digest
from protocol.messages.search import Batch
from protocol.query import prepare
from protocol.query.ranking import SortKey


class Harvest:
    def __init__(self, request: SearchRequest) -> None:
        ranking = prepare(request.question).ranking if request.subject == "resources" else None
        self.ranked = ranking is not None
        self.digested = request.subject in ACCUMULATORS
        self.answer = Answer(None if ranking else request.want)
        self._request = request
        self._board = Leaderboard(ranking, request.want) if ranking else None
        self._own = Digest()
        self._total: Accumulator | None = None
        self.drop_others_digests()

    def add(self, batches: Sequence[Batch]) -> None:
        (self._board or self.answer).add(batches)

    @property
    def empty(self) -> bool:
        return not (self._board.weight if self._board else self.answer.found)

    @property
    def unranked(self) -> bool:
        """Whether a ranked query has only results that lack what they are ordered by."""
        return self._board is not None and self._board.unranked

    def beats(self, best: SortKey) -> bool:
        """In a ranked query: whether nothing with this key, or a worse one, is still wanted."""
        return self._board is not None and self._board.beats(best)

    def finish(self) -> None:
        if self._board is not None:
            self.answer.add(self._board.drain())
            if self._board.overflowed:
                self.answer.overflow = OVERFLOW

    def add_own_digest(self, digest: Digest) -> None:
        self._own = digest
        self.add_digest(digest)

    def add_digest(self, digest: Digest | None) -> None:
        if self._total is not None and digest is not None:
            self._total.merge(digest)

    def drop_others_digests(self) -> None:
        if self.digested:
            request = self._request
            self._total = ACCUMULATORS[request.subject](prepare(request.question).question)
            self._total.merge(self._own)

    def digest(self) -> Digest | None:
        return None if self._total is None else self._total.digest()
