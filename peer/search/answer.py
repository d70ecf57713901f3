"""The results of one query, between the network and whoever reads them."""

from collections.abc import Callable, Sequence
from typing import Final

from peer.search.request import Gap, Outcome, Result
from peer.tasks import Alarm
from protocol import limits
from protocol.messages.search import Batch

_UNREAD_BYTES: Final = 8 * limits.CHUNK_BYTES
OVERFLOW: Final = Gap(
    "limit",
    f"one query returns at most {limits.RESULTS:,} results or "
    f"{limits.RESULT_BYTES // limits.MIB} MiB; narrow it, or use select",
)


class Answer:
    """Iterate over it for lists of results as they arrive. After the last, read `outcome`."""

    def __init__(self, want: int | None) -> None:
        self.outcome: Outcome
        self.found = 0
        self.owners: dict[int, set[str]] = {}
        """The ids that each owner has given. A repaired broadcast may ask an owner twice."""
        self.overflow: Gap | None = None
        self._want = want
        self._bytes = 0
        self._unread: list[Result] = []
        self._unread_bytes = 0
        self._waiting: list[Callable[[bool], None]] = []
        self._news = Alarm()
        self._ended = False
        self._error: BaseException | None = None

    @property
    def satisfied(self) -> bool:
        return self.found == self._want

    @property
    def full(self) -> bool:
        return self.satisfied or self.overflow is not None

    def add(self, batches: Sequence[Batch]) -> None:
        for owner, hits, _ in batches:
            seen = self.owners.setdefault(owner.id, set())
            for id, json in hits:
                if id in seen or self.full:
                    continue
                if self.found == limits.RESULTS or self._bytes + len(json) > limits.RESULT_BYTES:
                    self.overflow = OVERFLOW
                    continue
                seen.add(id)
                self.found += 1
                self._bytes += len(json)
                self._unread_bytes += len(json)
                self._unread.append(Result(owner, id, json))
        self._news.ring()

    def when_room(self, resume: Callable[[bool], None]) -> None:
        """Call `resume(True)` once the reader has caught up, or `resume(False)` if we are done."""
        if self._ended or self.full:
            resume(False)
        elif self._unread_bytes < _UNREAD_BYTES:
            resume(True)
        else:
            self._waiting.append(resume)

    def end(self, outcome: Outcome | BaseException) -> None:
        if isinstance(outcome, Outcome):
            self.outcome = outcome
        else:
            self._error = outcome
        self._ended = True
        self._release()
        self._news.ring()

    def _release(self) -> None:
        waiting, self._waiting = self._waiting, []
        for resume in waiting:
            resume(not self._ended)

    def __aiter__(self) -> "Answer":
        return self

    async def __anext__(self) -> list[Result]:
        while not self._unread:
            if self._ended:
                raise self._error or StopAsyncIteration
            await self._news.sleep()
        results, self._unread, self._unread_bytes = self._unread, [], 0
        self._release()
        return results
