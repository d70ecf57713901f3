"""What must be true soon after the last fault of a history."""

import asyncio
import random
from itertools import pairwise
from typing import Final

from peer.node import Node
from peer.search.request import Strategy
from peer.sim.fleet import Fleet
from peer.sim.inquiry import Inquiry, has_size
from peer.sim.invariants import flaw_in_kautz, flaw_in_trees
from peer.sim.oracle import Violation
from peer.sim.workload import Workload
from protocol.intervals import IntervalMap
from protocol.keywords import KEYWORD_KEYS

AMPLE: Final = 10_000
"""With this capacity, no entry may be turned away."""
_HEAL_S: Final = 60.0
_LAST_TRIES: Final = 6


async def require_healing(fleet: Fleet, workload: Workload, rng: random.Random) -> None:
    """Wait until the fleet is in order and gives complete answers. Raises Violation."""

    async def require_answer(strategy: Strategy, inquiry: Inquiry) -> None:
        """A trial or a recall that began before the end may still cost an answer or two."""
        for _ in range(_LAST_TRIES):
            asker = rng.choice(fleet.processes)
            outcome = await asker.run(workload.ask(asker, inquiry, strategy))
            if outcome.complete or any(each.state == "full" for each in outcome.log.lookups):
                return
            await asyncio.sleep(1)
        raise Violation(f"the healed ring gives no complete answer: {outcome.gaps[0].message}")

    try:
        await fleet.until(lambda: _flaw(fleet), _HEAL_S)
    except TimeoutError as error:
        raise Violation(f"the ring did not heal: {error}") from None
    for strategy in ("broadcast", "keyword"):
        await require_answer(strategy, Inquiry("id in [r0, r1, r2]"))
    if fleet.processes[0].node.ranges.forest.indexes():
        await require_answer("range", Inquiry("size >= 0", has_size))


def _flaw(fleet: Fleet) -> str | None:
    nodes = [process.node for process in fleet.processes]
    return (
        _flaw_in_views(nodes)
        or fleet.flaw()
        or flaw_in_kautz(nodes)
        or flaw_in_trees(nodes)
        or _flaw_in_deeds(nodes, fleet.tuning.capacity)
    )


def _flaw_in_views(nodes: list[Node]) -> str | None:
    """Each peer is sure of its successor and of the charter, and misses nobody who is running."""
    running = {node.me.id for node in nodes}
    for node in nodes:
        registry = node.indexes.registry
        if node.searches.station.span().after is None:
            return f"{node.me.name} vouches for no successor"
        if registry.trusted() != nodes[0].indexes.registry.current:
            return f"{node.me.name} has not had the charter confirmed"
        for peer in (*node.ring.absences.unreachable(), *registry.lost):
            if peer.id in running:
                return f"{node.me.name} still misses {peer.name}"
    return None


def _flaw_in_deeds(nodes: list[Node], capacity: int) -> str | None:
    """Each key must be held exactly once, under the charter's term, and with nothing lost."""
    deeds = sorted(piece for node in nodes for piece in node.keywords.shelf.deeds.pieces)
    if any(left[1] > right[0] for left, right in pairwise(deeds)):
        return "two peers hold one key"
    held = IntervalMap((low, high, deed.term) for low, high, deed in deeds)
    if held.pieces != IntervalMap(nodes[0].indexes.registry.current.terms).within(*KEYWORD_KEYS):
        return "the deeds are not those of the charter"
    if capacity >= AMPLE and any(deed.lossy for *_, deed in deeds):
        return "entries were turned away, though there is room"
    return None
