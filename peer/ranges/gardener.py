"""Each tree node's own upkeep: moving to its owner, splitting, and giving up."""

import asyncio
import contextlib
from collections.abc import Mapping
from typing import Final

from peer.kautz.routing import Router
from peer.net.endpoint import DONE, CallFailed
from peer.ranges.forest import Forest, TreeNode
from peer.ranges.parenting import Parenting
from peer.ranges.reach import Absent, Reach
from peer.tasks import Backoff, Progress, Tasks
from protocol.contact import Contact
from protocol.intervals import Region
from protocol.messages.link import BUSY, LEAVING, UNSUPPORTED, Done
from protocol.messages.ranges import Graft
from protocol.ranges import keys_under

_AT_ONCE: Final = 32
_LEAVE_TRIES: Final = 5
_REPORT_TRIES: Final = 8


class Gardener:
    def __init__(self, forest: Forest, reach: Reach, router: Router, parenting: Parenting) -> None:
        self._forest = forest
        self._reach = reach
        self._router = router
        self._parenting = parenting
        self._ring = forest.registry.ring
        self._clock = self._ring.endpoint.loop.time
        self._moving = asyncio.Semaphore(_AT_ONCE)
        self._failures = 0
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
        ours = forest.nodes.get(forest.hash_of(graft.tree, graft.prefix))
        if ours is None or ours.stamp <= graft.stamp:
            node = forest.add(graft.tree, graft.prefix, graft.stamp, list(graft.children))
            # Whatever its last holder was about to look into is ours to now.
            node.doubt()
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
                self._failures += 1
            if self._forest.has(node):
                await node.alarm.sleep(pause_s)
        if node.lost:
            await self._report_loss(node, backoff)

    async def _report_loss(self, node: TreeNode, backoff: Backoff) -> None:
        """Otherwise only a query, a write or an audit, many minutes away, would find the hole."""
        for _ in range(_REPORT_TRIES):
            try:
                if self._forest.is_defined(node.tree):
                    await self._reach.alert_parent(node.tree, node.prefix)
                return
            except Absent:
                return  # A parent that arrives, or is planted, looks in on its children.
            except CallFailed:
                self._failures += 1
                await backoff.wait()

    async def _step(self, node: TreeNode) -> float | None:
        """Returns how long until the node needs another. Raises CallFailed."""
        forest, now = self._forest, self._clock()
        if self._is_dying(node):
            # A deed or a definition may be on its way.
            left_s = node.since + self._ring.endpoint.timing.patience_s(now) - now
            if left_s > 1e-3:
                return left_s
            self._give_up(node)
        elif self._router.owns(node.hash) is False:
            await self._move(node)
        elif node.children:
            await self._parenting.look_in_if_due(node)
            return max(0.0, node.look_in_at - self._clock())
        elif node.splitting or forest.is_overfull(node):
            await self._split(node)
        else:
            await self._mind_sparseness(node)
        return None

    def _is_dying(self, node: TreeNode) -> bool:
        forest = self._forest
        if not forest.is_defined(node.tree):
            return True
        return forest.is_superseded(node) if node.children else not forest.is_whole(node)

    def _give_up(self, node: TreeNode) -> None:
        forest = self._forest
        node.lost = True
        forest.remove(node)
        if not node.children:
            forest.drop_stray_deeds(node.keys)
        self._parenting.alarm.ring()

    async def _mind_sparseness(self, leaf: TreeNode) -> None:
        load = self._forest.load(leaf)
        if load < leaf.most_load and load <= self._ring.tuning.leaf_size // 2:
            await self._reach.alert_parent(leaf.tree, leaf.prefix)
            leaf.most_load = load
            # Removals come in bursts, and one alert will do for each.
            await asyncio.sleep(self._ring.tuning.retry_s)
        leaf.most_load = max(leaf.most_load, load)

    async def _move(self, node: TreeNode) -> None:
        forest = self._forest
        # A root does not queue: its new owner would soon take it for lost.
        async with self._moving if node.prefix else contextlib.nullcontext():
            heir = (await self._reach.route(node.tree, node.prefix)).holder
            if heir == self._ring.me or not forest.has(node):
                raise CallFailed(BUSY)
            children = tuple(node.children)
            graft = Graft(tree=node.tree, prefix=node.prefix, stamp=node.stamp, children=children)
            await self._reach.call_at(heir, graft, Done)
            if not forest.has(node):
                return
            forest.remove(node)
            self._parenting.alarm.ring()
            if not children:
                await forest.hand_over(node.keys, heir)
        await self._reach.alert_parent(node.tree, node.prefix)

    async def _split(self, leaf: TreeNode) -> None:
        """Raises CallFailed. Whoever waits for it goes on either way."""
        splitting = leaf.splitting = leaf.splitting or Progress()
        try:
            await self._share_out(leaf)
        finally:
            leaf.splitting = None
            splitting.advance()

    async def _share_out(self, leaf: TreeNode) -> None:
        """Until a child's deeds have left, writes still land here, and leave with them."""
        forest, prefixes = self._forest, self._forest.child_prefixes(leaf.prefix)
        routes = await asyncio.gather(*(self._reach.route(leaf.tree, each) for each in prefixes))
        if not (forest.has(leaf) and forest.is_whole(leaf)):
            return
        stamp = max(deed.term for *_, deed in forest.shelf.deeds.within(*leaf.keys))
        heirs = [routed.holder for routed in routes]
        forest.remove(leaf)
        inner = forest.add(leaf.tree, leaf.prefix, stamp, heirs)
        inner.splitting = leaf.splitting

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

    async def leave(self, within_s: float) -> None:
        """With our labels gone, each node moves by itself. What stays will be planted again."""
        self._forest.holder.leaving = True
        until, patience = self._clock() + within_s, self._failures + _LEAVE_TRIES * len(self._tasks)
        while self._tasks and self._clock() < until and self._failures < patience:
            await asyncio.sleep(self._ring.tuning.retry_s / 4)
        await self._tasks.close()
