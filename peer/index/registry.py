"""One peer's copy of the charter, and how much of it the whole ring has confirmed."""

import asyncio
import math
import random
from collections.abc import Callable
from typing import Final

from peer.net.endpoint import CallFailed
from peer.ring.chord import Ring
from peer.search.station import Presence
from peer.tasks import Alarm, Backoff, Progress
from protocol.charter import Charter, Definition, Stamp
from protocol.contact import Contact
from protocol.intervals import IntervalMap
from protocol.messages.index import Brief, Briefing, Petition
from protocol.messages.link import BUSY, Done

ROUND_S: Final = 5.0
_ROUNDS_KEPT: Final = 3
_REMINDERS: Final = 3
_VISITS_A_SECOND: Final = 40


class Registry:
    def __init__(self, ring: Ring, presence: Presence, rng: random.Random) -> None:
        self.ring = ring
        self.current = Charter()
        self.terms = IntervalMap[Stamp]()
        """Those of `current`."""
        self.confirmed: Charter | None = None
        self.briefed = False
        self.lost: tuple[Contact, ...] = ()
        """Whom the whole ring had lost at the last round. An index query meets too few to know."""
        self.watchers: list[Callable[[Charter], None]] = []
        """Called with the old charter when `current` changes."""
        self.confirmations = Progress()
        self.confirmation_watchers: list[Callable[[], None]] = []
        self._presence = presence
        self._rng = rng
        self._clock = ring.endpoint.loop.time
        self._rounds: dict[int, Charter] = {}
        self._round_at = -math.inf
        self._alarm = Alarm()
        self._asked = self._merged_at_ticket = 0
        self._granted = Progress()
        self._told_lost: tuple[Contact, ...] = ()
        self._found: tuple[Contact, ...] = ()
        self._reminders = 0

    @property
    def gap_s(self) -> float:
        """Between rounds that carry only news, or that keep failing."""
        return max(1.0, self.ring.table.size_estimate / _VISITS_A_SECOND)

    def stamp(self) -> Stamp:
        return self.current.next_stamp(self._rng.getrandbits(64))

    # What may be trusted

    def trusted(self) -> Charter | None:
        """The last charter that every owner had published under, unless we may have missed one."""
        then, now = self.confirmed, self.current
        if then is None or (then.epoch, then.roll_call) != (now.epoch, now.roll_call):
            return None
        return then if self.ring.successor.in_touch and not self._presence.merging else None

    def ready_definitions(self) -> tuple[Definition, ...]:
        trusted = self.trusted()
        if trusted is None or not trusted.definitions:
            return ()
        return tuple(
            each for each in self.current.live_definitions() if each in trusted.definitions
        )

    def warm_term(self, key: int) -> Stamp | None:
        """The term whose deed has every indexed write to this key, if there is one just now."""
        trusted = self.trusted()
        then, now = trusted and trusted.term_at(key), self.current.term_at(key)
        return now[2] if then and now and then[2] == now[2] else None

    def warm_terms(self, low: int, high: int) -> list[tuple[int, int, Stamp]]:
        """Likewise, for each part of a region that has one."""
        then = IntervalMap.of_sorted((self.trusted() or Charter()).terms)
        return [
            piece
            for start, end, term in self.terms.within(low, high)
            for piece in then.within(start, end)
            if piece[2] == term
        ]

    # Changes

    def absorb(self, charter: Charter) -> None:
        old, self.current = self.current, self.current.merge(charter)
        if self.current != old:
            self.terms = IntervalMap.of_sorted(self.current.terms)
            self._alarm.ring()
            for watcher in self.watchers:
                watcher(old)

    def propose(self, change: Charter, *, merged: bool = False) -> int:
        """Make a change and have it spread. Returns a ticket for `spread`."""
        self.absorb(change)
        self._asked += 1
        if merged:
            self._merged_at_ticket = self._asked
        self._alarm.ring()
        return self._asked

    async def spread(self, ticket: int, within_s: float | None = None) -> bool:
        """Wait until every peer of the ring has that change."""
        return await self._granted.reach(ticket, within_s)

    def _on_merge(self) -> None:
        """New owners are in the ring, and no index covers them."""
        self._presence.merging = True
        self.propose(self.current, merged=True)

    def _on_lapse(self) -> None:
        """Rounds may have gone by without us. Only a new one can tell."""
        self.confirmed, self._rounds = None, {}
        self.propose(self.current)

    def take_part(self, nonce: int, charter: Charter) -> None:
        self.absorb(charter)
        self._round_at = self._clock()
        self._rounds[nonce] = charter
        if len(self._rounds) > _ROUNDS_KEPT:
            del self._rounds[next(iter(self._rounds))]

    def confirm(self, nonce: int, lost: tuple[Contact, ...]) -> None:
        """Only a round that we were part of says anything about our ring."""
        if nonce in self._rounds:
            self.confirmed, self.lost = self._rounds[nonce], lost
            self._rounds = dict(item for item in self._rounds.items() if item[1] == self.current)
            self.confirmations.advance()
            for watcher in self.confirmation_watchers:
                watcher()

    # Joining

    def start(self) -> None:
        ring = self.ring
        ring.on_merge = self._on_merge
        ring.on_lapse = self._on_lapse
        ring.absences.on_change = self._alarm.ring
        ring.endpoint.handle(Brief, self._on_brief)

    async def get_briefed(self) -> None:
        """Once we are a member, any round that passed us by has been through our predecessor."""
        ring = self.ring
        give_up_at = self._clock() + ring.tuning.suspicion_s
        backoff = Backoff(ring.tuning.retry_s / 8, ring.tuning.patience_s)
        while not ring.founded and not self.briefed:
            try:
                if (predecessor := ring.table.predecessor) is None:
                    raise CallFailed(BUSY)
                self._take_briefing(await ring.endpoint.call(predecessor, Brief(), Briefing))
            except CallFailed:
                if self._clock() > give_up_at:
                    self._on_merge()
                    break
                await backoff.wait()
        self.briefed = True

    def _take_briefing(self, briefing: Briefing) -> None:
        self.absorb(briefing.current)
        self._rounds = dict(briefing.rounds) | self._rounds
        if self.confirmed is None:
            self.confirmed, self.lost = briefing.confirmed, briefing.lost
        if self.current != briefing.current:
            self.propose(self.current)
        self.briefed = True

    def _on_brief(self, sender: Contact, call: int, request: Brief) -> None:
        if not self.briefed:
            self.ring.endpoint.refuse(sender, call, BUSY)
            return
        briefing = Briefing(
            current=self.current,
            confirmed=self.trusted(),
            rounds=tuple(self._rounds.items())[-_ROUNDS_KEPT:],
            lost=self.lost,
        )
        self.ring.endpoint.reply(sender, call, briefing)

    # Petitions

    async def keep_petitioning(self, hear: Callable[[Petition], asyncio.Future[bool]]) -> None:
        """`hear` is our own steward, for when that is us."""
        ring = self.ring
        backoff = Backoff(ring.tuning.retry_s, ring.tuning.heartbeat_s)
        while True:
            ticket, lost = self._asked, ring.absences.unreachable()
            urgent = ticket > self._granted.value
            if not urgent and lost == self._told_lost and not await self._is_reminder_due():
                continue
            merged = self._merged_at_ticket > self._granted.value
            if await self._petition(
                Petition(charter=self.current, merged=merged, urgent=urgent), hear
            ):
                self._granted.advance(ticket)
                self._presence.merging = self._merged_at_ticket > ticket
                if lost != self._told_lost:
                    self._found = tuple(each for each in self._told_lost if each not in lost)
                    self._told_lost, self._reminders = lost, _REMINDERS
                backoff.reset()
            else:
                await backoff.wait()

    def _news_is_out(self) -> bool:
        named = self.lost
        return all(each in named for each in self._told_lost) and not set(self._found) & set(named)

    async def _is_reminder_due(self) -> bool:
        """Wait for news. A steward that goes away takes what it had yet to do with it."""
        if self.current == self.confirmed and (not self._reminders or self._news_is_out()):
            await self._alarm.sleep()
            return False
        # The larger the fleet, the longer some wait, so that the first few are enough.
        began, gap_s = self._clock(), self.gap_s
        if await self._alarm.sleep(self.ring.tuning.suspicion_s + self._rng.uniform(1, 2) * gap_s):
            return False
        if self.current != self.confirmed:
            if self._round_at < began:
                self.propose(self.current)
            return False
        self._reminders = max(0, self._reminders - 1)
        return not self._news_is_out()

    async def _petition(
        self, petition: Petition, hear: Callable[[Petition], asyncio.Future[bool]]
    ) -> bool:
        ring = self.ring
        try:
            steward = ring.me if ring.owns(0) else (await ring.router.lookup(0)).successors[0]
            if steward == ring.me:
                return await hear(petition)
            await ring.endpoint.long_call(steward, petition, Done, 3 * ROUND_S)
        except CallFailed:
            return False
        return True
