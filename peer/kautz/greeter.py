"""Exchanging cards. A peer whose labels change greets all whom it knows, and is told of others.

Two peers that find that they hold the same strings settle it there and then. The longer label
stays, and of two equal ones that of the lower identifier. So two whole overlays that meet become
one that has the finer label everywhere, with nothing left over.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, Final

from peer.kautz.table import Table
from peer.net.endpoint import CallFailed
from peer.net.transport import Trouble
from peer.ring.chord import Ring
from peer.ring.detector import Health
from peer.tasks import Progress, Tasks
from protocol.contact import Contact
from protocol.kautz import carve
from protocol.messages.kautz import MAX_DOUBTS, MAX_HINTS, Card, Greet, Greeted, Hint

_GREET_S: Final = 5.0
_VACATED_KEPT: Final = 64


class Greeter:
    def __init__(self, ring: Ring, table: Table, tasks: Tasks) -> None:
        self.heard_at: dict[Contact, float] = {}
        """Of the peers whose cards we have."""
        self.owed: dict[Contact, None] = {}
        """Those that are alive, but that our last greeting did not reach."""
        self.vacated = deque[str](maxlen=_VACATED_KEPT)
        """Labels whose holders have died."""
        self.on_owed: Callable[[], None] = lambda: None
        self._ring = ring
        self._endpoint = ring.endpoint
        self._table = table
        self._tasks = tasks
        self._open: dict[Contact, tuple[Hint, ...] | None] = {}
        """Each greeting under way, with the hints for another if one must follow it."""
        self._ended = Progress()
        self._failures = deque[tuple[float, Contact]](maxlen=MAX_DOUBTS)

    def start(self) -> None:
        self._endpoint.handle(Greet, self._on_greet)
        self._endpoint.link_watchers.append(self.doubt)

    # Greeting

    def announce(self, hints: tuple[Hint, ...] = ()) -> None:
        """Our labels have changed."""
        for peer in {**self._table.cards, **self._open}:
            if peer in self._open:
                self._open[peer] = hints
            else:
                self.greet(peer, hints)

    def doubt(self, peer: Contact) -> None:
        if peer in self._table.cards:
            self.greet(peer)

    def follow(self, hints: Iterable[Hint]) -> None:
        for peer, version in hints:
            card = self._table.cards.get(peer)
            if card is None or card.version < version:
                self.greet(peer)

    def greet(self, peer: Contact, hints: tuple[Hint, ...] = (), *, seeking: bool = False) -> None:
        table = self._table
        if peer.id == table.me.id or peer in self._open:
            return
        if card := table.cards.get(peer):
            hints += table.hints_for(peer, card, everyone=False)
        self._open[peer] = None
        self.owed.pop(peer, None)
        # Fields at their defaults stay off the wire.
        extra: dict[str, Any] = {"hints": hints[:MAX_HINTS]} if hints else {}
        if seeking:
            since = self._endpoint.loop.time() - _GREET_S
            extra |= {"seeking": True, "doubts": [it for at, it in self._failures if at > since]}
        greeting = Greet(card=table.card, **extra)
        self._endpoint.request(peer, greeting, Greeted, partial(self._greeted, peer), _GREET_S)

    async def quiet(self, within_s: float) -> None:
        """Wait until no greeting is under way."""
        await self._ended.until(lambda: not self._open, within_s)

    def _greeted(self, peer: Contact, reply: Greeted | CallFailed) -> None:
        if isinstance(reply, CallFailed):
            self._tasks.spawn(self._judge(peer, reply), "judge a neighbour")
            return
        again = self._open.pop(peer)
        self.hear(peer, reply.card)
        self.follow(reply.hints)
        if again is not None:
            self.greet(peer, again)
        self._ended.advance()

    async def _judge(self, peer: Contact, failure: CallFailed) -> None:
        table = self._table
        self._failures.append((self._endpoint.loop.time(), peer))
        in_doubt = (
            peer in table.cards and not failure.refused and failure.reason is not Trouble.GONE
        )
        alive = in_doubt and await self._ring.detector.check(peer) is Health.ALIVE
        del self._open[peer]
        if alive:
            self.owed[peer] = None
            self.on_owed()
        elif card := table.cards.get(peer):
            self.vacated.extend(card.labels)
            self.heard_at.pop(peer, None)
            table.forget(peer)
        self._ended.advance()

    # Being greeted

    def _on_greet(self, sender: Contact, call: int, greeting: Greet) -> None:
        table = self._table
        self.hear(sender, greeting.card)
        hints = table.hints_for(sender, greeting.card, everyone=greeting.seeking)
        self._endpoint.reply(sender, call, Greeted(card=table.card, hints=hints))
        self.follow(greeting.hints)
        for peer in dict.fromkeys(greeting.doubts):
            self.doubt(peer)

    def hear(self, peer: Contact, card: Card) -> None:
        """Take a peer's own word."""
        table = self._table
        if (old := table.cards.get(peer)) and old.version > card.version:
            return
        yielded = self._yield(peer, card.labels)
        self.note(peer, card)
        if yielded:
            self.announce((Hint(peer, card.version),))

    def note(self, peer: Contact, card: Card) -> None:
        self._table.file(peer, card)
        if peer in self._table.cards:
            self.heard_at[peer] = self._endpoint.loop.time()
        else:
            self.heard_at.pop(peer, None)

    def _yield(self, peer: Contact, theirs: Sequence[str]) -> bool:
        table, version = self._table, self._table.version
        for label in theirs:
            for ours in table.labels:
                if label.endswith(ours) and (label != ours or peer.id < table.me.id):
                    table.change(drop=[ours], add=carve(ours, label, table.base))
        return table.version != version
