"""Asking the ring.

The peer that was asked runs an `asker`, which sends waves as its strategy (`dynamic` or
`dq_dht`) sees fit and gathers the `answer`. Every peer that a wave reaches makes a `visit`: it
passes the query on (`fanout`), evaluates it (`scan`), and acknowledges for its whole subtree.
"""
