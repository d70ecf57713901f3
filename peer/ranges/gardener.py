"""Each tree node's own upkeep: moving to its owner, splitting, and giving up."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Final

from peer.kautz.overlay import AUDIT_S
from peer.kautz.routing import Router
from peer.net.endpoint import DONE, CallFailed
from peer.ranges.forest import Forest, TreeNode
from peer.ranges.parenting import SETTLE_S, Parenting
from peer.ranges.reach import Reach
from peer.tasks import Backoff, Tasks
from protocol.contact import Contact
from protocol.intervals import Region
from protocol.messages.link import BUSY, LEAVING, UNSUPPORTED, Done
from protocol.messages.ranges import Graft
from protocol.ranges import keys_under

_AT_ONCE: Final = 32
_LEAVE_TRIES: Final = 3


class Gardener:
    def __init__(self, forest: Forest, reach: Reach, router: Router, parenting: Parenting) -> None:
        self._forest = forest
        self._reach = reach
        self._router = router
        self._parenting = parenting
        self._ring = forest.registry.ring
        self._clock = self._ring.endpoint.loop.time
        self._moving = asyncio.Semaphore(_AT_ONCE)
        self._tasks = Tasks()

    def start(self) -> None:
        forest = self._forest
        forest.watchers.append(self._adopt)
        forest.holder.on_write = self._on_write
        forest.holder.on_parcel = self._on_parcel
        self._reach.serve(Graft, self._on_graft)

    def _adopt(self, node: TreeNode) -> None:
        self._tasks.spawn(self._tend(node), "tend a tree node")

    def _on_write(self, keys: Region, labels: Mapping[int, str]) -> None:
        for *_, leaf in self._forest.leaves.within(*keys):
            leaf.alarm.ring()

    def _on_parcel(self, keys: Region) -> None:
        self._forest.drop_stray_deeds(keys)
        for *_, leaf in self._forest.leaves.within(*keys):
            leaf.since = self._clock()
            leaf.alarm.ring()

    async def _on_graft(self, sender: Contact, graft: Graft) -> Done:
        forest = self._forest
        if forest.holder.leaving or len(graft.children) not in (0, forest.curve.base):
            raise CallFailed(LEAVING if forest.holder.leaving else UNSUPPORTED)
        ours = forest.nodes.get(forest.key_of(graft.tree, graft.prefix))
        if ours is None or ours.stamp <= graft.stamp:
            node = forest.add(graft.tree, graft.prefix, graft.stamp, list(graft.children))
            # Whatever its last holder was about to look into is ours to now.
            node.doubted = bool(graft.children)
        return DONE

    async def _tend(self, node: TreeNode) -> None:
        tuning = self._ring.tuning
        backoff = Backoff(tuning.retry_s / 2, tuning.heartbeat_s)
        while self._forest.has(node):
            try:
                pause_s = await self._step(node)
                backoff.reset()
            except CallFailed:
                pause_s = backoff.next()
            if self._forest.has(node) and not await node.alarm.sleep(pause_s):
                node.doubted = bool(node.children)

    async def _step(self, node: TreeNode) -> float | None:
        """Returns how long until the node needs another. Raises CallFailed."""
        forest, now = self._forest, self._clock()
        if self._is_dying(node):
            # A deed or a definition may be on its way.
            left_s = node.since + self._ring.endpoint.timing.patience_s(now) - now
            if left_s > 1e-3:
                return left_s
            await self._give_up(node)
        elif self._router.owns(node.key) is False:
            await self._move(node)
        elif node.children:
            if node.doubted:
                node.doubted = False
                return await self._parenting.look_in(node) or AUDIT_S
            return AUDIT_S
        elif forest.points(node) > self._ring.tuning.leaf_size:
            await self._split(node)
        else:
            await self._mind_sparseness(node)
        return None

    def _is_dying(self, node: TreeNode) -> bool:
        forest = self._forest
        if not forest.is_defined(node.tree):
            return True
        return forest.is_superseded(node) if node.children else not forest.is_whole(node)

    async def _give_up(self, node: TreeNode) -> None:
        forest = self._forest
        forest.remove(node)
        if not node.children:
            forest.drop_stray_deeds(node.keys)
        self._parenting.alarm.ring()
        if forest.is_defined(node.tree):
            await self._reach.alert_parent(node.tree, node.prefix)

    async def _mind_sparseness(self, leaf: TreeNode) -> None:
        points = self._forest.points(leaf)
        if points < leaf.most_points and points <= self._ring.tuning.leaf_size // 2:
            await self._reach.alert_parent(leaf.tree, leaf.prefix)
            leaf.most_points = points
            # Removals come in bursts. A write that overfills it meanwhile can wait that long.
            await asyncio.sleep(SETTLE_S / 4)
        leaf.most_points = max(leaf.most_points, points)

    async def _move(self, node: TreeNode) -> None:
        forest = self._forest
        async with self._moving:
            heir = (await self._reach.route(node.tree, node.prefix)).holder
            if heir == self._ring.me or not forest.has(node):
                raise CallFailed(BUSY)
            children = tuple(node.children)
            graft = Graft(tree=node.tree, prefix=node.prefix, stamp=node.stamp, children=children)
            await self._reach.call_at(heir, graft, Done)
            if forest.has(node):
                forest.remove(node)
                self._parenting.alarm.ring()
                if not children:
                    await forest.hand_over(node.keys, heir)

    async def _split(self, leaf: TreeNode) -> None:
        """Until a child's deeds have left, writes still land here, and leave with them."""
        forest, prefixes = self._forest, self._forest.child_prefixes(leaf.prefix)
        routes = await asyncio.gather(*(self._reach.route(leaf.tree, each) for each in prefixes))
        if not (forest.has(leaf) and forest.is_whole(leaf)):
            return
        stamp = max(deed.term for *_, deed in forest.shelf.deeds.within(*leaf.keys))
        heirs = [routed.holder for routed in routes]
        forest.remove(leaf)
        inner = forest.add(leaf.tree, leaf.prefix, stamp, heirs)

        async def settle(prefix: str, heir: Contact) -> None:
            keys = keys_under(leaf.tree, prefix, forest.curve)
            try:
                graft = Graft(tree=leaf.tree, prefix=prefix, stamp=stamp, children=())
                await self._reach.call_at(heir, graft, Done)
                await forest.hand_over(keys, heir)
            except CallFailed:
                forest.drop_stray_deeds(keys)
                inner.doubt()

        await asyncio.gather(*map(settle, prefixes, heirs))

    async def leave(self) -> None:
        """Once our labels have gone. What is not taken will be planted again."""
        forest = self._forest
        forest.holder.leaving = True
        await self._tasks.close()
        backoff = Backoff(self._ring.tuning.retry_s, self._ring.tuning.patience_s)

        async def move(node: TreeNode) -> None:
            with contextlib.suppress(CallFailed):
                await self._move(node)

        for _ in range(_LEAVE_TRIES):
            if forest.nodes:
                await backoff.wait()
                await asyncio.gather(*map(move, list(forest.nodes.values())))
