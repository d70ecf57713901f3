"""The labels that one peer holds, and the cards of the peers that it must know.

Those are its in- and out-neighbours, and its registrars. Zones are laid along the main ring, and
each peer is the *registrar* of its own arc: it knows who holds the labels there, so it can tell
whoever has lost a neighbour, and it is the one to notice a label that nobody holds.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from peer.ring.chord import Ring
from protocol.contact import Contact
from protocol.intervals import Region, uncovered
from protocol.kautz import Course, in_contact, in_dispute, is_edge, zone, zones_around
from protocol.messages.kautz import MAX_HINTS, MAX_LABELS, Card, Hint
from protocol.ring import arc_regions


class Step(NamedTuple):
    label: str
    """Ours that is furthest along a course."""
    onward: Contact | None
    """None if the course ends here."""


class Table:
    def __init__(self, ring: Ring) -> None:
        self.me = ring.me
        self.base = ring.tuning.kautz_base
        self.labels: tuple[str, ...] = ()
        self.version = 0
        self.cards: dict[Contact, Card] = {}
        """The last heard from comes last."""
        self.registrar = False
        self.watchers: list[Callable[[], None]] = []
        self._ring = ring
        self._known: list[tuple[Contact, str]] | None = None

    @property
    def card(self) -> Card:
        return Card(version=self.version, labels=self.labels, arc_after=self.arc_after)

    @property
    def arc_after(self) -> int | None:
        table = self._ring.table
        if not (self.registrar and self._ring.joined.is_set()):
            return None
        return (
            table.predecessor.id if table.predecessor else None if table.successors else self.me.id
        )

    # Changes

    def change(self, *, drop: Sequence[str] = (), add: Iterable[str] = ()) -> None:
        """Of two labels that would overlap, the shorter stays."""
        labels = {*(each for each in self.labels if each not in drop), *add}
        outer = (u for u in labels if not any(u[n:] in labels for n in range(1, len(u))))
        self.labels = tuple(sorted(outer)[:MAX_LABELS])
        self.version += 1
        self._changed()

    def file(self, peer: Contact, card: Card) -> None:
        """Keep a card, if either of us has a use for the other."""
        old = self.cards.pop(peer, None)
        if self._related(self.me, self.labels, self.arc_after, peer, card):
            self.cards[peer] = card
        new = self.cards.get(peer)
        if (old.labels if old else ()) != (new.labels if new else ()):
            self._changed()

    def forget(self, peer: Contact) -> None:
        if self.cards.pop(peer, None):
            self._changed()

    def _changed(self) -> None:
        self._known = None
        for watcher in self.watchers:
            watcher()

    # Who is who

    def known(self) -> list[tuple[Contact, str]]:
        """Every label that we know of: ours, and then the most lately changed first."""
        if self._known is None:
            theirs = [(peer, v) for peer, card in reversed(self.cards.items()) for v in card.labels]
            self._known = [(self.me, label) for label in self.labels] + theirs
        return self._known

    def neighbours(self, labels: Sequence[str]) -> list[tuple[Contact, str]]:
        ours = tuple(labels)
        return [(peer, v) for peer, v in self.known() if v not in ours and in_contact(ours, (v,))]

    def out_labels(self) -> list[str]:
        return sorted({v for _, v in self.known() if any(is_edge(u, v) for u in self.labels)})

    def in_labels(self) -> list[str]:
        return sorted({v for _, v in self.known() if any(is_edge(v, u) for u in self.labels)})

    def hints_for(self, peer: Contact, card: Card, *, everyone: bool) -> tuple[Hint, ...]:
        """Those who claim the same labels as `peer`, or all whom it should know."""
        return tuple(
            Hint(other, theirs.version)
            for other, theirs in self.cards.items()
            if other != peer
            and (
                self._related(peer, card.labels, card.arc_after, other, theirs)
                if everyone
                else in_dispute(card.labels, theirs.labels)
            )
        )[:MAX_HINTS]

    def _related(
        self,
        one: Contact,
        labels: tuple[str, ...],
        arc_after: int | None,
        other: Contact,
        card: Card,
    ) -> bool:
        return (
            in_contact(labels, card.labels)
            or self._registers(one, arc_after, card.labels)
            or self._registers(other, card.arc_after, labels)
        )

    def _registers(self, peer: Contact, arc_after: int | None, labels: Sequence[str]) -> bool:
        return arc_after is not None and any(
            low < end and start < high
            for start, end in arc_regions(arc_after, peer.id)
            for low, high in (zone(label, self.base) for label in labels)
        )

    # What is amiss

    def missing_neighbours(self) -> list[Region]:
        return self._gaps(each for label in self.labels for each in zones_around(label, self.base))

    def missing_from_arc(self) -> list[Region]:
        after = self.arc_after
        return [] if after is None else self._gaps(arc_regions(after, self.me.id))

    def _gaps(self, wanted: Iterable[Region]) -> list[Region]:
        return uncovered(wanted, (zone(label, self.base) for _, label in self.known()))

    def rivals(self) -> list[Contact]:
        """The peers that seem to hold a zone that someone else does."""
        rivals: dict[Contact, None] = {}
        reached, last = 0, self.me
        for (low, high), peer in sorted((zone(v, self.base), peer) for peer, v in self.known()):
            if low < reached:
                rivals[last] = rivals[peer] = None
            if high > reached:
                reached, last = high, peer
        return [peer for peer in rivals if peer != self.me]

    # Routing

    def step(self, course: Course) -> Step | None:
        """None if we hold no label, or do not know the neighbour that decides."""
        if not self.labels:
            return None
        shifted, label = max((course.shifted(label), label) for label in self.labels)
        if shifted == len(course.letters):
            return Step(label, None)
        ahead = course.ahead(label, shifted)
        for peer, onward in self.known():
            if ahead.endswith(onward) or onward.endswith(ahead):
                ends = peer == self.me or course.stops_before(shifted, onward)
                return Step(label, None if ends else peer)
        return None
