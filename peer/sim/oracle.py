"""Judging answers against the truth.

A complete answer must hold every match on the peers that were in the asker's ring throughout.
It would be circular to take the peers' word for who those were, since a ring could then become
complete by forgetting someone. So the oracle keeps its own account. Peers become *kin* when one
joins next to another, or when they are seen on one closed ring. They stop being kin only through
a fault that really came between them: a partition, or a long pause.
"""

import json
import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from peer.resources.record import Record
from peer.search.request import Outcome, Result
from peer.sim.fleet import Fleet, Machine, Process
from peer.sim.inquiry import Inquiry, numbers
from protocol.contact import Contact
from protocol.digests.totals import Tally


class Violation(Exception):
    """A promise was broken."""


@dataclass
class Rift:
    """A fault that may cost peers on different sides their place in each other's ring."""

    side: Callable[[Process], Hashable]
    until: float = math.inf


@dataclass
class Version:
    """It may be seen from the moment that its write begins."""

    record: Record
    acknowledged_at: float = math.inf
    """From then on it must be seen by the ring strategies."""
    indexed_at: float = math.inf
    """And from then on by the others."""
    deleted: bool = False
    """A deletion has begun since."""
    replaced_at: float = math.inf


@dataclass
class Asked:
    """What was true when a query began."""

    asker: Process
    inquiry: Inquiry
    began: float
    was_ready: bool
    kin: list[Process] = field(default_factory=list)
    former_kin: list[Process] = field(default_factory=list)
    not_ready: list[Process] = field(default_factory=list)


