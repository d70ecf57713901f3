"""Looking for lost peers, which is how the sides of a partition find each other again."""

import contextlib
import math

import structlog

from peer.net.endpoint import CallFailed
from peer.net.transport import DialFailed
from peer.ring.absences import Loss
from peer.ring.chord import Ring
from protocol.address import parse_address
from protocol.messages.ring import Identify, Standing

log = structlog.get_logger()


async def seek_lost(ring: Ring) -> None:
    absences, clock = ring.absences, ring.endpoint.loop.time
    while True:
        for loss in absences.lost.values():
            if loss.retry_at <= clock() + 1e-3:
                loss.retry_at = math.inf
                ring.tasks.spawn(_seek(ring, loss), f"seek {loss.contact.name}")
        due = min((loss.retry_at for loss in absences.lost.values()), default=math.inf)
        await absences.alarm.sleep(None if due == math.inf else due - clock())


async def _seek(ring: Ring, loss: Loss) -> None:
    if ring.member:
        with contextlib.suppress(CallFailed):
            await _seek_in_ring(ring, loss)
        if ring.absences.lost.get(loss.contact.id) is loss:
            with contextlib.suppress(CallFailed, DialFailed, ValueError):
                await _seek_at_address(ring, loss)
    # Growing by half, a wait is never more than half the outage so far.
    loss.pause_s = min(1.5 * loss.pause_s, ring.tuning.redial_s[1])
    loss.retry_at = ring.endpoint.loop.time() + loss.pause_s
    ring.absences.alarm.ring()
    ring.absences.changed()


async def _seek_in_ring(ring: Ring, loss: Loss) -> None:
    """It may be back, even at another address, with a neighbour that is not us."""
    owner = (await ring.router.lookup(loss.contact.id)).successors[0]
    if owner.id == loss.contact.id:
        standing = await ring.endpoint.call(owner, Identify(), Standing)
        if standing.member and ring.absences.lost.get(owner.id) is loss:
            log.info("a lost peer is back", peer=owner.name)
            ring.absences.find(owner)


async def _seek_at_address(ring: Ring, loss: Loss) -> None:
    """Whoever of our cluster is there now belongs in one ring with us."""
    contact = await ring.endpoint.transport.identify(parse_address(loss.contact.address))
    if contact != ring.me and (await ring.endpoint.call(contact, Identify(), Standing)).member:
        await ring.merger.introduce(contact)
        if contact.id == loss.contact.id:
            loss.pause_s = min(loss.pause_s, ring.tuning.heartbeat_s)
