"""The simulator: the shipped `Node`, on a network in memory, in virtual time.

`loop` stands in for the machine, and `network` or `ideal` for the wires. The experiments `search`,
`keyword`, `ranges`, `mix` and `idle` start from `converged` rings. `faults` draws histories for a
`fleet` that really joins, which `oracle` and `healing` judge.
"""
