"""The paper's Prune: down the links in parallel, to every leaf that the box meets.

A node answers only once its children have, and its children share out its stretch exactly. So an
answer without a flaw has read every part of the box, under a deed that the asker believes.
"""

import asyncio
from collections.abc import Sequence
from itertools import chain
from typing import Final

from peer.net.endpoint import CallFailed
from peer.ranges.forest import Forest, TreeNode
from peer.ranges.reach import Absent, Reach
from protocol import limits
from protocol.charter import Terms
from protocol.contact import Contact
from protocol.intervals import IntervalMap
from protocol.messages.index import Entry
from protocol.messages.ranges import MAX_TRACED, Descend, Descended, Flaw, Link, Visited
from protocol.ranges import key_of, keys_under, tree_and_place
from protocol.zcurve import encloses, meet

_REPLY_BYTES: Final = limits.FRAME_BYTES // 2
_MAX_ENTRY_VALUES: Final = limits.FRAME_VALUES // 4
_VALUES_AN_ENTRY: Final = 12
"""Beside its list of owners, and with room to spare."""
_WORST_FIRST: Final[tuple[Flaw, ...]] = ("unreachable", "cold", "common")


def _weight(peer: Contact) -> int:
    return 32 + len((peer.name + peer.address).encode())


class Pruner:
    def __init__(self, forest: Forest, reach: Reach) -> None:
        self._forest = forest
        self._reach = reach
        self._me = forest.registry.ring.me

    def start(self) -> None:
        self._reach.serve(Descend, self._on_descend)

    async def _on_descend(self, sender: Contact, request: Descend) -> Descended:
        node = self._forest.find(request.tree, request.prefix)
        return await self._fan_out(node, request) if node.children else self._read(node, request)

    # A leaf

    def _read(self, leaf: TreeNode, request: Descend) -> Descended:
        curve, shelf, box = self._forest.curve, self._forest.shelf, request.box
        first, end = (key_of(leaf.tree, place) for place in curve.extent(box))
        low, high = max(first, leaf.keys[0]), min(end, leaf.keys[1])
        held = [(start, stop, deed.term) for start, stop, deed in shelf.deeds.within(low, high)]
        believed = IntervalMap.of_sorted(request.terms).within(low, high)
        if held != believed or shelf.deeds.gaps(low, high):
            return Descended(flaw="cold", trace=self._traced(request, leaf, 0))
        keys = list(shelf.keys(low, high))
        if not encloses(box, curve.box(leaf.prefix, len(box))):
            keys = [
                key for key in keys if meet(box, curve.box_at(tree_and_place(key)[1], len(box)))
            ]
        positions: dict[Contact, int] = {}
        entries, weight, values = [], 0, 0
        for key in keys:
            owners, common = shelf.read(key)
            weight += sum(_weight(each) for each in owners if each not in positions)
            values += (len(owners) + _VALUES_AN_ENTRY) * request.points
            if weight > _REPLY_BYTES or values > _MAX_ENTRY_VALUES:
                break
            listed = tuple(positions.setdefault(each, len(positions)) for each in owners)
            entries.append(Entry(key, listed, common))
        # Entries say which of them are common, and the asker may find that those do not matter.
        common = not request.points and any(entry.common for entry in entries)
        return Descended(
            owners=tuple(positions),
            entries=tuple(entries) if request.points else (),
            flaw="common" if common or len(entries) < len(keys) else None,
            depth=len(leaf.prefix),
            trace=self._traced(request, leaf, len(positions)),
        )

    def _traced(self, request: Descend, node: TreeNode, owners: int) -> tuple[Visited, ...]:
        visited = Visited(node.prefix, self._me.name, not node.children, owners)
        return (visited,) if request.trace else ()

    # An inner node

    async def _fan_out(self, node: TreeNode, request: Descend) -> Descended:
        forest, box = self._forest, request.box
        prefixes = forest.child_prefixes(node.prefix)
        met = [each for each in prefixes if meet(box, forest.curve.box(each, len(box)))]
        asked = met[: request.leaves]
        share = request.leaves and request.leaves // max(1, len(asked))
        replies = await asyncio.gather(*(self._ask(node, each, request, share) for each in asked))
        pruned = [each for each in prefixes if each not in met]

        # What would not fit in a frame is left for the asker to fetch from the child itself.
        owners: dict[Contact, None] = {}
        left, rest, weight = met[len(asked) :], list[Link](), 0
        for prefix, reply in zip(asked, replies, strict=True):
            more = sum(_weight(each) for each in reply.owners if each not in owners)
            more += sum(_weight(link.holder) + len(link.prefix) for link in reply.rest)
            if weight + more > _REPLY_BYTES:
                left.append(prefix)
            else:
                weight += more
                owners |= dict.fromkeys(reply.owners)
                rest += reply.rest
        rest += [Link(prefix, node.children[int(prefix[-1])]) for prefix in left]
        trace = chain(self._traced(request, node, len(owners)), *(each.trace for each in replies))
        unvisited = chain(pruned * request.trace, *(each.trace_pruned for each in replies))
        return Descended(
            owners=tuple(owners),
            rest=tuple(rest),
            flaw=worst_flaw(replies),
            depth=max((each.depth for each in replies), default=len(node.prefix) + 1),
            hops=max((each.hops for each in replies), default=0),
            messages=sum(each.messages for each in replies),
            visited=1 + sum(each.visited for each in replies),
            pruned=len(pruned) + sum(each.pruned for each in replies),
            trace=tuple(sorted(trace, key=lambda each: len(each.prefix)))[:MAX_TRACED],
            trace_pruned=tuple(sorted(unvisited, key=len))[:MAX_TRACED],
        )

    async def _ask(
        self, node: TreeNode, prefix: str, request: Descend, leaves: int | None
    ) -> Descended:
        keys, digit = keys_under(node.tree, prefix, self._forest.curve), int(prefix[-1])
        terms: Terms = tuple(IntervalMap.of_sorted(request.terms).within(*keys))
        onward = request.but(prefix=prefix, terms=terms, leaves=leaves)
        holder, reply = await descend(self._reach, node.children[digit], onward)
        if holder is None:
            node.doubt()
        else:
            node.children[digit] = holder
        return reply


async def descend(
    reach: Reach, link: Contact, request: Descend
) -> tuple[Contact | None, Descended]:
    """Where the node is, if it was reached, and its answer, with the way there counted in."""
    try:
        holder, reply, hops = await reach.call(link, request, Descended)
    except CallFailed as failure:
        flaw: Flaw = "cold" if isinstance(failure, Absent) else "unreachable"
        return None, Descended(flaw=flaw, visited=0)
    counted = {"hops": reply.hops + hops, "messages": reply.messages + 2 * hops}
    return holder, reply.but(**counted)


def worst_flaw(replies: Sequence[Descended]) -> Flaw | None:
    return next((flaw for flaw in _WORST_FIRST if any(it.flaw == flaw for it in replies)), None)
