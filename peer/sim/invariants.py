"""What must be true of DK and of the BK trees once a fleet is at rest, seen from above."""

from collections.abc import Sequence
from fractions import Fraction

from peer.node import Node
from protocol.kautz import by_family, count_labels, others
from protocol.ranges import keys_under


def flaw_in_kautz(nodes: Sequence[Node]) -> str | None:
    """Worked out from the labels alone, by the definitions and not by the peers' shortcuts."""
    base = nodes[0].kautz.table.base
    held = [(label, node) for node in nodes for label in node.kautz.table.labels]
    holders = dict(held)
    nested = any(label[n:] in holders for label in holders for n in range(1, len(label)))
    if nested or len(holders) < len(held):
        return "some Kautz strings have two holders"
    if sum(Fraction(1, count_labels(len(label), base)) for label in holders) != 1:
        return "some Kautz strings have no holder"
    outs: dict[str, list[str]] = {label: [] for label in holders}
    ins: dict[str, list[str]] = {label: [] for label in holders}
    for label in holders:
        for letter in others(label[-1], base):
            ends = [(label + letter)[n:] for n in range(len(label) + 1)]
            target = next((each for each in ends if each in holders), "")
            if not target or len(target) < len(label) - 1:
                return f"the label {label} has a neighbour whose length differs by two"
            outs[label].append(target)
            ins[target].append(label)
    for node in nodes:
        table, name = node.kautz.table, node.me.name
        if len(by_family(table.labels)) != 1:
            return f"{name} holds the labels {list(table.labels)}"
        out, into = ({v for u in table.labels for v in edges[u]} for edges in (outs, ins))
        known = {(label, peer) for peer, label in table.known()}
        exact = (table.out_labels(), table.in_labels()) == (sorted(out), sorted(into))
        if not exact or {each for each in known if each[0] in out | into} != {
            (label, holders[label].me) for label in out | into
        }:
            return f"{name} is wrong about its neighbours in DK"
        length = len(table.labels[0])
        if len(table.labels) == base and length > 1 and max(map(len, out | into)) <= length:
            return f"{name} has not merged {list(table.labels)}"
    return None


def flaw_in_trees(nodes: Sequence[Node]) -> str | None:
    """Each tree is whole and in shape, and its leaves hold the charter's deeds and no others."""
    curve, size = nodes[0].ranges.forest.curve, nodes[0].ring.tuning.leaf_size
    terms = nodes[0].indexes.registry.terms
    found = [(each, node) for node in nodes for each in node.ranges.forest.nodes.values()]
    unseen = {(each.tree, each.prefix): (each, node) for each, node in found}
    if len(unseen) < len(found):
        return "two peers hold one tree node"
    pending = [
        (tree, "")
        for index in nodes[0].ranges.forest.indexes()
        for tree in (index.tree, index.tree_of_lists)
        if tree == index.tree or terms.within(*keys_under(tree, "", curve))
    ]
    for tree, prefix in pending:
        if (tree, prefix) not in unseen:
            return f"the tree node {prefix!r} is missing"
        tree_node, node = unseen.pop((tree, prefix))
        forest = node.ranges.forest
        if not node.kautz.router.owns(tree_node.hash):
            return f"the tree node {prefix!r} is on {node.me.name}, which does not own its hash"
        deeds = [
            (low, high, it.term) for low, high, it in forest.shelf.deeds.within(*tree_node.keys)
        ]
        if tree_node.children:
            pending += [(tree, each) for each in forest.child_prefixes(prefix)]
        elif not deeds or deeds != terms.within(*tree_node.keys):
            return f"the leaf {prefix!r} does not have the charter's deeds"
        elif forest.points(tree_node) > size or forest.is_overfull(tree_node):
            return f"the leaf {prefix!r} has not split"
    if unseen:
        return f"the tree node {next(iter(unseen))[1]!r} has no parent"
    for node in nodes:
        forest = node.ranges.forest
        if any(forest.leaves.gaps(low, high) for low, high, _ in forest.shelf.deeds.pieces):
            return f"{node.me.name} has a deed outside its leaves"
    return None
