"""The tree nodes that one peer keeps."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final

from peer.index.holder import Holder
from peer.index.registry import Registry
from peer.net.endpoint import CallFailed
from peer.tasks import Alarm, Progress
from protocol.charter import Stamp
from protocol.contact import Contact
from protocol.intervals import IntervalMap, Region
from protocol.kautz import kautz_hash
from protocol.messages.index import MOVED
from protocol.ranges import RangeIndex, keys_under, range_indexes
from protocol.zcurve import curve_of

_OWNERS_A_POINT: Final = 16


@dataclass(eq=False, slots=True)
class TreeNode:
    tree: int
    prefix: str
    hash: str
    keys: Region
    stamp: Stamp
    """The newest term known to be in use below it."""
    children: list[Contact]
    """Where each was last seen. A leaf has none."""
    since: float
    """When it came here, or last received a deed."""
    most_load: float = 0
    """Of a leaf, since its parent was last told that it is sparse."""
    look_in_at: float = math.inf
    """When an inner node is next to see that no child is lost or sparse."""
    splitting: Progress | None = None
    """A split that is wanted or under way. It advances once the children have their deeds."""
    lost: bool = False
    """It has given up, or a leaf above or below has displaced it. Its parent must be told."""
    alarm: Alarm = field(default_factory=Alarm)

    def doubt(self) -> None:
        self.look_in_at = -math.inf
        self.alarm.ring()


class Forest:
    def __init__(self, registry: Registry, holder: Holder) -> None:
        self.registry = registry
        self.holder = holder
        self.shelf = holder.shelf
        self.curve = curve_of(registry.ring.tuning.kautz_base)
        self.nodes: dict[str, TreeNode] = {}
        self.leaves = IntervalMap[TreeNode]()
        self.watchers: list[Callable[[TreeNode], None]] = []
        """Called with each new node."""
        self._clock = registry.ring.endpoint.loop.time

    def indexes(self) -> tuple[RangeIndex, ...]:
        return range_indexes(self.registry.current.definitions, self.curve.base)

    def is_defined(self, tree: int) -> bool:
        return any(tree in (index.tree, index.tree_of_lists) for index in self.indexes())

    def has_term(self, tree: int) -> bool:
        """Whether it has ever been planted, or asked for."""
        return bool(self.registry.terms.within(*keys_under(tree, "", self.curve)))

    def hash_of(self, tree: int, prefix: str) -> str:
        return kautz_hash(f"{tree}/{prefix}", self.curve.base)

    def child_prefixes(self, prefix: str) -> list[str]:
        return [prefix + str(digit) for digit in range(self.curve.base)]

    def find(self, tree: int, prefix: str) -> TreeNode:
        """Raises CallFailed."""
        if (node := self.nodes.get(self.hash_of(tree, prefix))) is None:
            raise CallFailed(MOVED)
        return node

    def has(self, node: TreeNode) -> bool:
        return self.nodes.get(node.hash) is node

    def points(self, leaf: TreeNode) -> int:
        return self.shelf.count_keys(*leaf.keys)

    def load(self, leaf: TreeNode) -> int:
        """Its points; or more, if they have many owners each."""
        return max(self.points(leaf), math.ceil(self.shelf.count(*leaf.keys) / _OWNERS_A_POINT))

    def is_overfull(self, leaf: TreeNode) -> bool:
        """No split would part the owners of one point."""
        return self.load(leaf) > self.registry.ring.tuning.leaf_size and self.points(leaf) > 1

    def is_whole(self, leaf: TreeNode) -> bool:
        return not self.shelf.deeds.gaps(*leaf.keys)

    def is_superseded(self, node: TreeNode) -> bool:
        """Whether an ancestor seems to have been planted again, above it."""
        terms = self.registry.terms
        renewed = all(term > node.stamp for *_, term in terms.within(*node.keys))
        return renewed and not terms.gaps(*node.keys)

    # Changes

    def add(self, tree: int, prefix: str, stamp: Stamp, children: list[Contact]) -> TreeNode:
        """It replaces the node of that name, and a leaf also any leaves above or below it."""
        keys = keys_under(tree, prefix, self.curve)
        node = TreeNode(
            tree, prefix, self.hash_of(tree, prefix), keys, stamp, children, self._clock()
        )
        ousted = [] if children else [leaf for *_, leaf in self.leaves.within(*keys)]
        ousted += filter(None, [self.nodes.get(node.hash)])
        for each in ousted:
            each.lost = each.prefix != prefix
            self.remove(each)
        self.nodes[node.hash] = node
        if not children:
            self.leaves.set(*keys, node)
        for each in ousted:
            if not each.children:
                self.drop_stray_deeds(each.keys)
        for watcher in self.watchers:
            watcher(node)
        return node

    def remove(self, node: TreeNode) -> None:
        """Its deeds stay on the shelf, to be handed over or dropped."""
        if self.has(node):
            del self.nodes[node.hash]
            if not node.children:
                self.leaves.set(*node.keys, None)
            node.alarm.ring()

    def drop_stray_deeds(self, keys: Region) -> None:
        for low, high in self.leaves.gaps(*keys):
            self.shelf.clear(low, high)

    async def hand_over(self, keys: Region, heir: Contact) -> None:
        """Deeds that the heir does not take are lost, and will be made again."""
        try:
            if heir != self.registry.ring.me:
                await self.holder.hand_over(*keys, heir)
        finally:
            self.drop_stray_deeds(keys)
