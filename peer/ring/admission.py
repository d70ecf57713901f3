"""Finding the cluster's ring, or founding it, and making sure that our identity is ours alone.

A peer joins through any seed, or any peer that it knew before a restart. If none of them is in a
ring, it founds one when it has no seeds or is among its own, whether directly or by way of other
peers that wait in a circle. Several peers may found at once: each keeps calling on its seeds,
and so the rings merge.
"""

import asyncio
import contextlib
import random
from collections.abc import Sequence
from typing import NamedTuple

import structlog

from peer.net.endpoint import CallFailed
from peer.net.throttle import ThrottledLog
from peer.net.transport import DialFailed
from peer.ring.chord import Phase, Ring
from peer.tasks import Alarm, Backoff
from protocol.address import Address, parse_address
from protocol.contact import Contact, format_id
from protocol.messages.ring import MAX_LISTED, Identify, Standing

log = structlog.get_logger()


class _Met(NamedTuple):
    contact: Contact
    standing: Standing


class Admission:
    def __init__(self, ring: Ring, seeds: Sequence[Address], rng: random.Random) -> None:
        self._ring = ring
        self._seeds = seeds
        self._rng = rng
        self._clock = ring.endpoint.loop.time
        self._born_at = self._clock()
        self._waits_for: tuple[int, ...] = ()
        self._own_seed = not seeds
        self._seeds_met: list[Contact] = []
        self._twin: Contact | None = None
        self._alarm = Alarm()
        self._log = ThrottledLog()
        self.expelled: asyncio.Future[str] = ring.endpoint.loop.create_future()
        """Resolves, with what the operator should do, if this peer must stop."""
        ring.endpoint.handle(Identify, self._on_identify)
        ring.on_twin = self._meet_twin

    async def run(self, remembered: Sequence[Contact]) -> None:
        ring = self._ring
        ring.watchers.append(self._wake_if_member)
        await self._get_in(remembered)
        ring.watchers.remove(self._wake_if_member)
        log.info("founded a ring" if ring.founded else "joined the ring")
        ring.endpoint.link_watchers.append(self._wake_if_seed)
        await self._keep_calling(remembered)

    def _wake_if_member(self) -> None:
        if self._ring.member:
            self._alarm.ring()

    def _wake_if_seed(self, peer: Contact) -> None:
        if peer in self._seeds_met:
            self._alarm.ring()

    async def _get_in(self, remembered: Sequence[Contact]) -> None:
        ring, tuning = self._ring, self._ring.tuning
        backoff = Backoff(tuning.retry_s, tuning.join_redial_s)
        while not ring.member:
            met = await self._call_on(self._seeds, remembered, first_member=True)
            members = [each.contact for each in met if each.standing.member]
            waiting = {id for each in met for id in (each.contact.id, *each.standing.waits_for)}
            self._waits_for = tuple(sorted(waiting)[:MAX_LISTED])
            if members:
                if await self._join_through(members[0]):
                    await self._alarm.sleep(tuning.suspicion_s)
                    continue
            elif (self._own_seed or ring.me.id in waiting) and not self.expelled.done():
                for contact in remembered:
                    ring.absences.lose(contact)
                ring.found()
                return
            await self._alarm.sleep(backoff.next() * self._rng.uniform(0.75, 1.25))

    async def _join_through(self, member: Contact) -> bool:
        ring = self._ring
        try:
            successors = await ring.find_place(member)
        except CallFailed:
            return False
        owner = successors[0]
        if owner.id == ring.me.id and owner != ring.me and await self._yields_to(owner):
            return False
        ring.join(successors)
        return True

    async def _keep_calling(self, remembered: Sequence[Contact]) -> None:
        """A seed may be in another ring: it started alone, or came back with an empty disk."""
        ring = self._ring
        soonest_s, latest_s = ring.tuning.redial_s
        pause_s = soonest_s
        while True:
            met = await self._call_on(self._seeds, remembered)
            self._seeds_met = [each.contact for each in met]
            for contact, standing in met:
                if standing.member:
                    with contextlib.suppress(CallFailed):
                        await ring.merger.introduce(contact)
            if not self._seeds:
                return
            remembered = ()
            # However large the fleet, a seed hears from about one peer a second.
            longest_s = max(latest_s, ring.table.size_estimate)
            pause_s = min((4 if met else 1.5) * pause_s, longest_s)
            if await self._alarm.sleep(pause_s * self._rng.uniform(0.75, 1.25)):
                pause_s = soonest_s * longest_s / latest_s
                await asyncio.sleep(pause_s * self._rng.uniform(0.75, 1.25))

    async def _call_on(
        self, seeds: Sequence[Address], others: Sequence[Contact], *, first_member: bool = False
    ) -> list[_Met]:
        """Try them all at once, resolving names afresh. Returns those that answered."""
        met: list[_Met] = []
        over = Alarm()

        async def visit(address: Address, *, seed: bool) -> None:
            endpoint = self._ring.endpoint
            try:
                contact = await endpoint.transport.identify(address)
                if contact == endpoint.me:
                    self._own_seed |= seed
                    return
                standing = await endpoint.call(contact, Identify(), Standing)
            except (DialFailed, CallFailed) as error:
                if seed:
                    self._report(address, error)
                return
            if contact.id == endpoint.me.id:
                self._meet_twin(contact)
            met.append(_Met(contact, standing))
            if standing.member and first_member:
                over.ring()

        async def visit_seed(seed: Address) -> None:
            try:
                addresses = await self._ring.endpoint.transport.resolve(seed)
            except DialFailed as error:
                self._report(seed, error)
                return
            # One name may stand for the whole fleet.
            some = self._rng.sample(addresses, min(len(addresses), MAX_LISTED))
            await asyncio.gather(*(visit(address, seed=True) for address in some))

        async def visit_all() -> None:
            known = (visit(parse_address(each.address), seed=False) for each in others)
            await asyncio.gather(*map(visit_seed, seeds), *known)
            over.ring()

        visits = self._ring.tasks.spawn(visit_all(), "call on seeds")
        await over.sleep()
        visits.cancel()
        return met

    def _report(self, seed: Address, error: Exception) -> None:
        if self._ring.member:
            log.debug("cannot reach a seed", seed=str(seed), why=str(error))
        else:
            self._log.warning("cannot reach a seed", seed=str(seed), why=str(error))

    def _on_identify(self, sender: Contact, call: int, request: Identify) -> None:
        ring = self._ring
        standing = Standing(
            member=ring.member,
            uptime_s=self._clock() - self._born_at,
            waits_for=self._waits_for if ring.phase is Phase.NEWCOMER else (),
        )
        ring.endpoint.reply(sender, call, standing)
        if sender.id == ring.me.id and sender != ring.me:
            self._meet_twin(sender)

    # Two live peers with one identity

    def _meet_twin(self, twin: Contact) -> None:
        async def meet() -> None:
            await self._yields_to(twin)
            await asyncio.sleep(self._ring.tuning.heartbeat_s)
            self._twin = None

        if self._twin is None:
            self._twin = twin
            self._ring.tasks.spawn(meet(), "meet twin")

    async def _yields_to(self, twin: Contact) -> bool:
        """Usually it is our own last life, and dead. If it answers, the younger of us stops."""
        ring = self._ring
        uptime_s = self._clock() - self._born_at
        try:
            standing = await ring.endpoint.call(twin, Identify(), Standing)
        except CallFailed:
            return False
        if standing.uptime_s < uptime_s:
            self._log.warning("another peer has this identity", address=twin.address)
            return False
        if not self.expelled.done():
            self.expelled.set_result(
                f"the peer {twin.name!r} at {twin.address} has the same identity "
                f"({format_id(twin.id)}), so one data directory is a copy of the other; "
                "start this peer with an empty --data-dir"
            )
        return True
