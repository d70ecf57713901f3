"""The owner's side: keeping the holders told of this peer's keys.

Nothing is renewed. An entry stays right until we change it or the charter names a new deed for
its key, so a quiet owner sends nothing, however many entries it has.

An update moves a resource from one key to another, and a query may read the new one first. So the
old key lingers, from when the new one is published, for longer than any reading may take.
"""

import asyncio
import math
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Collection, Iterable, Iterator
from itertools import filterfalse, islice
from typing import Final, Generic, Literal

from peer.index.registry import Registry
from peer.index.scheme import Rule, Scheme
from peer.net.endpoint import CallFailed
from peer.net.transport import Trouble
from peer.resources.catalog import Catalog
from peer.resources.record import Record
from peer.resources.slices import slices, sorted_in_slices
from peer.tasks import Alarm, Backoff, Progress
from protocol.charter import Charter
from protocol.contact import Contact
from protocol.intervals import Region
from protocol.messages.base import unchecked
from protocol.messages.index import MAX_KEYS, MAX_LABELS, MOVED, Publish, Published

LINGER_S: Final = 10.0
_SLICE_BYTES: Final = 32_000
"""Of resources, read between two turns of the loop."""
_PUBLISH_S: Final = 10.0
_SHUN_S: Final = 2.0
_FAILURES_A_LANE: Final = 4
_LANE_KEYS: Final = 64
"""Fewer are not worth a lane of their own."""


class _Pace:
    """Says when to give the loop a turn. It is no coroutine, as one a record would slow a load."""

    def __init__(self) -> None:
        self._read = 0

    def is_due_after(self, record: Record | None) -> bool:
        self._read += len(record.json) if record else 1
        if self._read < _SLICE_BYTES:
            return False
        self._read = 0
        return True


