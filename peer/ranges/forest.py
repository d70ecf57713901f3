"""The tree nodes that one peer keeps."""

from collections.abc import Callable
from dataclasses import dataclass, field

from peer.index.holder import Holder
from peer.index.registry import Registry
from peer.net.endpoint import CallFailed
from peer.tasks import Alarm
from protocol.charter import Stamp
from protocol.contact import Contact
from protocol.intervals import IntervalMap, Region
from protocol.kautz import kautz_hash
from protocol.messages.index import MOVED
from protocol.ranges import RangeIndex, keys_under, range_indexes
from protocol.zcurve import curve_of


@dataclass(eq=False, slots=True)
class TreeNode:
    tree: int
    prefix: str
    key: str
    """Its Kautz hash."""
    keys: Region
    stamp: Stamp
    """The newest term known to be in use below it."""
    children: list[Contact]
    """Where each was last seen. A leaf has none."""
    since: float
    """When it came here, or last received a deed."""
    most_points: int = 0
    """Since its parent was last told that it is sparse."""
    doubted: bool = False
    """A child may be lost or sparse."""
    alarm: Alarm = field(default_factory=Alarm)

    def doubt(self) -> None:
        self.doubted = True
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

    def key_of(self, tree: int, prefix: str) -> str:
        return kautz_hash(f"{tree}/{prefix}", self.curve.base)

    def child_prefixes(self, prefix: str) -> list[str]:
        return [prefix + str(digit) for digit in range(self.curve.base)]

    def find(self, tree: int, prefix: str) -> TreeNode:
        """Raises CallFailed."""
        if (node := self.nodes.get(self.key_of(tree, prefix))) is None:
            raise CallFailed(MOVED)
        return node

    def has(self, node: TreeNode) -> bool:
        return self.nodes.get(node.key) is node

    def points(self, leaf: TreeNode) -> int:
        return self.shelf.count_keys(*leaf.keys)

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
        keys, key = keys_under(tree, prefix, self.curve), self.key_of(tree, prefix)
        node = TreeNode(tree, prefix, key, keys, stamp, children, self._clock())
        ousted = [] if children else [leaf for *_, leaf in self.leaves.within(*keys)]
        ousted += filter(None, [self.nodes.get(key)])
        for each in ousted:
            self.remove(each)
        self.nodes[key] = node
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
            del self.nodes[node.key]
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
