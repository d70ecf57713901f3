"""What an inner node does for its children: planting the lost again, and merging the sparse.

A root has no parent, so the peer that owns its hash plants it.
"""

import asyncio
from typing import Final

import structlog

from peer.kautz.routing import Router
from peer.net.endpoint import DONE, CallFailed
from peer.ranges.forest import Forest, TreeNode
from peer.ranges.reach import Absent, Reach
from peer.tasks import Alarm
from protocol.contact import Contact
from protocol.messages.link import BUSY, LEAVING, Done
from protocol.messages.ranges import Fold, Inspect, Inspected, Mind, Plant
from protocol.ranges import keys_under

log = structlog.get_logger()

SETTLE_S: Final = 2.0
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
        return self._report(self._forest.find(request.tree, request.prefix), request.key)

    def _report(self, node: TreeNode, key: int | None = None) -> Inspected:
        forest = self._forest
        if node.children:
            return Inspected(stamp=node.stamp, children=tuple(node.children))
        deeds = forest.shelf.deeds.within(*node.keys)
        around = [(low, high, deed.term) for low, high, deed in deeds if low <= (key or -1) < high]
        return Inspected(
            stamp=node.stamp,
            points=forest.points(node),
            settled=forest.is_whole(node) and self._clock() - node.since >= SETTLE_S,
            deed=around[0] if around else None,
        )

    async def _on_plant(self, sender: Contact, request: Plant) -> Inspected:
        forest = self._forest
        if forest.holder.leaving:
            raise CallFailed(LEAVING)
        node = forest.nodes.get(forest.key_of(request.tree, request.prefix))
        return self._report(node or self._plant(request.tree, request.prefix))

    def _plant(self, tree: int, prefix: str) -> TreeNode:
        forest = self._forest
        log.info("recalling points from their owners", prefix=prefix)
        term = forest.holder.recall([keys_under(tree, prefix, forest.curve)])
        return forest.add(tree, prefix, term, [])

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

    async def look_in(self, node: TreeNode) -> float | None:
        """Returns how soon to do so again, if there is a reason to. Raises CallFailed."""
        visits = (self._look_in_on(node, digit) for digit in range(len(node.children)))
        reports = await asyncio.gather(*visits)
        if None in reports:
            raise CallFailed(BUSY)
        children = list(filter(None, reports))
        # Half of the size that splits, so that a point more or less changes nothing.
        sparse = sum(child.points for child in children) <= self._ring.tuning.leaf_size // 2
        if not sparse or any(child.children for child in children) or not self._forest.has(node):
            return None
        if not all(child.settled for child in children):
            return SETTLE_S
        await self._merge(node)
        return None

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
        leaf = forest.add(node.tree, node.prefix, node.stamp, [])
        leaf.most_points = self._ring.tuning.leaf_size + 1
        folds = [
            self._reach.call_at(holder, Fold(tree=node.tree, prefix=prefix), Done)
            for prefix, holder in zip(
                forest.child_prefixes(node.prefix), node.children, strict=True
            )
            if holder != self._ring.me
        ]
        await asyncio.gather(*folds, return_exceptions=True)

    # The roots

    async def keep_roots(self) -> None:
        registry = self._forest.registry
        while True:
            await self.alarm.sleep()
            missing = self._missing_roots()
            if any(registry.terms.within(*self._keys(tree)) for tree in missing):
                await asyncio.sleep(self._grace_s)
                self.alarm.ring()
            for tree in self._missing_roots():
                if tree in missing:
                    self._plant(tree, "")

    def _missing_roots(self) -> list[int]:
        """A tree of lists is planted only once some owner has asked for it, by making a term."""
        forest, registry = self._forest, self._forest.registry
        return [
            tree
            for index in (forest.indexes() if registry.briefed else ())
            for tree in (index.tree, index.tree_of_lists)
            if (key := forest.key_of(tree, "")) not in forest.nodes
            and self._router.owns(key)
            and (tree == index.tree or registry.terms.within(*self._keys(tree)))
        ]

    def _keys(self, tree: int) -> tuple[int, int]:
        return keys_under(tree, "", self._forest.curve)
