"""ERQ: range indexes as balanced Kautz trees, whose nodes are placed by the DK overlay.

A node is a prefix of the Z-curve. A leaf holds the deeds for its stretch, and an inner node has a
link to each child. What may be believed is decided by the deeds (`peer.index`), so the tree only
has to find its shape again, and three rules see to that:

- A node moves to the peer that owns its Kautz hash.
- A leaf that lacks a deed gives up, and so does an inner node whose whole stretch has new terms.
- A node that is missing is planted again by its parent: over its children if they are still
  there, and otherwise as an empty leaf with a new term, which owners fill.

`gardener` and `parenting` apply them, and split and merge. `scheme` is the owner's side, `descent`
the holder's side of a query, and `walk`, `reader` and `best_first` the asker's.
"""
