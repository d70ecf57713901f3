"""What an inner node does for its children: planting the lost again, and merging the sparse.

A root has no parent, so the peer that owns its hash plants it.
"""

import asyncio
import contextlib
import math
from typing import Final

import structlog

from peer.kautz.overlay import AUDIT_S
from peer.kautz.routing import Router
from peer.net.endpoint import DONE, CallFailed
from peer.ranges.forest import Forest, TreeNode
from peer.ranges.reach import Absent, Reach
from peer.tasks import Alarm, Progress
from protocol.charter import NEVER
from protocol.contact import Contact
from protocol.messages.link import BUSY, LEAVING, Done
from protocol.messages.ranges import Fold, Inspect, Inspected, Mind, Plant
from protocol.ranges import keys_under

log = structlog.get_logger()

_NODES_AN_AUDIT: Final = 16
_FLOOD: Final = 8
"""Leaves' worth of points. Fewer are taken at once, so that a write waits for few splits."""
_SETTLE_S: Final = 2.0
"""How long owners have to fill a new leaf, before it can be taken for sparse."""


class Parenting:
    def __init__(self, forest: Forest, reach: Reach, router: Router) -> None:
        self.alarm = Alarm()
        """Rung when a root may have become ours to plant."""
        self._forest = forest
        self._reach = reach
        self._router = router
        self._ring = forest.registry.ring
        self._clock = self._ring.endpoint.loop.time

    def start(self) -> None:
        self._reach.serve(Inspect, self._on_inspect)
        self._reach.serve(Plant, self._on_plant)
        self._reach.serve(Fold, self._on_fold)
        self._reach.serve(Mind, self._on_mind)

    @property
    def _grace_s(self) -> float:
        """For a node that is on its way from one peer to another."""
        return self._ring.endpoint.timing.patience_s(self._clock())

    # A child's side

    async def _on_inspect(self, sender: Contact, request: Inspect) -> Inspected:
        forest = self._forest
        if request.coming > _FLOOD * self._ring.tuning.leaf_size:
            await self._make_room(forest.find(request.tree, request.prefix))
        return self._report(forest.find(request.tree, request.prefix), request.key)

    async def _make_room(self, node: TreeNode) -> None:
        """Split before a flood, or its points would be handed down through every level."""
        if not node.children and len(node.prefix) < self._forest.curve.depth:
            node.splitting = node.splitting or Progress()
            node.alarm.ring()
        if node.splitting:
            await node.splitting.reach(1, self._grace_s)

    def _report(self, node: TreeNode, key: int | None = None) -> Inspected:
        forest = self._forest
        if node.children:
            return Inspected(stamp=node.stamp, children=tuple(node.children))
        deeds = forest.shelf.deeds.within(*node.keys) if key is not None else []
        return Inspected(
            stamp=node.stamp,
            load=forest.load(node),
            settled=forest.is_whole(node) and self._clock() - node.since >= _SETTLE_S,
            deed=next(
                ((low, high, it.term) for low, high, it in deeds if key in range(low, high)), None
            ),
        )

    async def _on_plant(self, sender: Contact, request: Plant) -> Inspected:
        return self._report(await self._plant(request.tree, request.prefix))

    async def _plant(self, tree: int, prefix: str) -> TreeNode:
        """Over its children, if some have outlived it. Otherwise as an empty leaf, to be filled."""
        forest, keys = self._forest, keys_under(tree, prefix, self._forest.curve)
        below = forest.child_prefixes(prefix) if len(prefix) < forest.curve.depth else []
        routes = await asyncio.gather(*(self._reach.route(tree, each) for each in below))
        if forest.holder.leaving:
            raise CallFailed(LEAVING)
        if node := forest.nodes.get(forest.hash_of(tree, prefix)):
            return node
        if any(routed.occupied for routed in routes):
            stamp = max((term for *_, term in forest.registry.terms.within(*keys)), default=NEVER)
            node = forest.add(tree, prefix, stamp, [routed.holder for routed in routes])
            node.doubt()
            return node
        log.info("recalling points from their owners", prefix=prefix)
        return forest.add(tree, prefix, forest.holder.recall([keys]), [])

    async def _on_fold(self, sender: Contact, request: Fold) -> Done:
        leaf = self._forest.find(request.tree, request.prefix)
        if leaf.children:
            raise CallFailed(BUSY)
        self._forest.remove(leaf)
        await self._forest.hand_over(leaf.keys, sender)
        return DONE

    # A parent's

    async def _on_mind(self, sender: Contact, request: Mind) -> Done:
        self._forest.find(request.tree, request.prefix).doubt()
        return DONE

    async def look_in_if_due(self, node: TreeNode) -> None:
        """Raises CallFailed."""
        forest, now = self._forest, self._clock()
        due = node.look_in_at <= now + 1e-3
        if due or node.look_in_at == math.inf:
            # However many nodes a peer has, it spends about the same on them while idle.
            node.look_in_at = now + AUDIT_S * max(1, len(forest.nodes) / _NODES_AN_AUDIT)
        if not due:
            return
        visits = (self._look_in_on(node, digit) for digit in range(len(node.children)))
        children = list(filter(None, await asyncio.gather(*visits)))
        if len(children) < len(node.children):
            node.look_in_at = now
            raise CallFailed(BUSY)
        # Half of the size that splits, so that a point more or less changes nothing.
        sparse = sum(child.load for child in children) <= self._ring.tuning.leaf_size // 2
        if sparse and not any(child.children for child in children) and forest.has(node):
            if all(child.settled for child in children):
                await self._merge(node)
            else:
                node.look_in_at = min(node.look_in_at, now + _SETTLE_S)

    async def _look_in_on(self, node: TreeNode, digit: int) -> Inspected | None:
        reach, tree, prefix = self._reach, node.tree, node.prefix + str(digit)
        inspect = Inspect(tree=tree, prefix=prefix)
        try:
            try:
                holder, report, _ = await reach.call(node.children[digit], inspect, Inspected)
            except Absent:
                await asyncio.sleep(self._grace_s / 2)
                holder = (await reach.route(tree, prefix)).holder
                if not self._forest.has(node) or self._forest.is_superseded(node):
                    return None
                report = await reach.call_at(holder, Plant(tree=tree, prefix=prefix), Inspected)
        except CallFailed:
            return None
        node.children[digit], node.stamp = holder, max(node.stamp, report.stamp)
        return report

    async def _merge(self, node: TreeNode) -> None:
        """If a child does not fold, the new leaf lacks its deed, and is planted again."""
        forest = self._forest
        # It has shrunk from beyond any size, so it alerts its parent, which may merge in turn.
        forest.add(node.tree, node.prefix, node.stamp, []).most_load = math.inf

        async def fold(prefix: str, holder: Contact) -> None:
            with contextlib.suppress(CallFailed):
                await self._reach.call_at(holder, Fold(tree=node.tree, prefix=prefix), Done)

        await asyncio.gather(*map(fold, forest.child_prefixes(node.prefix), node.children))

    # The roots

    async def keep_roots(self) -> None:
        while True:
            await self.alarm.sleep()
            if not (missing := self._missing_roots()):
                continue
            if any(map(self._forest.has_term, missing)):
                await asyncio.sleep(self._grace_s)
            try:
                for tree in self._missing_roots():
                    if tree in missing:
                        await self._plant(tree, "")
            except CallFailed:
                await asyncio.sleep(self._ring.tuning.retry_s)
            self.alarm.ring()

    def _missing_roots(self) -> list[int]:
        """A tree of lists is planted only once some owner has asked for it, by making a term."""
        forest, registry = self._forest, self._forest.registry
        return [
            tree
            for index in (forest.indexes() if registry.briefed else ())
            for tree in (index.tree, index.tree_of_lists)
            if (key := forest.hash_of(tree, "")) not in forest.nodes
            and self._router.owns(key)
            and (tree == index.tree or forest.has_term(tree))
        ]
