"""How an owner publishes to a range index: down the links, from the deepest node that it knows."""

import contextlib
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Final

from cachetools import LRUCache

from peer.index.scheme import Placement
from peer.net.endpoint import CallFailed
from peer.ranges.forest import Forest
from peer.ranges.heights import Heights
from peer.ranges.reach import Absent, Reach
from protocol.charter import Charter, Definition
from protocol.contact import Contact
from protocol.messages.index import MOVED
from protocol.messages.ranges import Inspect, Inspected
from protocol.ranges import (
    TREE_KEYS,
    RangeIndex,
    is_of_lists,
    keys_under,
    range_indexes,
    tree_and_place,
)

_LINKS: Final = 4096


class RangeScheme:
    keys_a_label = TREE_KEYS
    needs_rules = True
    lanes = 16

    def __init__(self, forest: Forest, reach: Reach, heights: Heights) -> None:
        self.holder = forest.holder
        self._forest = forest
        self._reach = reach
        self._heights = heights

    @cached_property
    def _links(self) -> LRUCache[tuple[int, str], Contact | None]:
        """None for a node that has failed us: its parent must be asked where it is now."""
        return LRUCache(_LINKS)

    def rules(self, definitions: tuple[Definition, ...]) -> tuple[RangeIndex, ...]:
        return range_indexes(definitions, self._forest.curve.base)

    def keys(self, document: Mapping[str, Any], rules: tuple[RangeIndex, ...]) -> dict[int, str]:
        return {key: "" for index in rules if (key := index.key_for(document))}

    def is_abolished(self, key: int) -> bool:
        return not self._forest.is_defined(tree_and_place(key)[0])

    async def locate(self, key: int, label: str, adding: Sequence[int]) -> Placement:
        forest, links, (tree, place) = self._forest, self._links, tree_and_place(key)
        self._ask_for(tree)
        digits = forest.curve.spell(place, forest.curve.depth)
        length, descended = len(self._deepest_known(tree, digits)), False
        while length and links[tree, digits[:length]] is None:
            length -= 1
        while True:
            prefix = digits[:length]
            low, high = keys_under(tree, prefix, forest.curve)
            coming = bisect_left(adding, high) - bisect_left(adding, low)
            inspect = Inspect(tree=tree, prefix=prefix, key=key, coming=coming)
            try:
                link = links.get((tree, prefix))
                holder, node, _ = await self._reach.call(link, inspect, Inspected)
            except Absent:
                if descended or not length:
                    with contextlib.suppress(CallFailed):
                        await self._reach.alert_parent(tree, prefix)
                    raise
                links.pop((tree, prefix), None)
                length -= 1
                continue
            links[tree, prefix] = holder
            if not node.children or length == len(digits):
                break
            children = forest.child_prefixes(prefix)
            links.update(
                ((tree, each), it) for each, it in zip(children, node.children, strict=False)
            )
            length, descended = length + 1, True
        self._heights.note(tree, length)
        if node.deed is None:
            raise CallFailed(MOVED)
        return Placement(holder, *node.deed)

    def _deepest_known(self, tree: int, digits: str) -> str:
        length = 0
        while length < len(digits) and (tree, digits[: length + 1]) in self._links:
            length += 1
        return digits[:length]

    def _ask_for(self, tree: int) -> None:
        """A term is the sign that a tree of lists is needed, to its root's owner and to askers."""
        forest, registry = self._forest, self._forest.registry
        if is_of_lists(tree) and not forest.has_term(tree):
            keys = keys_under(tree, "", forest.curve)
            registry.propose(Charter(terms=((*keys, registry.stamp()),)))

    def pass_over(self, key: int) -> int:
        """The node stays known, or a second lane that fails on it would pass over its parent."""
        curve, (tree, place) = self._forest.curve, tree_and_place(key)
        prefix = self._deepest_known(tree, curve.spell(place, curve.depth))
        self._links[tree, prefix] = None
        return keys_under(tree, prefix, curve)[1]
