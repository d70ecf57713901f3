"""What the queries on one peer share."""

from dataclasses import dataclass, field

from peer.resources.catalog import Catalog
from peer.ring.chord import Ring
from peer.search.fanout import Inbox
from peer.search.scan import Scanner
from peer.tasks import Tasks


@dataclass(slots=True)
class Station:
    ring: Ring
    catalog: Catalog
    scanner: Scanner
    tasks: Tasks = field(default_factory=Tasks)
    inboxes: dict[int, Inbox] = field(default_factory=dict)
    """One for each query that this peer is asking, evaluating or relaying."""
    _last_inbox: int = 0

    def open_inbox(self, inbox: Inbox) -> int:
        self._last_inbox += 1
        self.inboxes[self._last_inbox] = inbox
        return self._last_inbox
