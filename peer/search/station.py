"""What the queries on one peer share."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from dataclasses import dataclass, field

from peer.resources.catalog import Catalog
from peer.ring.chord import Ring
from peer.search.fanout import Inbox
from peer.search.scan import Hit, Scanner
from peer.tasks import Tasks
from protocol.coverage import Span
from protocol.digests import SUMMARY
from protocol.messages.digest import Digest
from protocol.messages.search import Batch, Errand

Subject = Callable[[bytes], Awaitable[list[Hit]]]


@dataclass(slots=True)
class Presence:
    """How much of this peer users' queries may see. Peers' own broadcasts always see it all."""

    admitted: bool = True
    """The indexes cover its resources, or know that they do not."""
    merging: bool = False
    """It has brought in other owners, and not every peer knows that yet."""
    leaving: bool = False
    """It relays, but gives no hits."""

    @property
    def serving(self) -> bool:
        return self.admitted and not self.leaving

    @property
    def vouching(self) -> bool:
        """If not, it names no successor, and no broadcast is complete.

        So there is no moment at which an owner is plainly in the ring and an index leaves it out.
        """
        return self.admitted and not self.merging


@dataclass(slots=True)
class Station:
    ring: Ring
    catalog: Catalog
    scanner: Scanner
    presence: Presence = field(default_factory=Presence)
    subjects: dict[str, Subject] = field(default_factory=dict)
    """What peers broadcast for their own purposes, and who answers it here."""
    tasks: Tasks = field(default_factory=Tasks)
    inboxes: dict[int, Inbox] = field(default_factory=dict)
    """One for each query that this peer is asking, evaluating or relaying."""
    _last_inbox: int = 0

    def open_inbox(self, inbox: Inbox) -> int:
        self._last_inbox += 1
        self.inboxes[self._last_inbox] = inbox
        return self._last_inbox

    def serves(self, errand: Errand) -> bool:
        return not self.presence.leaving or errand.subject in self.subjects

    def span(self, subject: str = "") -> Span:
        span = self.ring.span()
        hidden = not self.presence.vouching and subject not in self.subjects
        return span._replace(after=None) if hidden else span

    def at_once(self, errand: Errand) -> list[Batch] | None:
        """This peer's hits, or None if they must come from `in_slices`. Raises QueryError."""
        if errand.subject in self.subjects:
            return None
        self.ring.endpoint.transport.counters.queries_evaluated += 1
        return self.scanner.at_once(errand)

    async def digest(self, errand: Errand, deadline: float) -> Digest:
        """Raises QueryError or TimeoutError."""
        self.ring.endpoint.transport.counters.queries_evaluated += errand.subject == SUMMARY
        return await self.scanner.digest(errand, deadline)

    def in_slices(self, errand: Errand, deadline: float) -> AsyncGenerator[Batch]:
        if errand.subject in self.subjects:
            return self._answer(errand)
        return self.scanner.in_slices(errand, deadline)

    async def _answer(self, errand: Errand) -> AsyncGenerator[Batch]:
        if hits := await self.subjects[errand.subject](errand.question):
            yield Batch(self.ring.me, tuple(hits))
