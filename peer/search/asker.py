"""The root of one query. A strategy tells it whom to ask, and it keeps the account."""

import asyncio
import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Final

from peer.search.fanout import Fanout, alone
from peer.search.gaps import explain_holes, explain_silence
from peer.search.harvest import Harvest
from peer.search.request import Descent, Gap, Log, Lookup, Outcome, SearchRequest, Strategy, Wave
from peer.search.station import Station
from peer.tasks import Alarm, Backoff, Progress
from protocol import limits
from protocol.contact import Contact
from protocol.coverage import Coverage, Span
from protocol.intervals import IntervalMap
from protocol.messages.link import UNSUPPORTED
from protocol.messages.search import Ack, Batch, Errand
from protocol.ring import Branch, advance, arc_regions

_MAX_STEPS_KEPT: Final = 200


class Asker:
    def __init__(self, station: Station, request: SearchRequest) -> None:
        self.request = request
        self.ring = station.ring
        self.harvest = Harvest(request)
        self.answer = self.harvest.answer
        self.enough = None if self.harvest.ranked else request.want
        """How many results end the search, whoever has not been asked."""
        self.strategy: Strategy = "dynamic" if request.strategy == "auto" else request.strategy
        self.log = Log()
        self.lost_elsewhere: Sequence[Contact] = ()
        self.on_enough: Callable[[], object]
        self._station = station
        self._clock = self.ring.endpoint.loop.time
        self._began = self._proof_began = self._clock()
        self._inbox = station.open_inbox(self)
        errand = Errand(
            question=request.question,
            subject=request.subject,
            want=request.want,
            lifetime_s=request.timeout_s,
        )
        if self.harvest.ranked:
            errand = errand.but(ranked=True)
        self._fanout = Fanout(self.ring, errand, self._inbox, 0, self._branch_done)
        self._gaps = self._ring_gaps
        self._fresh: list[Span] = []
        self._words: dict[int, Span] = {}
        self._heard: IntervalMap[bool] = IntervalMap()
        self._peers_asked = self._route_hops = 0
        self._searched_self = self.proven = False
        self._quiet = Progress()

    @property
    def deadline(self) -> float:
        return self._fanout.deadline

    @property
    def resources_held(self) -> int:
        return len(self._station.catalog)

    # Asking

    async def search_self(self) -> None:
        """Only the first call searches."""
        station, errand, room = self._station, self._fanout.errand, Alarm()
        if self._searched_self:
            pass
        elif self.harvest.digested:
            self.harvest.add_own_digest(await station.digest(errand, self.deadline))
        elif (batches := station.at_once(errand)) is not None:
            self._add(batches)
        else:
            async with contextlib.aclosing(station.in_slices(errand, self.deadline)) as scan:
                async for batch in scan:
                    self._add([batch])
                    self.answer.when_room(lambda more: room.ring())
                    await room.sleep()
        self._searched_self = True
        self._add_self()

    def take_hits_direct(self) -> None:
        self._fanout.errand = self._fanout.errand.but(direct=(self.ring.me, self._inbox))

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

    def ask_peers(self, why: str, branches: Sequence[Branch]) -> None:
        """Arcs of one peer each. For this peer, only its neighbours are noted."""
        others = [branch for branch in branches if branch.start != self.ring.me.id]
        if len(others) < len(branches):
            self._add_self()
        self.ask_subtrees(why, others, len(others))

    def ask_groups(self, why: str, groups: Sequence[Sequence[Contact]]) -> None:
        """The first of each group asks the others, so that we need no connection to them."""
        arcs = [alone(peer)[1:] for group in groups for peer in group]
        self._record(why, arcs, len(arcs))
        for first, *others in groups:
            self._fanout.send(alone(first), onward=tuple(others))

    def proxy_errand(self) -> Errand:
        """For a peer that will ask an owner for us. Only a quick answer is worth that."""
        return self._fanout.errand.but(lifetime_s=self.ring.tuning.least_hop_s)

    async def take_by_proxy(self, owner: Contact, ack: Ack) -> None:
        self._record("owners", [alone(owner)[1:]], 1)
        self._fanout.messages += 1
        self._fanout.absorb(ack)
        if self.answer.full:
            await asyncio.sleep(0)  # The search has been cancelled, and ends here.

    @property
    def settled(self) -> bool:
        """Whether every wave has been acknowledged."""
        return not self._fanout.open

    async def acknowledged(self, within_s: float = math.inf) -> bool:
        """Wait until every wave has been acknowledged. False if that takes longer."""
        return await self._quiet.until(lambda: self.settled, within_s)

    # Proving that the whole ring has answered

    async def prove(self) -> None:
        """Once the whole ring has been asked, ask again wherever the spans do not meet."""
        fanout, tuning = self._fanout, self.ring.tuning
        ends: list[int] = []
        repairs = Backoff(tuning.retry_s / 2, tuning.patience_s / 2, at_once=True)
        restarts = Backoff(tuning.retry_s, tuning.heartbeat_s)
        while True:
            await self.acknowledged()
            afresh = False
            for end in ends:
                if end != self.ring.me.id and not any(span.holds(end) for span in self._fresh):
                    # It answered once, and has gone since. Its old word would never be matched.
                    self._peers_asked = max(self._peers_asked, fanout.coverage.peers)
                    fanout.coverage.forget(end)
                    # Nor can its stretch be taken out of a digest, to be asked again.
                    afresh |= self.harvest.digested
            self._add_self()
            afresh |= self.met_a_merge
            if not afresh and not fanout.coverage.holes():
                self.conclude([])
                return
            if UNSUPPORTED in fanout.misses.values():
                return
            await (restarts if afresh else repairs).wait()
            if afresh:
                self.start_afresh()
                self._add_self()
            ends = self._ask_holes()

    def start_afresh(self) -> None:
        """Keep the results, but nothing that was proven."""
        fanout = self._fanout
        self._peers_asked = max(self._peers_asked, fanout.coverage.peers)
        self._proof_began, self._gaps, self.lost_elsewhere = self._clock(), self._ring_gaps, ()
        fanout.coverage = Coverage(self.ring.me.id)
        fanout.lost.clear()
        self._shorten_errand()
        self._heard, self._words = IntervalMap(), {}
        self.harvest.drop_others_digests()

    def _ask_holes(self) -> list[int]:
        me, holes = self.ring.me.id, self._fanout.coverage.holes()
        arcs = [(advance(left, left == me), advance(right, right != me)) for left, right in holes]
        self._record("repair", arcs, 0)
        self._fresh = []
        self._shorten_errand()
        for (start, end), hole in zip(arcs, holes, strict=True):
            self._fanout.cover(start, end, answered=hole)
        return [end for hole in holes for end in hole]

    def _shorten_errand(self) -> None:
        """Relays that merge must know how much time is left."""
        left_s = max(0.0, self.deadline - self._clock())
        self._fanout.errand = self._fanout.errand.but(lifetime_s=left_s)

    def _add_self(self) -> None:
        span = self._words[self.ring.me.id] = self._station.span(self.request.subject)
        self._fanout.add_self(span)

    @property
    def met_a_merge(self) -> bool:
        return self._fanout.merged_at >= self._proof_began

    # Proving that certain peers have

    def word_of(self, peer_id: int) -> Span | None:
        """The neighbours that a peer named, if it was asked alone and has answered."""
        return self._words.get(peer_id)

    def has_heard(self, peer_id: int) -> bool:
        """Whether a peer has answered, or a run of neighbours around its place has."""
        return peer_id in self._words or self._heard.at(peer_id) is not None

    @property
    def misses(self) -> Mapping[Contact, str]:
        return self._fanout.misses

    def gap_for(self, peer: Contact) -> Gap:
        return explain_silence(peer, self.misses.get(peer, ""), self.request.timeout_s)

    # What comes back

    def take(self, batches: Sequence[Batch], hops: int, resume: Callable[[bool], None]) -> None:
        self._fanout.messages += 2
        self._fanout.hops = max(self._fanout.hops, hops)
        self._add(batches)
        self.answer.when_room(resume)

    def _branch_done(self, ack: Ack | None) -> None:
        if ack is not None:
            self._fresh += ack.spans
            self._words.update((span.first, span) for span in ack.spans if span.peers == 1)
            for span in ack.spans:
                for low, high in arc_regions(advance(span.first, -1), span.last):
                    self._heard.set(low, high, True)
            self.harvest.add_digest(ack.digest)
            self._add(ack.batches)
        if not self._fanout.open:
            self._quiet.advance()

    def _add(self, batches: Sequence[Batch]) -> None:
        self.harvest.add(batches)
        if self.answer.full:
            self.on_enough()

    # The account

    def _record(self, why: str, arcs: Sequence[tuple[int, int]], peers_expected: float) -> None:
        if len(self.log.waves) < _MAX_STEPS_KEPT:
            since_s = self._clock() - self._began
            self.log.waves.append(Wave(why, since_s, list(arcs), peers_expected, self.answer.found))

    def note_lookup(self, lookup: Lookup) -> None:
        self.count_route(len(lookup.route), 2 * len(lookup.route))
        if len(self.log.lookups) < _MAX_STEPS_KEPT:
            self.log.lookups.append(lookup)

    def note_descent(self, descent: Descent) -> None:
        if len(self.log.descents) < _MAX_STEPS_KEPT:
            self.log.descents.append(descent)

    def count_route(self, hops: int, messages: int) -> None:
        """What was spent on finding out whom to ask."""
        self._route_hops = max(self._route_hops, hops)
        self._fanout.messages += messages

    def expect_gaps(self, gaps: Callable[[], list[Gap]]) -> None:
        """What to say if time runs out from here on."""
        self._gaps = lambda: gaps() or [Gap("timeout", "time ran out before the last reply")]

    def conclude(self, gaps: list[Gap]) -> None:
        """Nothing else ever makes an answer complete, but for having all that was wanted."""
        self._gaps = lambda: gaps
        self.proven = not gaps

    def _ring_gaps(self) -> list[Gap]:
        timeout_s = self.request.timeout_s
        return explain_holes(self._fanout, self.ring.me, timeout_s, self._searched_self)

    def end(self, error: BaseException | None, *, joined: bool) -> None:
        self._fanout.close()
        self.harvest.finish()
        self._station.inboxes.pop(self._inbox, None)
        self.answer.end(error or self._outcome(joined=joined))
        # Without its cycles, a query's memory is free for the next at once.
        self._gaps, self.on_enough = list, list

    def _outcome(self, *, joined: bool) -> Outcome:
        answer, fanout, me = self.answer, self._fanout, self.ring.me.id
        if not joined:
            gaps = [Gap("not_joined", "this peer has yet to join, so it searched only itself")]
        elif answer.overflow:
            gaps = [answer.overflow, *(self._gaps() if self.harvest.ranked else ())]
        else:
            gaps = [] if answer.satisfied else self._gaps()[: limits.GAPS_LISTED]
        known = (*self.lost_elsewhere, *self.ring.absences.unreachable(), *fanout.lost.values())
        lost = {peer.id: peer for peer in known if peer.id != me and peer.id not in answer.owners}
        unacknowledged = sum(not fanout.coverage.holds(owner) for owner in answer.owners)
        return Outcome(
            complete=not gaps,
            gaps=gaps,
            unreachable=list(lost.values())[: limits.UNREACHABLE_NAMED],
            strategy=self.strategy,
            size_estimate=self.ring.table.size_estimate,
            peers_asked=max(self._peers_asked, fanout.coverage.peers + unacknowledged),
            messages=fanout.messages,
            hops=self._route_hops + fanout.hops,
            log=self.log,
            digest=self.harvest.digest(),
        )
