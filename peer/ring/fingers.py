"""Keeping fingers right: often after a change, and ever more rarely while nothing changes."""

import asyncio
import contextlib
import random
from typing import TYPE_CHECKING, Final

from peer.net.endpoint import CallFailed
from peer.tasks import Alarm
from protocol.contact import Contact
from protocol.messages.ring import Precedes, WhoPrecedes
from protocol.ring import advance, between, next_target

if TYPE_CHECKING:
    from peer.ring.chord import Ring

_RESIZED: Final = 1.5
_BACKOFF: Final = 8


async def keep_fingers(ring: "Ring", rng: random.Random) -> None:
    table, alarm = ring.table, Alarm()
    soonest_s, latest_s = ring.tuning.sweep_s
    pause_s, size, count = soonest_s, 0, 0

    def wake_if_outdated() -> None:
        """One neighbour more or less says little about fingers. These things say a lot."""
        resized = not size / _RESIZED < table.size_estimate < size * _RESIZED
        if ring.member and (resized or len(table.routes) < count):
            alarm.ring()

    ring.watchers.append(wake_if_outdated)
    while True:
        if await alarm.sleep(pause_s * rng.uniform(0.75, 1.25)):
            # Changes come in bursts. Let this one pass.
            pause_s = soonest_s
            await asyncio.sleep(soonest_s * rng.uniform(0.75, 1.25))
            await alarm.sleep(0)
        before = table.fingers
        if ring.member:
            size, count = table.size_estimate, 0
            with contextlib.suppress(CallFailed):
                await _sweep(ring)
                await _look_for_other_rings(ring, rng)
            size, count = table.size_estimate, len(table.routes)
        pause_s = min(latest_s, pause_s * (_BACKOFF if table.fingers == before else 2))


async def _sweep(ring: "Ring") -> None:
    table = ring.table
    reached = table.horizon
    while not table.whole and (target := next_target(table.arity, reached)) is not None:
        key = advance(ring.me.id, target)
        finger = next((each for each in table.fingers if table.offset(each.id) >= target), None)
        if finger is None or not await _still_owns(ring, finger, key):
            finger = (await ring.router.lookup(key)).successors[0]
            table.offer(finger)
        reached = table.offset(finger.id)
        if reached < target:
            return


async def _still_owns(ring: "Ring", finger: Contact, key: int) -> bool:
    """One round trip, where a lookup would take log N."""
    try:
        reply = await ring.endpoint.call(finger, WhoPrecedes(ring=ring.name), Precedes)
    except CallFailed:
        ring.table.remove_finger(finger)
        return False
    before = reply.predecessor
    return before is not None and (key == finger.id or between(before.id, key, finger.id))


async def _look_for_other_rings(ring: "Ring", rng: random.Random) -> None:
    """Stabilising cannot see a second ring, nor a ring that winds round twice. Routing can."""
    if ring.table.routes and not ring.table.whole:
        await ring.merger.introduce_self_to(rng.choice(ring.table.routes))
