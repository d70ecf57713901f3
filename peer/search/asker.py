"""The root of one query: it sends the waves, then mends holes until the ring is proven."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Final

from peer.search.answer import Answer
from peer.search.fanout import Fanout
from peer.search.gaps import explain_holes
from peer.search.request import Gap, Outcome, SearchRequest, Strategy, Wave
from peer.search.station import Station
from peer.tasks import Alarm
from protocol import limits
from protocol.coverage import Coverage, Span
from protocol.messages.link import UNSUPPORTED
from protocol.messages.search import Ack, Batch, Errand
from protocol.ring import Branch, advance

_MAX_WAVES_KEPT: Final = 200


class Asker:
    def __init__(self, station: Station, request: SearchRequest, *, direct: bool) -> None:
        self.request = request
        self.ring = station.ring
        self.answer = Answer(request.want)
        self._station = station
        self._clock = self.ring.endpoint.loop.time
        self._began = self._proof_began = self._clock()
        self._inbox = station.open_inbox(self)
        self._errand = Errand(
            question=request.question,
            subject=request.subject,
            want=request.want,
            lifetime_s=request.timeout_s,
            direct=(self.ring.me, self._inbox) if direct else None,
        )
        self._fanout = Fanout(self.ring, self._errand, self._inbox, 0, self._branch_done)
        self._waves: list[Wave] = []
        self._fresh: list[Span] = []
        self._peers_asked = 1
        self._searched_self = self._proven = False
        self._quiet = Alarm()
        self.on_enough: Callable[[], object]

    @property
    def deadline(self) -> float:
        return self._fanout.deadline

    # What strategies use

    async def search_self(self) -> None:
        scanner, room = self._station.scanner, Alarm()
        self.ring.endpoint.transport.counters.queries_evaluated += 1
        batches = scanner.at_once(self._errand)
        if batches is not None:
            self._add(batches)
        else:
            async with contextlib.aclosing(scanner.in_slices(self._errand, self.deadline)) as scan:
                async for batch in scan:
                    self._add([batch])
                    self.answer.when_room(lambda more: room.ring())
                    await room.sleep()
        self._searched_self = True
        self._fanout.add_self()

    def ask_arcs(self, why: str, arcs: Sequence[tuple[int, int]], peers_expected: float) -> None:
        self._record(why, arcs, peers_expected)
        for start, end in arcs:
            self._fanout.cover(start, end)

    def ask_subtrees(self, why: str, branches: Sequence[Branch], peers_expected: float) -> None:
        self._record(why, [(branch.start, branch.end) for branch in branches], peers_expected)
        for branch in branches:
            self._fanout.send(branch)

    def ask_everyone(self) -> None:
        me = self.ring.me.id
        self.ask_arcs("broadcast", [(advance(me, 1), me)], self.ring.table.size_estimate - 1)

    async def acknowledged(self, within_s: float = math.inf) -> bool:
        """Wait until every wave has been acknowledged. False if that takes longer."""
        until = self._clock() + within_s
        while self._fanout.open:
            if not await self._quiet.sleep(None if until == math.inf else until - self._clock()):
                return False
        return True

    @property
    def resources_held(self) -> int:
        return len(self._station.catalog)

    async def prove(self) -> None:
        """Once the whole ring has been asked, ask again wherever the spans do not meet."""
        fanout, tuning = self._fanout, self.ring.tuning
        pause_s, ends = 0.0, list[int]()
        while True:
            await self.acknowledged()
            self._peers_asked = max(self._peers_asked, fanout.coverage.peers)
            for end in ends:
                if end != self.ring.me.id and not any(span.holds(end) for span in self._fresh):
                    # It answered once, and has gone since. Its old word would never be matched.
                    fanout.coverage.forget(end)
            fanout.add_self()
            merged = fanout.merged_at >= self._proof_began
            self._proven = not merged and not fanout.coverage.holes()
            if self._proven or UNSUPPORTED in fanout.misses.values():
                return
            pause_s = pause_s or (tuning.retry_s if merged else 0.0)
            await asyncio.sleep(pause_s)
            longest_s = tuning.heartbeat_s if merged else tuning.patience_s / 2
            pause_s = min(2 * pause_s or tuning.retry_s / 2, longest_s)
            if merged:
                self._proof_began = self._clock()
                fanout.coverage = Coverage(self.ring.me.id)
                fanout.lost.clear()
                fanout.add_self()
            ends = self._ask_holes()

    def _ask_holes(self) -> list[int]:
        me, holes = self.ring.me.id, self._fanout.coverage.holes()
        arcs = [(advance(left, left == me), advance(right, right != me)) for left, right in holes]
        self._record("repair", arcs, 0)
        self._fresh = []
        for (start, end), hole in zip(arcs, holes, strict=True):
            self._fanout.cover(start, end, answered=hole)
        return [end for hole in holes for end in hole]

    def _record(self, why: str, arcs: Sequence[tuple[int, int]], peers_expected: float) -> None:
        if len(self._waves) < _MAX_WAVES_KEPT:
            since_s = self._clock() - self._began
            self._waves.append(Wave(why, since_s, list(arcs), peers_expected, self.answer.found))

    # What comes back

    def take(self, batches: Sequence[Batch], hops: int, resume: Callable[[bool], None]) -> None:
        self._fanout.messages += 2
        self._fanout.hops = max(self._fanout.hops, hops)
        self._add(batches)
        self.answer.when_room(resume)

    def _branch_done(self, ack: Ack | None) -> None:
        if ack is not None:
            self._fresh += ack.spans
            self._add(ack.batches)
        if not self._fanout.open:
            self._quiet.ring()

    def _add(self, batches: Sequence[Batch]) -> None:
        self.answer.add(batches)
        if self.answer.full:
            self.on_enough()

    # The end

    def close(self) -> None:
        self._fanout.close()
        self._station.inboxes.pop(self._inbox, None)

    def outcome(self, strategy: Strategy, plan: str, *, joined: bool) -> Outcome:
        answer, fanout, me = self.answer, self._fanout, self.ring.me
        gaps: list[Gap] = []
        if not joined:
            gaps = [Gap("not_joined", "this peer is not in a ring, so it searched only itself")]
        elif answer.overflow:
            gaps = [answer.overflow]
        elif not answer.satisfied and not self._proven:
            gaps = explain_holes(fanout, me, self.request.timeout_s, self._searched_self)
        unacknowledged = sum(
            owner != me.id and not fanout.coverage.holds(owner) for owner in answer.owners
        )
        lost = {contact.id: contact for contact in self.ring.absences.unreachable()} | fanout.lost
        return Outcome(
            complete=not gaps,
            gaps=gaps,
            unreachable=[
                peer for id, peer in lost.items() if id not in answer.owners and id != me.id
            ][: limits.UNREACHABLE_NAMED],
            strategy=strategy,
            plan=plan,
            size_estimate=self.ring.table.size_estimate,
            peers_asked=max(self._peers_asked, max(1, fanout.coverage.peers) + unacknowledged),
            messages=fanout.messages,
            hops=fanout.hops,
            waves=self._waves,
        )