class Publisher(Generic[Rule]):
    def __init__(self, registry: Registry, catalog: Catalog, scheme: Scheme[Rule]) -> None:
        self._registry = registry
        self._endpoint = registry.ring.endpoint
        self._catalog = catalog
        self._scheme = scheme
        self._defined: tuple[Rule, ...] = ()
        self._counted: dict[str, Record] = {}
        self._uses: dict[int, int] = {}
        """How many of the counted resources have each key."""
        self._labels: dict[int, str] = {}
        self._changed: dict[str, None] = {}
        self._owed: dict[int, None] = {}
        """Keys whose holders have yet to be told."""
        self._replaced: list[int] = []
        self._lingering = deque[tuple[float, list[int]]]()
        """Keys that were `_replaced`, and when they may go. Until then each counts as a use."""
        self._turned_away: set[int] = set()
        self._published_under = Charter()
        self._serial = self._begun = 0
        self._needed = 1
        self._withdrawn = False
        self._shunned: dict[Contact, float] = {}
        self._tried = Progress()
        self._finished = Progress()
        """The last round that left nothing owed."""
        self._alarm = Alarm()

    def start(self) -> None:
        self._registry.watchers.append(self._on_charter)
        self._registry.confirmation_watchers.append(self._alarm.ring)

    @property
    def _idle(self) -> bool:
        """Whether no resource has a key, so that none need be looked at."""
        return self._withdrawn or (self._scheme.needs_rules and not self._defined)

    def _note_all(self) -> None:
        self._on_write(record.id for record in self._catalog.snapshot())

    def _on_write(self, ids: Iterable[str]) -> None:
        if not self._idle:
            self._changed.update(dict.fromkeys(ids))
        self._alarm.ring()

    def _on_charter(self, old: Charter) -> None:
        self._needed = self._begun + 1
        self._alarm.ring()

    @property
    def caught_up(self) -> bool:
        """Whether all that we had when the charter last changed is published under it."""
        return self._finished.value >= self._needed

    async def catch_up(self, within_s: float) -> None:
        await asyncio.sleep(0)
        await self._finished.reach(self._needed, within_s)

    async def flush(self, within_s: float) -> bool:
        """Wait until every write so far is published."""
        self._alarm.ring()
        return await self._finished.reach(self._begun + 1, within_s)

    async def attempt(self, within_s: float) -> bool:
        """Wait until publishing every write so far has at least been tried."""
        self._alarm.ring()
        return await self._tried.reach(self._begun + 1, within_s)

    def withdraw(self) -> None:
        """From now on we have nothing to publish."""
        self._withdrawn = True
        self._alarm.ring()

    async def shortfall(self, records: Collection[Record]) -> Literal["full", "cold"] | None:
        """After an attempt: why an asker might still not find these, if it might not."""
        registry, pace = self._registry, _Pace()
        clean = self._finished.value == self._tried.value and not self._turned_away
        if self._idle or (clean and registry.trusted() == registry.current):
            return None
        for record in records:
            for key in self._scheme.keys(record.document, self._defined):
                if key in self._turned_away:
                    return "full"
                unsent = key in self._owed or self._scheme.is_abolished(key)
                if unsent or registry.warm_term(key) is None:
                    return "cold"
            if pace.is_due_after(record):
                await asyncio.sleep(0)
        return None

    async def run(self) -> None:
        """Writes are noted only from now, so that a peer that cannot join piles up no ids."""
        self._note_all()
        self._catalog.watchers.append(self._on_write)
        tuning, clock = self._registry.ring.tuning, self._endpoint.loop.time
        backoff = Backoff(tuning.retry_s / 4, tuning.heartbeat_s)
        while True:
            self._begun = round = self._begun + 1
            await self._count()
            owed = len(self._owed)
            sent_all = await self._send_all()
            self._tried.advance(round)
            if sent_all:
                self._finished.advance(round)
                if self._replaced:
                    self._lingering.append((clock() + LINGER_S, self._replaced))
                    self._replaced = []
            if sent_all or len(self._owed) < owed:
                backoff.reset()
            due_s = max(0.0, self._lingering[0][0] - clock()) if self._lingering else None
            await self._alarm.sleep(due_s if sent_all else backoff.next())

    # What we have

    async def _count(self) -> None:
        charter, old = self._registry.current, self._published_under
        if charter is not old:
            self._published_under = charter
            self._owe_again(charter.retermed_since(old))
        if self._withdrawn:
            self._release_all()
            return
        defined = self._scheme.rules(charter.definitions)
        confirmed = self._registry.confirmed
        if confirmed is None or confirmed.definitions != charter.definitions:
            # Until all have heard that a definition is deleted, some may be reading its entries.
            defined = tuple(dict.fromkeys(self._defined + defined))
        if set(defined) != set(self._defined):
            await self._recount(defined)
        await self._count_changed()
        self._release_lingering()

    async def _count_changed(self) -> None:
        keys_of, defined, counted, pace = self._scheme.keys, self._defined, self._counted, _Pace()
        changed, self._changed = self._changed, {}
        for id in changed:
            if self._withdrawn:
                return
            new, was = self._catalog.get(id), counted.pop(id, None)
            old = keys_of(was.document, defined) if was else {}
            if new is None:
                self._release(old)
            else:
                counted[id] = new
                self._replaced += self._take_up(old, keys_of(new.document, defined))
            if pace.is_due_after(new or was):
                await asyncio.sleep(0)

    def _owe_again(self, regions: list[Region]) -> None:
        """The regions are in order, so a key is in one if an odd number of bounds precede it."""
        first, end = self._scheme.holder.keys
        ours = [(low, high) for low, high in regions if low < end and first < high]
        if bounds := [bound for region in ours for bound in region]:
            self._owed.update({key: None for key in self._uses if bisect_right(bounds, key) % 2})

    def _release_lingering(self) -> None:
        now, lingering = self._endpoint.loop.time(), self._lingering
        while lingering and lingering[0][0] <= now + 1e-3:
            self._release(lingering.popleft()[1])

    def _release_all(self) -> None:
        self._owed.update(dict.fromkeys(self._uses))
        self._uses, self._counted, self._replaced = {}, {}, []
        self._lingering.clear()

    async def _recount(self, defined: tuple[Rule, ...]) -> None:
        before, was_idle, pace = self._defined, self._idle, _Pace()
        for record in self._counted.values():
            old, new = (self._scheme.keys(record.document, each) for each in (before, defined))
            self._release(self._take_up(old, new))
            if pace.is_due_after(record):
                await asyncio.sleep(0)
        self._defined = defined
        if self._idle:
            self._counted, self._changed = {}, {}
        elif was_idle:
            self._note_all()

    def _take_up(self, old: dict[int, str], new: dict[int, str]) -> list[int]:
        """Count the keys that a resource has gained. Returns those that it has lost."""
        uses = self._uses
        for key in new:
            if key not in old:
                uses[key] = count = uses.get(key, 0) + 1
                if count == 1:
                    self._owed[key] = None
                    self._labels[key // self._scheme.keys_a_label] = new[key]
        return [key for key in old if key not in new] if old else []

    def _release(self, keys: Iterable[int]) -> None:
        for key in keys:
            self._uses[key] -= 1
            if not self._uses[key]:
                del self._uses[key]
                self._owed[key] = None

    # Telling the holders

    async def _send_all(self) -> bool:
        keys, width = await sorted_in_slices(self._owed), self._scheme.keys_a_label
        adding = [key async for some in slices(keys) for key in some if key in self._uses]
        share = max(_LANE_KEYS, math.ceil(len(keys) / self._scheme.lanes))
        lanes = [keys[start : start + share] for start in range(0, len(keys), share)]
        await asyncio.gather(*(self._send_lane(lane, adding) for lane in lanes))
        if self._owed:
            return False
        # An emptied dict keeps its size, and labels outlive the keys that needed them.
        self._owed = {}
        if len(self._labels) > 2 * len(self._uses) + 64:
            self._labels = {key // width: self._labels[key // width] for key in self._uses}
        return True

    async def _send_lane(self, keys: list[int], adding: list[int]) -> None:
        """No two lanes have a key in common, and one whose serial is overtaken tries again."""
        scheme = self._scheme
        failures, start, failed_at = 0, 0, -1
        while start < len(keys) and failures < _FAILURES_A_LANE:
            key = keys[start]
            if scheme.is_abolished(key):
                end = self._end_of_label(keys, start)
                for each in keys[start:end]:
                    del self._owed[each]
                start = end
                continue
            try:
                start += await self._send_some(keys[start : start + MAX_KEYS], adding)
            except CallFailed as failure:
                end = bisect_left(keys, scheme.pass_over(key), start)
                if failure.reason != MOVED or failed_at == start:
                    failures, start = failures + 1, end
                else:
                    failed_at = start

    async def _send_some(self, keys: list[int], adding: list[int]) -> int:
        """Publish as many of the first keys as one holder has. Returns how many that was."""
        width = self._scheme.keys_a_label
        located = await self._scheme.locate(keys[0], self._labels[keys[0] // width], adding)
        piece = self._published_under.term_at(keys[0])
        if piece is None or located.term != piece[2] or not located.low <= keys[0] < located.high:
            raise CallFailed(MOVED)
        keys = keys[: bisect_left(keys, min(located.high, piece[1]))]
        self._serial += 1
        is_used = self._uses.__contains__
        add = tuple(filter(is_used, keys))
        request = unchecked(
            Publish,
            term=piece[2],
            serial=self._serial,
            add=add,
            remove=tuple(filterfalse(is_used, keys)) if len(add) < len(keys) else (),
            labels=tuple(islice(self._labels_of(keys), MAX_LABELS)),
        )
        if located.holder == self._endpoint.me:
            reply = self._scheme.holder.publish(self._endpoint.me, request)
            await asyncio.sleep(0)
        else:
            reply = await self._call(located.holder, request)
        self._turned_away.difference_update(keys)
        if reply.given_up:
            self._turned_away.update(reply.no_room)
        again = set() if reply.given_up else set(reply.no_room)
        for key in keys:
            if key not in again:
                del self._owed[key]
        return len(keys)

    def _labels_of(self, keys: list[int]) -> Iterator[tuple[int, str]]:
        start = 0
        while start < len(keys):
            run = keys[start] // self._scheme.keys_a_label
            if label := self._labels[run]:
                yield run, label
            start = self._end_of_label(keys, start)

    def _end_of_label(self, keys: list[int], start: int) -> int:
        """The keys are in order, so those that share the label of `keys[start]` form one run."""
        width = self._scheme.keys_a_label
        return bisect_left(keys, (keys[start] // width + 1) * width, start)

    async def _call(self, holder: Contact, request: Publish) -> Published:
        """A silent holder is left alone for a while, or it would hold up every other's keys."""
        clock = self._endpoint.loop.time
        self._shunned = {peer: until for peer, until in self._shunned.items() if until > clock()}
        if holder in self._shunned:
            raise CallFailed(Trouble.SILENT)
        try:
            return await self._endpoint.long_call(holder, request, Published, _PUBLISH_S)
        except CallFailed as failure:
            if failure.reason is Trouble.SILENT:
                self._shunned[holder] = clock() + _SHUN_S
            raise
