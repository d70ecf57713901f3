"""DK: a second overlay among the peers of the ring, shaped like a Kautz graph.

At rest, four things hold:

1. The labels share out all Kautz strings, and each has one holder.
2. The labels of neighbours differ in length by at most one.
3. Each peer holds at least one label, and all of its labels are siblings.
4. No peer holds a whole family that could merge without breaking the second.

Nothing is locked, so joins at once, crashes and partitions can break any of them. Each has a local
rule that restores it: the first in `greeter` and `repair`, the others in `balance`.
"""
