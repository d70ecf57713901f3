"""Spreading the charter, and finding out when every owner has caught up with it.

The steward is whichever peer owns identifier 0. It keeps nothing of its own and decides nothing:
it is there so that many changes share a broadcast. Two at once cost only messages.
"""

import asyncio
import math
import random
from collections.abc import Sequence
from typing import Any, Final

from peer.index.publisher import Publisher
from peer.index.registry import ROUND_S, Registry
from peer.search.request import Outcome, Result, SearchRequest
from peer.search.scan import Hit
from peer.search.service import SearchService
from peer.tasks import Alarm
from protocol.charter import ALL_KEYS, Charter, Gate
from protocol.contact import Contact
from protocol.messages.framing import pack_part, unpack_part
from protocol.messages.index import CHARTER, Petition, Round
from protocol.messages.link import BUSY

_MAX_TERMS: Final = 512
_MAX_WAITING: Final = 4096
_PUBLISH_WAIT_S: Final = 0.5


class Steward:
    def __init__(
        self,
        registry: Registry,
        publishers: Sequence[Publisher[Any]],
        searches: SearchService,
        rng: random.Random,
    ) -> None:
        self._registry = registry
        self._ring = registry.ring
        self._publishers = publishers
        self._searches = searches
        self._rng = rng
        self._clock = self._ring.endpoint.loop.time
        self._waiting: list[tuple[bool, asyncio.Future[bool]]] = []
        """Each petitioner, and whether it needs a new epoch."""
        self._due_at = math.inf
        self._alarm = Alarm()

    def start(self) -> None:
        self._ring.endpoint.handle(Petition, self._on_petition)
        self._searches.serve(CHARTER, self._on_round)

    # Every peer's part

    async def _on_round(self, question: bytes) -> list[Hit]:
        registry, round = self._registry, unpack_part(question, Round)
        if round.charter is None:
            registry.confirm(round.nonce, round.lost)
            return []
        registry.take_part(round.nonce, round.charter)
        until = self._clock() + _PUBLISH_WAIT_S * round.wait
        for publisher in self._publishers:
            await publisher.catch_up(max(0.0, until - self._clock()))
        published = all(publisher.caught_up for publisher in self._publishers)
        if registry.current != round.charter:
            return [("newer", pack_part(Round(nonce=round.nonce, charter=registry.current)))]
        return [] if published else [("pending", b"")]

    # The steward's

    @property
    def _in_office(self) -> bool:
        return self._ring.owns(0) or self._ring.table.predecessor is None

    def hear(self, petition: Petition) -> asyncio.Future[bool]:
        granted: asyncio.Future[bool] = self._ring.endpoint.loop.create_future()
        if not self._ring.member or len(self._waiting) >= _MAX_WAITING:
            granted.set_result(False)
            return granted
        self._registry.absorb(petition.charter)
        if petition.urgent:
            self._waiting.append((petition.merged, granted))
        else:
            self._due_at = min(self._due_at, self._clock() + self._registry.gap_s)
            granted.set_result(True)
        self._alarm.ring()
        return granted

    def _on_petition(self, sender: Contact, call: int, petition: Petition) -> None:
        def answer(granted: asyncio.Future[bool]) -> None:
            if granted.result():
                self._ring.endpoint.reply(sender, call)
            else:
                self._ring.endpoint.refuse(sender, call, BUSY)

        self.hear(petition).add_done_callback(answer)

    async def run(self) -> None:
        tuning = self._ring.tuning
        pause_s = 0.0
        while True:
            if not self._waiting and self._clock() + 1e-3 < self._due_at:
                await self._alarm.sleep(
                    None if self._due_at == math.inf else self._due_at - self._clock()
                )
                continue
            self._due_at = math.inf
            if not self._in_office:
                # Two that both went on would outbid each other's epochs for ever.
                self._answer(self._waiting, granted=False)
                self._waiting = []
            elif await self._hold_round():
                pause_s = 0.0
            else:
                self._due_at = self._clock() + pause_s
                pause_s = min(2 * pause_s or tuning.retry_s, self._registry.gap_s)

    async def _hold_round(self) -> bool:
        """Returns whether the charter is now confirmed."""
        registry = self._registry
        waiting, self._waiting = self._waiting, []
        merged = any(needs_epoch for needs_epoch, _ in waiting)
        self._amend(merged)
        charter, nonce = registry.current, self._rng.getrandbits(64)
        hits, outcome = await self._broadcast(Round(nonce=nonce, charter=charter, wait=not waiting))
        for hit in hits:
            if hit.id == "newer":
                registry.absorb(unpack_part(hit.json, Round).charter or charter)
        if outcome.complete and merged and registry.current.epoch != charter.epoch:
            # The other ring's epoch was the later one, so its peers have noticed nothing yet.
            self._waiting += waiting
            return False
        self._answer(waiting, granted=outcome.complete)
        if hits or not outcome.complete:
            return False
        _, outcome = await self._broadcast(Round(nonce=nonce, lost=tuple(outcome.unreachable)))
        return outcome.complete and registry.current == charter

    @staticmethod
    def _answer(waiting: list[tuple[bool, asyncio.Future[bool]]], *, granted: bool) -> None:
        for _, petitioner in waiting:
            if not petitioner.done():
                petitioner.set_result(granted)

    def _amend(self, merged: bool) -> None:
        registry = self._registry
        if merged:
            registry.absorb(Charter(epoch=registry.stamp()))
        if len(registry.current.terms) > _MAX_TERMS:
            # Each recovery leaves a piece behind. Starting afresh keeps the charter small.
            stamp = registry.stamp()
            registry.absorb(Charter(terms=((*ALL_KEYS, stamp),), gate=Gate(stamp, "", ())))

    async def _broadcast(self, round: Round) -> tuple[list[Result], Outcome]:
        request = SearchRequest(
            question=pack_part(round), subject=CHARTER, strategy="broadcast", timeout_s=ROUND_S
        )
        async with self._searches.broadcast(request) as answer:
            return [hit async for hits in answer for hit in hits], answer.outcome