class Oracle:
    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._clock = fleet.network.loop.time
        self._processes: dict[Contact, Process] = {}
        self._ring_of: dict[Process, Hashable] = {}
        """The ring that each was last known to be in."""
        self._rolls: dict[Hashable, list[Process]] = {}
        """Everyone who was in each ring, wherever they are now."""
        self._clan: dict[Process, Hashable] = {}
        """Each one's ring, cut up by the rifts since. Kin are those of one clan."""
        self._rifts: list[Rift] = []
        self._sightings = 0
        self._open: list[Asked] = []
        self.versions: dict[Machine, dict[str, list[Version]]] = {}

    # Who is in whose ring

    def watch(self, process: Process) -> None:
        ring = process.node.ring
        self._processes[ring.me] = process

        def joined() -> None:
            if ring.member and process not in self._clan:
                host = self._processes.get(ring.table.predecessor or ring.me, process)
                self._enrol(process, self._ring_of.get(host, ring.me))
                self._clan[process] = self._clan.get(host, ring.me)
                if self._apart(process, host):
                    self._clan[process] = ring.me

        ring.watchers.append(joined)
        joined()
        process.transport.on_drop = lambda peer: self._judge_eviction(process, peer)

    def _enrol(self, process: Process, ring: Hashable) -> None:
        self._ring_of[process] = ring
        self._rolls.setdefault(ring, []).append(process)

    def _roll(self, process: Process) -> Sequence[Process]:
        return self._rolls.get(self._ring_of.get(process), ())

    def open_rift(self, side: Callable[[Process], Hashable]) -> Rift:
        rift = Rift(side)
        self._rifts.append(rift)
        for process, clan in self._clan.items():
            self._clan[process] = clan, side(process)
        for asked in self._open:
            asked.kin = self._within_reach(asked.asker, asked.kin)
        return rift

    def note_death(self) -> None:
        for asked in self._open:
            asked.kin = self._within_reach(asked.asker, asked.kin)

    def _sides(self, process: Process) -> tuple[Hashable, ...]:
        self._rifts = [rift for rift in self._rifts if rift.until > self._clock()]
        return tuple(rift.side(process) for rift in self._rifts)

    def _apart(self, one: Process, other: Process) -> bool:
        return self._sides(one) != self._sides(other)

    def _judge_eviction(self, evictor: Process, peer: Contact) -> None:
        victim = self._processes[peer]
        if victim.running and victim.node.ready and not self._apart(evictor, victim):
            raise Violation(f"{evictor.machine.name} evicted {peer.name}, which is healthy")

    def _sight_ring(self, start: Process) -> None:
        """If neighbours agree all the way round from `start`, they are one ring."""
        ring, here = [start], start
        while (after := here.node.table.successor) is not None:
            there = self._processes[after]
            if not there.running or there.node.table.predecessor != here.node.me:
                return
            if there.node.searches.station.span().after is None:
                return
            if there is start:
                break
            ring.append(there)
            here = there
        members = [process for process in ring if process in self._clan]
        ids = [process.node.me.id for process in ring]
        turns = sum(a >= b for a, b in zip(ids, ids[1:] + ids[:1], strict=True))
        if turns == 1 and len({self._clan[process] for process in members}) > 1:
            self._sightings += 1
            clans = {self._clan[process] for process in members}
            for process, clan in self._clan.items():
                if clan in clans and process.running and process in members:
                    self._enrol(process, self._sightings)
                    self._clan[process] = self._sightings, self._sides(process)

    def _within_reach(self, asker: Process, among: Sequence[Process]) -> list[Process]:
        """Its kin, up to where a whole successor list of peers in a row has been lost.

        Beyond such a stretch, in both directions, may be peers that nobody on this side knows.
        """
        length, offset = self._fleet.tuning.successors, asker.node.table.offset
        ring = sorted(self._roll(asker), key=lambda process: offset(process.node.me.id))
        reached = [asker]
        for direction in (ring, ring[::-1]):
            lost = 0
            for process in direction:
                if process.running and self._clan[process] == self._clan[asker]:
                    reached.append(process)
                    lost = 0
                elif (lost := lost + 1) >= length:
                    break
        return [process for process in among if process in reached]

    # Queries

    def begin(self, asker: Process, inquiry: Inquiry) -> Asked:
        asked = Asked(asker, inquiry, self._clock(), asker.node.ready)
        if asked.was_ready:
            self._sight_ring(asker)
            members = [process for process in self._fleet.processes if process.node.ring.member]
            asked.not_ready = [process for process in members if not process.node.ready]
            asked.kin = self._within_reach(asker, members)
            asked.former_kin = [process for process in members if process in self._roll(asker)]
        self._open.append(asked)
        return asked

    def judge(self, asked: Asked, results: Sequence[Result], outcome: Outcome) -> None:
        self._open.remove(asked)
        if not asked.asker.running:
            return
        if flaw := self._flaw(asked, results, outcome):
            raise Violation(
                f"{asked.asker.machine.name} was asked {asked.inquiry} at {asked.began:.3f} s "
                f"({outcome.strategy}), and its answer {flaw}"
            )

    def _flaw(self, asked: Asked, results: Sequence[Result], outcome: Outcome) -> str | None:
        given = {(self._processes[result.owner].machine, result.id) for result in results}
        if len(given) != len(results):
            return "holds a duplicate"
        inquiry = asked.inquiry
        if inquiry.want is not None and len(results) > inquiry.want:
            return "holds more than was wanted"
        for result in results:
            if not self._was_true(asked, result):
                return f"holds {result.json!r}, which {result.owner.name} did not have or match"
        if outcome.complete == bool(outcome.gaps):
            return "has gaps if it is complete, or none if it is not"
        if outcome.complete and not asked.was_ready:
            return "is complete, though the peer had not joined"
        if inquiry.totals:
            return self._flaw_in_totals(asked, outcome)
        places = [inquiry.place(json.loads(each.json), each.owner.name) for each in results]
        if inquiry.rank and places != sorted(places):
            return "is out of order"
        full = len(results) == inquiry.want
        if not outcome.complete or (full and not inquiry.rank):
            return None
        by_index = outcome.strategy in ("keyword", "range")
        # Who is lost reaches an index query a moment later, since it meets few peers itself.
        for process in asked.kin if by_index else asked.former_kin:
            for document in self._steady_matches(asked, process, by_index):
                id = document["id"]
                if full and inquiry.place(document, process.machine.name) > places[-1]:
                    continue
                if (process.machine, id) not in given:
                    if process in asked.kin:
                        return f"is complete without {id} of {process.machine.name}"
                    if not outcome.unreachable:
                        return f"leaves out {process.machine.name} and names nobody as unreachable"
        return None

    def _flaw_in_totals(self, asked: Asked, outcome: Outcome) -> str | None:
        """They are by owner and id, so that each resource has its own group."""
        counted = {group.key: group for group in outcome.digest.groups} if outcome.digest else {}
        true = {
            version.record.document["at"]["slot"]: [
                each.record.document for each in versions if each.replaced_at >= asked.began
            ]
            for ids in self.versions.values()
            for versions in ids.values()
            for version in versions[:1]
        }
        for slot, (_, count, [figures]) in counted.items():
            if count != 1:
                return f"counts {slot} {count} times"
            sums = [sum(numbers(it, "size")) for it in true[slot] if asked.inquiry.matches(it)]
            if Tally.of(figures).sum not in sums:
                return f"has the sum {Tally.of(figures).sum} for {slot}"
        for process in asked.kin if outcome.complete else ():
            for document in self._steady_matches(asked, process, by_index=False):
                if document["at"]["slot"] not in counted:
                    return f"is complete without {document['at']['slot']}"
        return None

    def _was_true(self, asked: Asked, result: Result) -> bool:
        machine = self._processes[result.owner].machine
        return any(
            version.record.json == result.json
            and version.replaced_at >= asked.began
            and asked.inquiry.matches(version.record.document)
            for version in self.versions.get(machine, {}).get(result.id, ())
        )

    def _steady_matches(
        self, asked: Asked, process: Process, by_index: bool
    ) -> list[dict[str, Any]]:
        """The resources that matched throughout, each in the version that ranks worst."""
        gone = not process.running or process.node.searches.presence.leaving
        if gone or (by_index and process in asked.not_ready):
            return []
        inquiry, steady = asked.inquiry, []
        for versions in self.versions.get(process.machine, {}).values():
            seen = [version for version in versions if version.replaced_at >= asked.began]
            documents = [version.record.document for version in seen]
            promised = any(
                (it.indexed_at if by_index else it.acknowledged_at) < asked.began and not it.deleted
                for it in seen
            )
            if promised and all(map(inquiry.matches, documents)):
                steady.append(max(documents, key=lambda document: inquiry.place(document, "")))
        return steady
