"""A query's stay on one peer, from its arrival to the acknowledgement for the whole subtree.

A peer counts itself as covered only once its hits have been taken, so coverage implies delivery.
Hits that ride up the tree wait a moment, to share a frame with the acknowledgement. Only one
chunk is in flight to the parent, and children wait while we hold one more: a slow reader slows
the owners, and nobody's memory grows.

Ranked hits and digests are merged instead, and go up once the subtree has finished. If time is
running out, what there is goes up without the rest.

This runs on callbacks. A task is made only for a long scan or for hits that go direct.
"""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from typing import Any, Final

from peer.net.endpoint import CallFailed
from peer.search.fanout import Fanout, alone
from peer.search.leaderboard import Leaderboard
from peer.search.station import Station
from protocol import limits
from protocol.contact import Contact
from protocol.digests import ACCUMULATORS, Accumulator
from protocol.messages.base import unchecked
from protocol.messages.framing import FrameError
from protocol.messages.link import ENOUGH, UNSUPPORTED, Done
from protocol.messages.search import MAX_SPANS, Ack, Batch, Hits, Query
from protocol.query import QueryError, prepare
from protocol.ring import advance, between, distance

_LINGER_HOPS: Final = 5
_CUT_OFF_A_HOP: Final = 0.08


class Visit:
    __slots__ = (
        "_board",
        "_call",
        "_cut_off",
        "_digest",
        "_endpoint",
        "_fanout",
        "_held",
        "_held_bytes",
        "_inbox",
        "_linger",
        "_over",
        "_parent",
        "_query",
        "_scan",
        "_sending",
        "_station",
        "_waiting",
    )

    def __init__(self, station: Station, parent: Contact, call: int, query: Query) -> None:
        self._station = station
        self._endpoint = station.ring.endpoint
        self._parent = parent
        self._call = call
        self._query = query
        self._inbox = station.open_inbox(self)
        self._fanout = Fanout(
            station.ring, query.errand, self._inbox, query.hops, self._branch_done
        )
        self._held: list[Batch] = []
        self._held_bytes = 0
        self._waiting: list[Callable[[bool], None]] = []
        self._linger: asyncio.TimerHandle | None = None
        self._scan: asyncio.Task[None] | None = None
        self._board: Leaderboard | None = None
        self._digest: Accumulator | None = None
        self._cut_off: asyncio.TimerHandle | None = None
        self._sending = self._over = False

    def start(self) -> None:
        query, me = self._query, self._endpoint.me.id
        try:
            self._prepare_to_merge()
        except QueryError:
            self._fanout.misses = {self._endpoint.me: UNSUPPORTED}
            self._acknowledge()
            return
        for peer in query.onward:
            self._fanout.send(alone(peer))
        ours = distance(query.start, me) < distance(query.start, query.end)
        start = advance(me, 1) if ours else query.start
        # Most peers are leaves, whose arc ends at their successor.
        successor = self._station.ring.table.successor
        if successor is not None and between(me, successor.id, query.end):
            self._fanout.cover(start, query.end, query.avoid, query.answered)
        if ours and (me in query.answered or not self._station.serves(query.errand)):
            self._add_self()
        elif ours:
            self._evaluate()
        if self._fanout.open and (self._board or self._digest):
            share = max(1 / 2, 1 - _CUT_OFF_A_HOP * query.hops)
            wait_s = share * query.errand.lifetime_s
            self._cut_off = self._endpoint.loop.call_later(wait_s, self._give_up_waiting)
        self._proceed()

    def _prepare_to_merge(self) -> None:
        errand = self._query.errand
        if errand.subject in ACCUMULATORS:
            self._digest = ACCUMULATORS[errand.subject](prepare(errand.question).question)
        elif errand.ranked and errand.want and (ranking := prepare(errand.question).ranking):
            self._board = Leaderboard(ranking, errand.want)

    def _give_up_waiting(self) -> None:
        self._fanout.close()
        self._fanout.open.clear()
        if self._scan is not None:
            self._scan.cancel()
            self._scan = None
        self._proceed()

    # Our own hits

    def _add_self(self) -> None:
        self._fanout.add_self(self._station.span(self._query.errand.subject))

    def _evaluate(self) -> None:
        errand = self._query.errand
        if self._digest is not None:
            self._scan = self._station.tasks.spawn(self._add_own_digest(self._digest), "digest")
            return
        try:
            batches = self._station.at_once(errand)
        except QueryError:
            self._fanout.misses = {self._endpoint.me: UNSUPPORTED}
            return
        if batches is None or (batches and errand.direct):
            self._scan = self._station.tasks.spawn(self._deliver(batches), "deliver hits")
        else:
            self._hold(batches)
            self._add_self()

    async def _add_own_digest(self, digest: Accumulator) -> None:
        with contextlib.suppress(TimeoutError):
            digest.merge(await self._station.digest(self._query.errand, self._fanout.deadline))
            self._add_self()
        self._scan = None
        self._proceed()

    async def _deliver(self, batches: list[Batch] | None) -> None:
        station, errand = self._station, self._query.errand
        with contextlib.suppress(TimeoutError, CallFailed, FrameError):
            for batch in batches or ():
                await self._send_own(batch)
            if batches is None:
                async with contextlib.aclosing(
                    station.in_slices(errand, self._fanout.deadline)
                ) as scan:
                    async for batch in scan:
                        await self._send_own(batch)
            self._add_self()
        self._scan = None
        self._proceed()

    async def _send_own(self, batch: Batch) -> None:
        endpoint, errand = self._endpoint, self._query.errand
        if errand.direct:
            asker, inbox = errand.direct
            hits = Hits(inbox=inbox, batches=(batch,), hops=self._query.hops)
            try:
                await endpoint.long_call(asker, hits, Done, errand.lifetime_s)
                await endpoint.transport.drain(asker)
                return
            except CallFailed as failure:
                # If we cannot reach the asker, our parent still may.
                if failure.reason == ENOUGH:
                    raise
        room = asyncio.Event()
        self._hold([batch])
        self._waiting.append(lambda more: room.set())
        self._proceed()
        await room.wait()

    # Hits on their way up

    def take(self, batches: Sequence[Batch], hops: int, resume: Callable[[bool], None]) -> None:
        self._fanout.messages += 2
        self._hold(batches)
        self._waiting.append(resume)
        self._proceed(hurry=True)

    def _branch_done(self, ack: Ack | None) -> None:
        if ack is not None and ack.batches:
            self._hold(ack.batches)
        if ack is not None and ack.digest is not None and self._digest is not None:
            self._digest.merge(ack.digest)
        self._proceed()

    def _hold(self, batches: Sequence[Batch]) -> None:
        if self._board is None:
            self._queue(batches)
            return
        self._board.add(batches)
        if self._board.weight > limits.RANKED_BYTES:
            self._queue(self._board.drain())

    def _queue(self, batches: Sequence[Batch]) -> None:
        self._held += batches
        for batch in batches:
            self._held_bytes += batch.weight

    def _proceed(self, hurry: bool = False) -> None:
        if self._over:
            return
        finished = not self._fanout.open and self._scan is None
        if finished and self._board is not None:
            self._queue(self._board.drain())
        if not self._sending:
            if self._held_bytes >= limits.CHUNK_BYTES or (hurry and self._held and not finished):
                self._send_chunk()
            elif finished:
                self._acknowledge()
                return
            elif self._held and self._linger is None:
                wait_s = _LINGER_HOPS * self._endpoint.timing.slow_hop_s
                self._linger = self._endpoint.loop.call_later(wait_s, self._lingered)
        if self._waiting and self._held_bytes < limits.CHUNK_BYTES:
            self._resume(True)

    def _lingered(self) -> None:
        self._linger = None
        self._proceed(hurry=True)

    def _send_chunk(self) -> None:
        count = size = 0
        while count < len(self._held) and size < limits.CHUNK_BYTES:
            size += self._held[count].weight
            count += 1
        hits = Hits(
            inbox=self._query.inbox, batches=tuple(self._held[:count]), hops=self._fanout.hops
        )
        del self._held[:count]
        self._held_bytes -= size
        self._sending = True
        lifetime_s = self._query.errand.lifetime_s
        self._endpoint.request(self._parent, hits, Done, self._chunk_sent, lifetime_s)

    def _chunk_sent(self, outcome: Done | CallFailed) -> None:
        self._sending = False
        if isinstance(outcome, CallFailed):
            # Hits may have been lost, so we can vouch for nothing.
            self._end(Ack(spans=(), messages=self._fanout.messages + 1, hops=self._fanout.hops))
        else:
            self._proceed()

    def _resume(self, more: bool) -> None:
        waiting, self._waiting = self._waiting, []
        for resume in waiting:
            resume(more)

    # The end

    def _acknowledge(self) -> None:
        fanout = self._fanout
        # Fields at their defaults stay off the wire.
        extra: dict[str, Any] = {}
        if self._held:
            extra["batches"] = tuple(self._held)
        if fanout.misses:
            extra["misses"] = fanout.missed()
        if fanout.lost:
            extra["lost"] = tuple(fanout.lost.values())
        if (ago_s := self._endpoint.loop.time() - fanout.merged_at) < limits.TIMEOUT_MS / 1000:
            extra["merged_ago_s"] = ago_s
        spans = tuple(fanout.coverage.spans[:MAX_SPANS])
        if self._digest is not None and len(fanout.coverage.spans) > MAX_SPANS:
            spans = ()  # A peer that is counted but in no span would be asked, and counted, again.
        elif self._digest is not None:
            extra["digest"] = self._digest.digest()
        messages = fanout.messages + 1
        self._end(unchecked(Ack, spans=spans, messages=messages, hops=fanout.hops, **extra))

    def _end(self, ack: Ack) -> None:
        self._over = True
        self._fanout.close()
        del self._station.inboxes[self._inbox]
        for pending in (self._linger, self._cut_off, self._scan):
            if pending is not None:
                pending.cancel()
        if self._waiting:
            self._resume(False)
        self._endpoint.reply(self._parent, self._call, ack)
